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
from asrfx.jit import leaf_kernel
from asrfx.search.graph import Graph

_PHONE_COST = 1.5  # in units of the grammar weight: the loose model's price for each new phone


class LooseModel(NamedTuple):
    """A slot is one state of one transition matrix. The two lists pair slots with densities."""

    slots: U32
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
    used, pdfs = (column.astype(np.uint32) for column in pairs)
    return LooseModel(used, pdfs, hmms.topology.log_transitions.astype(np.float32))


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
    found = Foresight(np.zeros_like(scores), np.zeros((len(scores), n_matrices + 1), np.float32))
    leaving = np.full(scores.shape[1], -np.inf, np.float32)
    np.maximum.at(leaving, model.pdfs, model.log_transitions[:, 1:, 0].ravel()[model.slots])
    found.states[-1:] = leaving  # a path ends by leaving its HMM
    scratch = np.empty((3, n_matrices * (size - 1)), np.float32)
    _backward(model, scores, np.float32(_PHONE_COST * grammar_weight), scratch, found)
    return found


@leaf_kernel
def _backward(
    model: LooseModel, scores: F32, cost: np.float32, scratch: F32, found: Foresight
) -> None:
    log_a, size = model.log_transitions, model.log_transitions.shape[1] - 1
    arriving, staying, moving = scratch[0], scratch[1], scratch[2]  # for each slot
    never = np.float32(-math.inf)
    for t in range(len(scores) - 2, -1, -1):
        heard, later = scores[t + 1], found.states[t + 1]
        states, phones = found.states[t], found.phones[t]
        for slot in range(len(arriving)):
            arriving[slot] = never
        for k in range(len(model.slots)):
            slot, pdf = model.slots[k], model.pdfs[k]
            arriving[slot] = max(arriving[slot], heard[pdf] + later[pdf])
        entering = never
        for phone in range(len(log_a)):
            best = never
            for j in range(size):
                best = max(best, log_a[phone, 0, j + 1] + arriving[phone * size + j])
            phones[phone], entering = best - cost, max(entering, best - cost)
        phones[len(log_a)] = top = entering
        for phone in range(len(log_a)):
            for i in range(size):
                slot, best = phone * size + i, log_a[phone, i + 1, 0] + entering
                for j in range(size):
                    if j != i:
                        best = max(best, log_a[phone, i + 1, j + 1] + arriving[phone * size + j])
                staying[slot], moving[slot] = log_a[phone, i + 1, i + 1], best
                top = max(top, best, staying[slot] + arriving[slot])
        for pdf in range(len(states)):
            states[pdf] = never
        for k in range(len(model.slots)):
            slot, pdf = model.slots[k], model.pdfs[k]
            onward = max(moving[slot], staying[slot] + heard[pdf] + later[pdf])
            states[pdf] = max(states[pdf], onward - top)
        for phone in range(len(phones)):
            phones[phone] -= top
