"""Acoustic look-ahead: how well each state can go on to explain the frames still to come.

A backward Viterbi pass answers that for a far looser model than the graph, in which any phone may
follow any other, and take any of its densities at each state. The search adds the answer to a
path's score when it prunes, and only then (compare Nolden, Schlüter and Ney 2011).
"""

import math
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.arrays import F32, U32
from asrfx.jit import inline_kernel, leaf_kernel
from asrfx.search.graph import Graph

_PHONE_COST = 1.5  # in units of the grammar weight: the loose model's price for each new phone


class LooseModel(NamedTuple):
    """A slot is one state of one transition matrix. Each has a list of densities."""

    offsets: U32  # (n_slots + 1,)
    pdfs: U32
    log_transitions: F32


class Foresight(NamedTuple):
    """Row t is about the frames after t. Its values are relative: the best state has 0."""

    states: F32  # (n_frames, n_pdfs), for a path in that density
    phones: F32  # (n_frames, n_matrices + 1), for one about to enter that matrix, or any


def loose_model(hmms: HmmSet) -> LooseModel:
    tying, size = hmms.tying, hmms.topology.max_states
    hmm, state = np.nonzero(tying.hmm_pdfs >= 0)
    slots = tying.hmm_matrices[hmm].astype(np.int64) * size + state
    pairs = np.divmod(np.unique(slots * tying.n_pdfs + tying.hmm_pdfs[hmm, state]), tying.n_pdfs)
    offsets = np.searchsorted(pairs[0], np.arange(len(hmms.topology.transitions) * size + 1))
    return LooseModel(
        offsets.astype(np.uint32),
        pairs[1].astype(np.uint32),
        hmms.topology.log_transitions.astype(np.float32),
    )


def next_phones(graph: Graph, hmms: HmmSet) -> U32:
    """Return the column of `Foresight.phones` for each of the graph's ways out of a unit."""
    anything = len(hmms.topology.transitions)
    columns = np.full(len(graph.final), anything, np.uint32)
    open_ = np.flatnonzero(np.diff(graph.entry_offsets))
    matrices = hmms.tying.hmm_matrices[graph.unit_hmms[graph.entry_units]]
    low, high = (f.reduceat(matrices, graph.entry_offsets[open_]) for f in (np.minimum, np.maximum))
    columns[open_] = np.where(low == high, low, anything)
    return columns[graph.exit_junctions]


def no_foresight(hmms: HmmSet) -> Foresight:
    """One row of zeros, which serves every frame."""
    widths = hmms.mixtures.n_pdfs, len(hmms.topology.transitions) + 1
    return Foresight._make(np.zeros((1, n), np.float32) for n in widths)


def foresee(model: LooseModel, scores: F32, grammar_weight: float) -> Foresight:
    """`scores` is (n_frames, n_pdfs)."""
    n_matrices, size = model.log_transitions.shape[:2]
    found = Foresight(np.empty_like(scores), np.zeros((len(scores), n_matrices + 1), np.float32))
    leaving, exits = np.full(scores.shape[1], -np.inf, np.float32), model.log_transitions[:, 1:, 0]
    np.maximum.at(leaving, model.pdfs, np.repeat(exits.ravel(), np.diff(model.offsets)))
    found.states[-1:] = leaving  # a path ends by leaving its HMM
    scratch = np.empty((4, max(n_matrices * (size - 1), scores.shape[1])), np.float32)
    _backward(model, scores, np.float32(_PHONE_COST * grammar_weight), scratch, found)
    return found


@inline_kernel
def _larger(a: np.float32, b: np.float32) -> np.float32:
    """One instruction, where `max` takes several to mind NaN."""
    return a if a > b else b


@leaf_kernel
def _backward(
    model: LooseModel, scores: F32, cost: np.float32, scratch: F32, found: Foresight
) -> None:
    log_a, size = model.log_transitions, model.log_transitions.shape[1] - 1
    offsets, pdfs, never = model.offsets, model.pdfs, np.float32(-math.inf)
    arriving, staying, moving = scratch[0], scratch[1], scratch[2]  # for each slot
    onward = scratch[3]  # for each density
    for t in range(len(scores) - 2, -1, -1):
        heard, later = scores[t + 1], found.states[t + 1]
        states, phones = found.states[t], found.phones[t]
        for pdf in range(len(states)):
            onward[pdf], states[pdf] = heard[pdf] + later[pdf], never
        for slot in range(len(offsets) - 1):
            best = never
            for k in range(offsets[slot], offsets[slot + 1]):
                best = _larger(best, onward[pdfs[k]])
            arriving[slot] = best
        entering = never
        for phone in range(len(log_a)):
            best = never
            for j in range(size):
                best = _larger(best, log_a[phone, 0, j + 1] + arriving[phone * size + j])
            phones[phone], entering = best - cost, _larger(entering, best - cost)
        phones[len(log_a)] = top = entering
        for phone in range(len(log_a)):
            for i in range(size):
                slot, best = phone * size + i, log_a[phone, i + 1, 0] + entering
                for j in range(size):
                    way = log_a[phone, i + 1, j + 1] + arriving[phone * size + j]
                    best = _larger(best, way if j != i else never)
                staying[slot], moving[slot] = log_a[phone, i + 1, i + 1], best
                top = _larger(top, _larger(best, staying[slot] + arriving[slot]))
        for slot in range(len(offsets) - 1):
            move, stay = moving[slot] - top, staying[slot] - top
            for k in range(offsets[slot], offsets[slot + 1]):
                own = pdfs[k]
                states[own] = _larger(states[own], _larger(move, stay + onward[own]))
        for phone in range(len(phones)):
            phones[phone] -= top
