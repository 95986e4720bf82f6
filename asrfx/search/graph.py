"""The search graph: phones in context, joined at junctions.

One type serves transcripts, word lists and word loops. A path alternates between junctions and
units. A unit is a copy of a physical HMM. A junction is a node of the phone graph together with
the phones on either side of it, so contexts hold across words.
"""

from typing import NamedTuple

import numpy as np

from asrfx.acoustic.topology import Topology
from asrfx.acoustic.tying import Tying
from asrfx.arrays import I8, I32, I64, Mask, offsets_of, ranges
from asrfx.search.phone_graph import PhoneGraph


class Graph(NamedTuple):
    """It holds no probabilities from the HMMs, so it stays valid while they are trained."""

    unit_hmms: I32  # (n_units,)
    unit_positions: I8  # (n_units,), in the word
    unit_words: I32  # (n_units,), or NO_WORD
    unit_prefixes: I32  # (n_units,), or NO_PREFIX
    entry_offsets: I64  # (n_junctions + 1,), into the next array
    entry_units: I32  # the units that each junction leads to
    exit_offsets: I64  # (n_units + 1,), into the next two arrays
    exit_junctions: I32  # the junctions that each unit leads to
    exit_skips: Mask  # whether that way skips an `sp`
    start_offsets: I64  # (n_graphs + 1,), into the next array
    start_junctions: I32
    final: Mask  # (n_junctions,)


class _Junctions:
    """Numbers the triples (node, left phone, right phone) that can occur."""

    def __init__(self, graph: PhoneGraph, shown: I64, edge: int, is_pause: Mask) -> None:
        self.left, self.right = np.zeros((2, graph.n_nodes, max(shown.max(), edge) + 1), np.bool_)
        spoken = ~is_pause
        self.left[graph.targets[spoken], shown[1, spoken]] = True
        self.right[graph.sources[spoken], shown[0, spoken]] = True
        self.left[graph.starts, edge] = self.right[graph.finals, edge] = True
        self.left[graph.targets[is_pause]] |= self.left[graph.sources[is_pause]]
        self.right[graph.sources[is_pause]] |= self.right[graph.targets[is_pause]]
        self._left_rank, self._right_rank = self.left.cumsum(axis=1), self.right.cumsum(axis=1)
        self._first = offsets_of(self._left_rank[:, -1] * self._right_rank[:, -1])
        self.count = int(self._first[-1])

    def number(self, nodes: I64, left: I64 | int, right: I64 | int) -> I32:
        rows = (self._left_rank[nodes, left] - 1) * self._right_rank[nodes, -1]
        return (self._first[nodes] + rows + self._right_rank[nodes, right] - 1).astype(np.int32)

    def around(self, sources: I64, targets: I64) -> tuple[I64, I64, I64]:
        """Return every (arc, left, right) that can occur, sorted."""
        arcs, left = np.nonzero(self.left[sources])
        right = np.nonzero(self.right)[1]
        n_right = self._right_rank[:, -1]
        counts = n_right[targets[arcs]]
        chosen = ranges(offsets_of(n_right)[targets[arcs]], counts)
        return np.repeat(arcs, counts), np.repeat(left, counts), right[chosen]


def expand_contexts(graph: PhoneGraph, topology: Topology, tying: Tying) -> Graph:
    """Replace each phone by the fewest units that cover its contexts.

    `sp` is looked through, and the ends of an utterance count as silence.
    """
    shown, edge = _shown(graph, topology, tying), topology.silence * tying.context_dependent
    is_pause = graph.phones == topology.pause
    junctions = _Junctions(graph, shown, edge, is_pause)

    arcs, left, right = junctions.around(graph.sources, graph.targets)
    phones, pause = graph.phones[arcs], is_pause[arcs]
    hmms = tying.choose(graph.positions[arcs], left, phones, right)
    before = junctions.number(graph.sources[arcs], left, np.where(pause, right, shown[0, arcs]))
    after = junctions.number(graph.targets[arcs], np.where(pause, left, shown[1, arcs]), right)

    # A way in is an arc's HMM reached from one junction. Ways in that share their arc, their HMM
    # and all their ways out are one unit. The sets of ways out are compared by a 64-bit hash.
    models = _labels(arcs, hmms)
    del left, right, phones  # a large vocabulary has millions of each
    ways_in = _labels(models, before)
    first = _first_of_each(ways_in)
    tokens = np.random.default_rng(0).integers(2**64, size=junctions.count, dtype=np.uint64)
    ways_out = np.zeros(len(first), np.uint64)
    np.add.at(ways_out, ways_in, tokens[after])
    units = _labels(models[first], np.unique(ways_out, return_inverse=True)[1])
    representatives = _first_of_each(units)
    unit_arcs = arcs[first[representatives]]

    leaving = np.flatnonzero(representatives[units[ways_in]] == ways_in)
    exit_units, exit_junctions = units[ways_in[leaving]], after[leaving]
    past_pause = np.full(junctions.count, -1, np.int32)
    past_pause[before[pause]] = after[pause]
    can_skip = past_pause[exit_junctions] >= 0
    exit_units = np.concatenate([exit_units, exit_units[can_skip]])
    exit_junctions = np.concatenate([exit_junctions, past_pause[exit_junctions[can_skip]]])
    exit_order = np.argsort(exit_units, kind="stable")
    if not topology.transitions[topology.pause, 0, 1:].any():  # `sp` is only ever skipped
        useful = np.zeros(junctions.count, np.bool_)
        useful[before[~pause]] = True
        exit_order = exit_order[(useful | (past_pause < 0))[exit_junctions[exit_order]]]

    starts, first_phones = np.nonzero(junctions.right[graph.starts])
    finals, last_phones = np.nonzero(junctions.left[graph.finals])
    final = np.zeros(junctions.count, np.bool_)
    final[junctions.number(graph.finals[finals], last_phones, edge)] = True
    return Graph(
        unit_hmms=hmms[first[representatives]],
        unit_positions=graph.positions[unit_arcs].astype(np.int8),
        unit_words=graph.words[unit_arcs].astype(np.int32),
        unit_prefixes=graph.prefixes[unit_arcs].astype(np.int32),
        entry_offsets=offsets_of(np.bincount(before[first], minlength=junctions.count)),
        entry_units=units[np.argsort(before[first], kind="stable")].astype(np.int32),
        exit_offsets=offsets_of(np.bincount(exit_units[exit_order], minlength=len(unit_arcs))),
        exit_junctions=exit_junctions[exit_order],
        exit_skips=exit_order >= len(leaving),
        start_offsets=offsets_of(np.bincount(graph.start_graphs[starts])),
        start_junctions=junctions.number(graph.starts[starts], edge, first_phones),
        final=final,
    )


def _shown(graph: PhoneGraph, topology: Topology, tying: Tying) -> I64:
    """Return (2, n_arcs): the context that each arc is to the phones before it, and after it."""
    shown = np.stack([graph.phones * tying.context_dependent] * 2)
    if tying.word_internal:
        ends = np.stack([graph.sources, graph.targets])
        silent = np.isin(graph.phones, (topology.silence, topology.pause))
        shown[np.isin(ends, ends[:, silent]) & ~silent] = topology.pause  # between words
    return shown


def _labels(major: I64, minor: I64 | I32) -> I64:
    """Number the distinct pairs in sorted order."""
    return np.unique(major * (int(minor.max()) + 1) + minor, return_inverse=True)[1]


def _first_of_each(labels: I64) -> I64:
    return np.unique(labels, return_index=True)[1]
