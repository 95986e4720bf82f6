"""The inner loop of the decoder: time-synchronous Viterbi beam search.

The grammar is applied on the fly. So a live HMM is a unit of the graph together with a grammar
state, and a token is a junction together with one. Every token, and every exit from an HMM, is
kept for the best path and the lattice to be read from.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from asrfx.acoustic.scorers.gmm import BlockCache, load_block, score_block
from asrfx.arrays import F32, F64, I32, I64, U32
from asrfx.jit import inline_kernel, inner_kernel, leaf_kernel
from asrfx.lm.grammar import Automaton
from asrfx.search.graph import Graph
from asrfx.search.lookahead import NO_SYMBOL, Symbols, recall
from asrfx.search.workspace import BINS, NONE, Evidence, Models, Weights, Workspace
from asrfx.simd import LANES, larger, rarely, splat, store

FINISHED, LIVE_FULL, HISTORY_FULL = 0, 1, 2
_UNSCORED = math.inf  # stands for a density's score until a path needs it


class _Frame(NamedTuple):
    scores: F32  # density p's is at p * stride
    stride: np.uint64
    ahead: F32  # (n_pdfs,)
    cache: BlockCache


class _Live(NamedTuple):
    """One frame's part of the workspace."""

    hmms: np.ndarray
    scores: F64
    origins: I32
    heads: I32


@leaf_kernel
def search(
    graph: Graph,
    automaton: Automaton,
    symbols: Symbols,
    models: Models,
    weights: Weights,
    next_phones: U32,
    cache: BlockCache,
    evidence: Evidence,
    work: Workspace,
) -> int:
    """Fill the workspace's tokens and exits. After a full buffer the workspace is spoilt.

    `best` and the cutoffs are of prospects: scores with the acoustic look-ahead added.
    """
    expanded, lookahead, lazy = evidence.expanded, evidence.lookahead, not evidence.complete
    n_tokens, n_survivors, cutoff = graph.start_offsets[1], np.int64(0), -math.inf
    if n_tokens > len(work.tokens):
        return HISTORY_FULL
    for k in range(n_tokens):
        token = work.tokens[k]
        token.junction, token.history = graph.start_junctions[k], automaton.start
        token.exit, token.score, token.ahead = NONE, 0.0, 0.0
    work.token_rows[0], work.token_rows[1], work.exit_rows[0], work.exit_rows[1] = 0, n_tokens, 0, 0

    for t in range(len(expanded)):
        row, now, before = 0 if lazy else t, t & 1, 1 - (t & 1)
        if lazy and t % LANES == 0:
            load_block(cache, expanded, t)
            for at in range(0, len(evidence.scores), LANES):
                store(evidence.scores, at, splat(_UNSCORED))
        first, stride = (t % LANES, LANES) if lazy else (t * len(cache.ready), 1)
        frame = _Frame(evidence.scores[first:], np.uint64(stride), lookahead.states[row], cache)
        live = _Live(work.live[now], work.scores[now], work.origins[now], work.unit_heads)
        old = _Live(work.live[before], work.scores[before], work.origins[before], work.unit_heads)

        survivors, floor = work.survivors[:n_survivors], cutoff if lazy else -math.inf
        n_live, best = _move(models, frame, old, survivors, floor, weights.beam, live)
        phones_ahead = lookahead.phones[
            max(row - 1, 0), : lookahead.phones.shape[1] * (evidence.by_phone and t > 0)
        ]
        n_live, best = _enter(
            graph, automaton, symbols, models, weights, frame, phones_ahead, work, t, cutoff, best,
            live, n_live,
        )  # fmt: skip
        if n_live == NONE:
            return LIVE_FULL

        cutoff = best - weights.beam
        if n_live > weights.max_active:
            cutoff = _tighten(live.hmms, n_live, best, weights, work.histogram)
        exit_cutoff = max(cutoff, best - weights.exit_beam) if t + 1 < len(expanded) else -math.inf
        ahead, n_survivors, n_leavers = lookahead.phones[row], np.int64(0), np.int64(0)
        for k in range(n_live):  # which are kept cannot be predicted, so it decides no branch
            this = live.hmms[k]
            work.unit_heads[this.unit] = NONE
            work.survivors[np.uint64(n_survivors)] = work.leavers[np.uint64(n_leavers)] = k
            n_survivors += this.best > cutoff
            n_leavers += this.leaving + ahead[-1] > exit_cutoff
        leavers = work.leavers[:n_leavers]
        if not _leave(graph, models, next_phones, ahead, live, leavers, exit_cutoff, work, t):
            return HISTORY_FULL
    return FINISHED


