"""Viterbi over a short list of isolated words, with no beam.

Each vector lane holds one utterance. All go through the same states, so the search has no
look-ups and no bookkeeping, which cost a beam search of such a list more than it saves in scoring.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.dense import (
    SPAN,
    Panel,
    load_span,
    new_panel,
    score_densities,
    set_frame,
    splat_span,
)  # fmt: skip
from asrfx.acoustic.hmms import HmmSet
from asrfx.acoustic.scorer import Scorer
from asrfx.arrays import F32, F64, I32, I64, U32, offsets_of, owners
from asrfx.jit import inner_kernel, leaf_kernel
from asrfx.search.graph import Graph
from asrfx.search.phone_graph import NO_WORD
from asrfx.search.state_graph import expand_states
from asrfx.simd import LANES, add, aligned, maximum, store, subtract, where_greater

# Past either, a beam search is quicker. The second is about 3,000 diagonal Gaussians.
_MOST_STATES, _MOST_COEFFICIENTS = 4096, 1 << 18


class _Network(NamedTuple):
    """The emitting states, then the source and the sink, each with the arcs into it."""

    pdfs: U32  # (n_states,), numbered among those that the list uses
    words: F32  # (n_states,), on one phone of each word, else NO_WORD, which is lower
    offsets: U32
    sources: U32
    log_probs: F32


class _Lanes(NamedTuple):
    starts: I64  # of each utterance, in the frames; at most SPAN
    lengths: I64
    scores: F64  # of its best path
    words: I32


class WordList:
    """Threads may share one."""

    def __init__(self, graph: Graph, hmms: HmmSet, log_prob_of: Callable[[int], float]) -> None:
        states = expand_states(graph, hmms.topology, hmms.tying)
        self._used, pdfs = np.unique(states.pdfs, return_inverse=True)
        order, words = np.argsort(states.arc_targets, kind="stable"), graph.unit_words[states.units]
        targets = states.arc_targets[order]
        with np.errstate(divide="ignore"):
            log_probs = np.log(states.arc_probabilities(hmms.topology))[order]
        self._network = _Network(
            pdfs.astype(np.uint32),
            words.astype(np.float32),
            offsets_of(np.bincount(targets, minlength=len(words) + 2)).astype(np.uint32),
            owners(states.arc_offsets)[order].astype(np.uint32),
            log_probs.astype(np.float32),
        )
        entered = np.append(words, [NO_WORD, NO_WORD])[targets]
        self._paying = np.flatnonzero(states.enters_unit[order] & (entered != NO_WORD))
        self._grammar = np.array([log_prob_of(word) for word in entered[self._paying].tolist()])

    @staticmethod
    def is_short(graph: Graph, hmms: HmmSet) -> bool:
        return bool(np.count_nonzero(hmms.tying.hmm_pdfs[graph.unit_hmms] >= 0) <= _MOST_STATES)

    def affords(self, scorer: Scorer) -> bool:
        n_gaussians = int(np.diff(scorer.offsets)[self._used].sum())
        return n_gaussians * scorer.gaussians.shape[1] <= _MOST_COEFFICIENTS

    def best_words(
        self, scorer: Scorer, frames: F32, offsets: I64, grammar_weight: float, penalty: float
    ) -> tuple[I32, F64]:
        """Return each utterance's word and its score, or NO_WORD and -inf if it is too short."""
        lengths, scorer = np.diff(offsets), scorer.select(self._used)
        if lengths.min(initial=0) < 0 or offsets[0] < 0 or offsets[-1] > len(frames):
            raise ValueError(f"the offsets do not fit {len(frames)} frames")
        log_probs = self._network.log_probs.copy()
        allowed = self._grammar > -np.inf  # whatever the weight
        log_probs[self._paying[allowed]] += grammar_weight * self._grammar[allowed] + penalty
        log_probs[self._paying[~allowed]] = -np.inf
        network = self._network._replace(log_probs=log_probs)
        expanded, starts = scorer.expand(frames[offsets[0] : offsets[-1]]), offsets - offsets[0]
        trellis = aligned(4 * (len(network.pdfs) + 1), SPAN).reshape(2, -1, 2, SPAN)
        panel = new_panel(scorer.gaussians, scorer.offsets)
        words, scores = np.full(len(lengths), NO_WORD, np.int32), np.full(len(lengths), -np.inf)
        order = np.argsort(-lengths)[: np.count_nonzero(lengths)]  # so that few lanes stand idle
        for first in range(0, len(order), SPAN):
            group = order[first : first + SPAN]
            lanes = _Lanes(starts[group], lengths[group], np.zeros(len(group)), words[group])
            _search(network, panel, expanded, lanes, trellis)
            found = lanes.words != NO_WORD
            words[group[found]], scores[group[found]] = lanes.words[found], lanes.scores[found]
        return words, scores


@leaf_kernel
def _search(network: _Network, panel: Panel, expanded: F32, lanes: _Lanes, trellis: F32) -> None:
    """`trellis` is (2, n_states + 1, 2, SPAN): for two frames, each state's score and word.

    Each frame's best score is moved to `lanes.scores`, so that float32 holds the differences.
    """
    source, n_pdfs, top = len(network.pdfs), len(panel.scores), splat_span(0.0)
    for at in range(0, trellis.size, 2 * SPAN):
        store(trellis, at, splat_span(-math.inf))
        store(trellis, at + SPAN, splat_span(NO_WORD))
    store(trellis[0], source * 2 * SPAN, top)
    for t in range(lanes.lengths[0]):
        for lane in range(len(lanes.starts)):
            if t < lanes.lengths[lane]:
                set_frame(panel, lane, expanded[lanes.starts[lane] + t])
        for low in range(0, n_pdfs, LANES):
            score_densities(panel, low, min(low + LANES, n_pdfs))
        store(panel.masses, 0, top)

        old, new, shift, top = trellis[t & 1], trellis[1 - (t & 1)], top, splat_span(-math.inf)
        for state in range(source):
            best, word = splat_span(-math.inf), splat_span(NO_WORD)
            for arc in range(network.offsets[state], network.offsets[state + 1]):
                at = network.sources[arc] * 2 * SPAN
                score = add(load_span(old, at), splat_span(network.log_probs[arc]))
                word = where_greater(score, best, load_span(old, at + SPAN), word)
                best = maximum(score, best)
            best = add(best, subtract(load_span(panel.scores, network.pdfs[state] * SPAN), shift))
            store(new, state * 2 * SPAN, best)
            store(new, (state * 2 + 1) * SPAN, maximum(word, splat_span(network.words[state])))
            top = maximum(best, top)
        store(old, source * 2 * SPAN, splat_span(-math.inf))

        for lane in range(len(lanes.starts)):
            if t < lanes.lengths[lane]:
                lanes.scores[lane] += panel.masses[0, lane]
            if t == lanes.lengths[lane] - 1:
                _finish(network, new, lanes, lane)


@inner_kernel
def _finish(network: _Network, last: F32, lanes: _Lanes, lane: int) -> None:
    best = -math.inf
    for arc in range(network.offsets[-2], network.offsets[-1]):
        score = last[network.sources[arc], 0, lane] + network.log_probs[arc]
        if score > best:
            best, lanes.words[lane] = score, last[network.sources[arc], 1, lane]
    lanes.scores[lane] += best
