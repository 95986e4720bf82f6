"""Acoustic look-ahead: how well each state can go on to explain the frames still to come.

A backward Viterbi pass answers that for a far looser model than the graph, in which any phone may
follow any other, and take any of its densities at each state. The search adds the answer to a
path's score when it prunes, and only then (compare Nolden, Schlüter and Ney 2011).
"""

import math
from typing import NamedTuple

import numpy as np

from asrfx.acoustic.hmms import HmmSet
from asrfx.arrays import F32, I64, U32, table_in
from asrfx.jit import leaf_kernel
from asrfx.search.graph import Graph
from asrfx.simd import LANES, add, aligned, larger, largest, load, maximum, splat, store, subtract

# Adding row n keeps the first n lanes.
_PREFIXES = np.triu(np.full((LANES + 1, LANES), -np.inf, np.float32))


class LooseModel(NamedTuple):
    """A slot is one state of one transition matrix, and is numbered state * width + matrix."""

    runs: U32  # (n, 3): a slot, and the first and the number of some densities that it may take
    homes: U32  # likewise, with each density once and in order. It mostly has no other slot.
    others: U32  # (n, 2): the remaining slots and densities
    log_transitions: F32  # (from, to, width): the matrices lie in the vector lanes
    leaving: F32  # (n_pdfs,), the best way out of an HMM
    n_matrices: int


class AcousticLookahead(NamedTuple):
    """Row t is about the frames after t. Its values are relative: the best state has 0."""

    states: F32  # (n_frames, n_pdfs), for a path in that density
    phones: F32  # (n_frames, n_matrices + 1), for one about to enter that matrix, or any