@inner_kernel
def _move(
    models: Models, frame: _Frame, old: _Live, survivors: U32, floor: float, beam: float, new: _Live
) -> tuple[int, float]:
    """Move within the HMMs that are alive. States that start at `floor` or below are not scored."""
    best, n = -math.inf, np.uint64(0)
    for k in survivors:
        source, this = old.hmms[k], new.hmms[n]
        hmm = models.hmms[source.hmm]
        if hmm.usual:
            log_a, was, by = models.chains[hmm.phone], old.scores[k], old.origins[k]
            first = was[0] + log_a.stay0
            stay1, move1 = was[1] + log_a.stay1, was[0] + log_a.move1
            stay2, move2 = was[2] + log_a.stay2, was[1] + log_a.move2
            second, third = larger(stay1, move1), larger(stay2, move2)
            a, b, c, top = _emit_three(frame, hmm, first, second, third, floor)
            if rarely(top == _UNSCORED):
                _score(frame.cache, hmm.pdf0, first > floor)
                _score(frame.cache, hmm.pdf1, second > floor)
                _score(frame.cache, hmm.pdf2, third > floor)
                a, b, c, top = _emit_three(frame, hmm, first, second, third, floor)
            scores, origins = new.scores[n], new.origins[n]
            scores[0], scores[1], scores[2], this.leaving = a, b, c, c + log_a.leave
            origins[0], origins[1] = by[0], by[1 - (move1 >= stay1)]
            origins[2] = by[2 - (move2 >= stay2)]
        else:
            top, this.leaving = _move_any(models, frame, old, k, floor, new, n), math.inf
        best, unit = larger(best, top), source.unit
        this.unit, this.history, this.hmm, this.best = unit, source.history, source.hmm, top
        kept, this.link = top > best - beam, new.heads[unit]
        new.heads[unit] += kept * (np.int32(n) - this.link)
        n += np.uint64(kept)
    return int(np.int64(n)), best


@inline_kernel
def _emit_three(
    frame: _Frame, hmm: Any, a: float, b: float, c: float, floor: float
) -> tuple[float, float, float, float]:
    """Return the three states' scores after this frame, and their best prospect."""
    a, b = _emit(frame, hmm.pdf0, a, floor), _emit(frame, hmm.pdf1, b, floor)
    c = _emit(frame, hmm.pdf2, c, floor)
    top = larger(a + frame.ahead[hmm.pdf0], b + frame.ahead[hmm.pdf1])
    return a, b, c, larger(top, c + frame.ahead[hmm.pdf2])


@inline_kernel
def _emit(frame: _Frame, pdf: np.uint32, score: float, floor: float) -> float:
    acoustic: float = score + frame.scores[pdf * frame.stride]
    return acoustic if score > floor else -math.inf


@inline_kernel
def _emit_or_score(frame: _Frame, pdf: np.uint32, score: float, floor: float) -> float:
    if rarely(_emit(frame, pdf, score, floor) == _UNSCORED):
        _score(frame.cache, pdf, score > floor)
    return _emit(frame, pdf, score, floor)


@inner_kernel
def _score(cache: BlockCache, pdf: np.uint32, needed: bool) -> None:
    if needed and not cache.ready[pdf]:
        score_block(cache, np.int64(pdf))


@inline_kernel
def _move_any(
    models: Models, frame: _Frame, old: _Live, k: int, floor: float, new: _Live, n: np.uint64
) -> float:
    """Move within an HMM of any shape, from `old`'s k to `new`'s n. Return its best prospect."""
    hmm, was, by, top = old.hmms[k].hmm, old.scores[k], old.origins[k], -math.inf
    phone, previous, previous_origin = models.hmm_phones[hmm], -math.inf, np.int32(NONE)
    log_a, bands = models.log_transitions[phone], models.bands[phone]
    for j in range(models.n_states[phone]):
        if models.is_chain[phone]:
            stay, move = was[j] + log_a[j + 1, j + 1], previous + log_a[j, j + 1]
            score, origin = larger(stay, move), previous_origin if move >= stay else by[j]
            previous, previous_origin = was[j], by[j]
        else:
            score, origin = -math.inf, np.int32(NONE)
            for i in range(bands[j + 1, 0], bands[j + 1, 1]):
                candidate = was[i] + log_a[i + 1, j + 1]
                origin, score = by[i] if candidate > score else origin, larger(candidate, score)
        pdf = models.hmm_pdfs[hmm, j]
        score = _emit_or_score(frame, pdf, score, floor)
        new.scores[n, j], new.origins[n, j] = score, origin
        top = larger(score + frame.ahead[pdf], top)
    return top


@inner_kernel
def _enter(
    graph: Graph,
    automaton: Automaton,
    symbols: Symbols,
    models: Models,
    weights: Weights,
    frame: _Frame,
    phones_ahead: F32,
    work: Workspace,
    t: int,
    cutoff: float,
    best: float,
    live: _Live,
    n: int,
) -> tuple[int, float]:
    """Enter HMMs from the last frame's tokens. Return how many are then alive, or NONE if too many.

    `phones_ahead` is each phone's look-ahead, or empty if a token's own serves for all.
    """
    for k in range(np.uint32(work.token_rows[t]), np.uint32(work.token_rows[t + 1])):
        token = work.tokens[k]
        junction, state, reached, promise = token.junction, token.history, token.score, token.ahead
        guess = recall(automaton, work.steps, state, symbols.junctions[junction])[0]
        most = reached + max(weights.penalty, 0.0)  # the grammar is slow, and can only charge more
        symbol, arrival, history = NO_SYMBOL, reached, state
        for entry in range(graph.entry_offsets[junction], graph.entry_offsets[junction + 1]):
            unit = graph.entry_units[entry]
            if len(phones_ahead):
                promise = phones_ahead[models.hmm_phones[graph.unit_hmms[unit]]]
                if most + promise <= cutoff:
                    continue
            number = graph.unit_hmms[unit]
            hmm, j = models.hmms[number], np.uint32(0)
            pdf, log_entry = hmm.pdf0, models.chains[hmm.phone].enter
            sound = frame.scores[pdf * frame.stride] + frame.ahead[pdf]  # infinite if not scored
            if hmm.usual and most + sound <= best - weights.beam:
                continue
            if symbols.units[unit] != symbol:  # the units of one arc stand together
                symbol = symbols.units[unit]
                chance, history = recall(automaton, work.steps, state, symbol)
                arrival = reached + weights.grammar * (chance - guess)
                arrival += weights.penalty * (NO_SYMBOL < symbol < automaton.first_prefix)
            if arrival + promise <= cutoff:
                continue
            while True:
                if not hmm.usual:
                    if j == models.n_entry_states[hmm.phone]:
                        break
                    pdf = models.hmm_pdfs[number, j]
                    log_entry = models.log_transitions[hmm.phone, 0, j + 1]
                score = _emit_or_score(frame, pdf, arrival + log_entry, -math.inf)
                prospect = score + frame.ahead[pdf]
                if prospect > best - weights.beam:
                    found = live.heads[unit]
                    while found != NONE and live.hmms[np.uint32(found)].history != history:
                        found = live.hmms[np.uint32(found)].link
                    at = np.uint32(n if found == NONE else found)
                    if found == NONE:
                        if n == len(live.hmms):
                            return NONE, best
                        _begin(models, live, at, unit, number, history)
                        n += 1
                    this, before = live.hmms[at], live.scores[at, j]
                    live.origins[at, j] += (score > before) * (np.int32(k) - live.origins[at, j])
                    live.scores[at, j] = larger(score, before)
                    this.best, best = larger(prospect, this.best), larger(prospect, best)
                if hmm.usual:
                    break
                j = np.uint32(j + 1)
    return n, best