def loose_model(hmms: HmmSet) -> LooseModel:
    tying, log_a = hmms.tying, hmms.topology.log_transitions.astype(np.float32)
    width = (len(log_a) // LANES + 1) * LANES
    in_lanes = np.full((*log_a.shape[1:], width), -np.inf, np.float32)
    in_lanes[:, :, : len(log_a)] = log_a.transpose(1, 2, 0)
    hmm, state = np.nonzero(tying.hmm_pdfs >= 0)
    codes = (state * width + tying.hmm_matrices[hmm]) * tying.n_pdfs + tying.hmm_pdfs[hmm, state]
    slots, pdfs = np.divmod(np.unique(codes), tying.n_pdfs)
    leaving = np.full(tying.n_pdfs, -np.inf, np.float32)
    np.maximum.at(leaving, pdfs, in_lanes[1:, 0].ravel()[slots])
    homes = np.full(tying.n_pdfs, width - 1)  # the spare lane, from which no path goes on
    homes[pdfs] = slots
    others = np.column_stack([slots, pdfs])[homes[pdfs] != slots].astype(np.uint32, order="C")
    runs = _runs(slots, pdfs), _runs(homes, np.arange(tying.n_pdfs))
    return LooseModel(*runs, others, in_lanes, leaving, len(log_a))


def _runs(slots: I64, pdfs: I64) -> U32:
    """Cut the pairs into runs that fit one vector. A tree numbers its leaves consecutively."""
    places = np.arange(len(slots))
    breaks = (np.diff(slots, prepend=-1) != 0) | (np.diff(pdfs, prepend=-1) != 1)
    firsts = np.flatnonzero((places - np.maximum.accumulate(places * breaks)) % LANES == 0)
    columns = slots[firsts], pdfs[firsts], np.diff(firsts, append=len(slots))
    return np.column_stack(columns).astype(np.uint32, order="C")


def next_phones(graph: Graph, hmms: HmmSet) -> U32:
    """Return the column of `AcousticLookahead.phones` for each exit from a unit."""
    anything = len(hmms.topology.transitions)
    columns = np.full(len(graph.final), anything, np.uint32)
    open_ = np.flatnonzero(np.diff(graph.entry_offsets))
    matrices = hmms.tying.hmm_matrices[graph.unit_hmms[graph.entry_units]]
    low, high = (f.reduceat(matrices, graph.entry_offsets[open_]) for f in (np.minimum, np.maximum))
    columns[open_] = np.where(low == high, low, anything)
    return columns[graph.exit_junctions]


def no_lookahead(hmms: HmmSet) -> AcousticLookahead:
    """One row of zeros, which serves every frame."""
    widths = hmms.mixtures.n_pdfs, len(hmms.topology.transitions) + 1
    return AcousticLookahead._make(np.zeros((1, n), np.float32) for n in widths)


def look_ahead(
    model: LooseModel, scores: F32, phone_cost: float, room: F32 | None = None
) -> AcousticLookahead:
    """`scores` is (n_frames, n_pdfs). The states' values go in `room`, if they fit."""
    size, _, width = model.log_transitions.shape
    phones = np.zeros((len(scores), model.n_matrices + 1), np.float32)
    found = AcousticLookahead(table_in(room, *scores.shape), phones)
    found.states[-1:] = model.leaving  # a path ends by leaving its HMM
    scratch = aligned(6, max((size - 1) * width, (scores.shape[1] // LANES + 2) * LANES))
    _backward(model, scores, np.float32(phone_cost), _PREFIXES, scratch, found)
    return found


@leaf_kernel
def _backward(
    model: LooseModel,
    scores: F32,
    cost: np.float32,
    prefixes: F32,
    scratch: F32,
    found: AcousticLookahead,
) -> None:
    log_a, never = model.log_transitions, np.float32(-math.inf)
    size, width = len(log_a) - 1, log_a.shape[2]
    arriving, staying, moving = scratch[0], scratch[1], scratch[2]  # for each slot
    onward, ahead, entered = scratch[3], scratch[4], scratch[5]  # for each density, or phone
    in_lanes = scores.shape[1] // LANES * LANES
    for t in range(len(scores) - 2, -1, -1):
        acoustic, later = scores[t + 1], found.states[t + 1]
        states, phones = found.states[t], found.phones[t]
        for pdf in range(0, in_lanes, LANES):
            store(onward, pdf, add(load(acoustic, pdf), load(later, pdf)))
        for pdf in range(in_lanes, len(states)):
            onward[pdf] = acoustic[pdf] + later[pdf]
        for slot in range(0, size * width, LANES):
            store(arriving, slot, splat(never))
        for run in model.runs:
            in_run = add(load(onward, run[1]), load(prefixes, run[2] * LANES))
            arriving[run[0]] = larger(arriving[run[0]], largest(in_run))

        most = splat(never)
        for phone in range(0, width, LANES):
            best = splat(never)
            for j in range(size):
                way = add(load(log_a[0, j + 1], phone), load(arriving, j * width + phone))
                best = maximum(best, way)
            best = subtract(best, splat(cost))
            store(entered, phone, best)
            most = maximum(most, best)
        entering = largest(most)
        for i in range(size):
            for phone in range(0, width, LANES):
                slot, best = i * width + phone, add(load(log_a[i + 1, 0], phone), splat(entering))
                for j in range(size):
                    way = add(load(log_a[i + 1, j + 1], phone), load(arriving, j * width + phone))
                    best, most = maximum(best, way) if j != i else best, maximum(most, way)
                store(moving, slot, best)
                most = maximum(most, best)
        top = largest(most)

        for i in range(size):
            for phone in range(0, width, LANES):
                slot = i * width + phone
                store(staying, slot, subtract(load(log_a[i + 1, i + 1], phone), splat(top)))
                store(moving, slot, subtract(load(moving, slot), splat(top)))
        for run in model.homes:  # each store spills, and the next overwrites the spill
            stays = add(splat(staying[run[0]]), load(onward, run[1]))
            store(ahead, run[1], maximum(splat(moving[run[0]]), stays))
        for pair in model.others:
            state, own = pair[0], pair[1]
            ahead[own] = larger(ahead[own], larger(moving[state], staying[state] + onward[own]))
        for pdf in range(len(states)):
            states[pdf] = ahead[pdf]
        for phone in range(model.n_matrices):
            phones[phone] = entered[phone] - top
        phones[model.n_matrices] = entering - top