@inline_kernel
def _begin(models: Models, live: _Live, at: np.uint32, unit: int, hmm: int, history: int) -> None:
    this, scores = live.hmms[at], live.scores[at]
    this.unit, this.history, this.hmm, this.best = unit, history, hmm, -math.inf
    this.link, live.heads[unit] = live.heads[unit], at
    if models.hmms[hmm].usual:
        scores[0] = scores[1] = scores[2] = this.leaving = -math.inf
    else:
        this.leaving = math.inf
        for j in range(len(scores)):
            scores[j] = -math.inf


@inner_kernel
def _leave(
    graph: Graph,
    models: Models,
    next_phones: U32,
    ahead: F32,
    live: _Live,
    leavers: U32,
    cutoff: float,
    work: Workspace,
    t: int,
) -> bool:
    """Leave HMMs for junctions, and return whether there was room."""
    tokens, exits, heads = work.tokens, work.exits, work.junction_heads
    n_tokens, n_exits = np.uint64(work.token_rows[t + 1]), np.uint64(work.exit_rows[t + 1])
    for k in leavers:
        this = live.hmms[k]
        hmm, unit, history = models.hmms[this.hmm], this.unit, this.history
        if hmm.usual:
            score, origin = this.leaving, live.origins[k, 2]
        else:
            score, origin, log_a = -math.inf, np.int32(NONE), models.log_transitions[hmm.phone]
            for i in range(models.bands[hmm.phone, 0, 0], models.bands[hmm.phone, 0, 1]):
                if live.scores[k, i] + log_a[i + 1, 0] > score:
                    score, origin = live.scores[k, i] + log_a[i + 1, 0], live.origins[k, i]
            if score + ahead[-1] <= cutoff:
                continue
        first, end = graph.exit_offsets[unit], graph.exit_offsets[unit + 1]
        if np.int64(n_exits) == len(exits) or np.int64(n_tokens) + end - first > len(tokens):
            return False
        out, leads_on = exits[n_exits], False
        out.unit, out.history, out.origin, out.score = unit, history, origin, score
        for way in range(first, end):
            junction, onward = graph.exit_junctions[way], ahead[next_phones[way]]
            if score + onward <= cutoff:
                continue
            leads_on = True
            arrival, at = (
                score + (models.log_skip if graph.exit_skips[way] else 0.0),
                heads[junction],
            )
            while at != NONE and tokens[np.uint32(at)].history != history:
                at = tokens[np.uint32(at)].link
            if at == NONE:
                token = tokens[n_tokens]
                token.junction, token.history = junction, history
                token.score, token.exit, token.ahead = arrival, n_exits, onward
                token.link, heads[junction] = heads[junction], n_tokens
                n_tokens += np.uint64(1)
            else:
                token = tokens[np.uint32(at)]
                token.exit += (arrival > token.score) * (np.int32(n_exits) - token.exit)
                token.score = larger(arrival, token.score)
        n_exits += np.uint64(leads_on)
    for token in tokens[work.token_rows[t + 1] : n_tokens]:
        heads[token.junction] = NONE
    work.token_rows[t + 2], work.exit_rows[t + 2] = n_tokens, n_exits
    return True


@inner_kernel
def _tighten(live: np.ndarray, n_live: int, best: float, weights: Weights, histogram: I64) -> float:
    """Return the cutoff that leaves about `max_active` HMMs alive."""
    worst = best
    for k in range(n_live):
        worst = min(worst, live[k].best)
    step = max(min(best - worst, weights.beam), 1e-6) / BINS
    for i in range(BINS):
        histogram[i] = 0
    for k in range(n_live):
        histogram[min(int((best - live[k].best) / step), BINS - 1)] += 1
    kept = 0
    for i in range(BINS - 1):
        kept += histogram[i]
        if kept >= weights.max_active:
            return best - (i + 1) * step
    return best - weights.beam
