"""The search graph: phones in context, joined at junctions.

One type serves transcripts, word lists and word loops. A path alternates between junctions and
units. A unit is a copy of a physical HMM. A junction is a node of the phone graph together with
the phones on either side of it, so contexts hold across words.
"""

from typing import NamedTuple

import numpy as np

from asrfx.acoustic.topology import Topology
from asrfx.acoustic.tying import Tying
from asrfx.arrays import I8, I32, I64, Mask, members, offsets_of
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


class _Neighbours:
    """The phones that can stand on one side of each node, in order."""

    def __init__(self, nodes: list[I64], phones: list[I64], pauses: I64, n_nodes: int) -> None:
        """A node also has the neighbours of the one across a pause, which is (2, n): from, to."""
        self._width = max(int(some.max(initial=0)) for some in phones) + 1
        own = np.concatenate(nodes) * self._width + np.concatenate(phones)
        self._index(own, n_nodes)
        which, seen = self.at(pauses[0])
        self._index(np.append(own, pauses[1, which] * self._width + seen), n_nodes)

    def _index(self, codes: I64, n_nodes: int) -> None:
        self._codes = np.unique(codes)
        self.counts = np.bincount(self._codes // self._width, minlength=n_nodes)
        self._offsets = offsets_of(self.counts)

    def at(self, nodes: I64) -> tuple[I64, I64]:
        """Return each neighbour's node, as a place in `nodes`, and its phone."""
        which, places = members(self._offsets, nodes)
        return which, self._codes[places] % self._width

    def rank(self, nodes: I64, phones: I64 | int) -> I64:
        return np.searchsorted(self._codes, nodes * self._width + phones) - self._offsets[nodes]


class _Junctions:
    """Numbers the triples (node, left phone, right phone) that can occur."""

    def __init__(self, graph: PhoneGraph, shown: I64, edge: int, is_pause: Mask) -> None:
        ends, spoken = np.stack([graph.sources, graph.targets]), ~is_pause
        self.left, self.right = (
            _Neighbours(
                [ends[side, spoken], outer],
                [shown[side, spoken], np.full(len(outer), edge)],
                ends[:: 1 if side else -1, is_pause],
                graph.n_nodes,
            )
            for side, outer in ((1, graph.starts), (0, graph.finals))
        )
        self._first = offsets_of(self.left.counts * self.right.counts)
        self.count = int(self._first[-1])

    def number(self, nodes: I64, left: I64 | int, right: I64 | int) -> I32:
        rows = self.left.rank(nodes, left) * self.right.counts[nodes]
        return (self._first[nodes] + rows + self.right.rank(nodes, right)).astype(np.int32)


class _Classes:
    """Each arc's neighbours on one side, in the groups that its phone does not tell apart."""

    def __init__(self, arcs: I64, phones: I64, classes: I64) -> None:
        labels = _labels(arcs, classes)
        order = np.argsort(labels, kind="stable")
        self._offsets, self._phones = offsets_of(np.bincount(labels)), phones[order]
        self.arcs, self.firsts = arcs[order[self._offsets[:-1]]], self._phones[self._offsets[:-1]]

    def phones(self, groups: I64) -> tuple[I64, I64]:
        """Return each member's group, as a place in `groups`, and its phone."""
        which, places = members(self._offsets, groups)
        return which, self._phones[places]


def expand_contexts(graph: PhoneGraph, topology: Topology, tying: Tying) -> Graph:
    """Replace each phone by the fewest units that cover its contexts.

    `sp` is looked through, and the ends of an utterance count as silence. Units are found from one
    neighbour of each class, so even a loop of all phones never lists all triphones.
    """
    shown, edge = _shown(graph, topology, tying), topology.silence * tying.context_dependent
    is_pause = graph.phones == topology.pause
    junctions = _Junctions(graph, shown, edge, is_pause)

    def grouped(side: int, arcs: I64, phones: I64) -> _Classes:
        classes = tying.classes(side, graph.phones[arcs], phones)
        # A pause passes its neighbours on, and so must tell them all apart.
        return _Classes(arcs, phones, np.where(is_pause[arcs], phones, classes))

    def entered_from(arcs: I64, left: I64, right: I64) -> I32:
        own = np.where(is_pause[arcs], right, shown[0, arcs])
        return junctions.number(graph.sources[arcs], left, own)

    def left_for(arcs: I64, left: I64, right: I64) -> I32:
        own = np.where(is_pause[arcs], left, shown[1, arcs])
        return junctions.number(graph.targets[arcs], own, right)

    lefts = grouped(0, *junctions.left.at(graph.sources))
    rights = grouped(1, *junctions.right.at(graph.targets))
    by_arc = offsets_of(np.bincount(rights.arcs, minlength=len(is_pause)))
    left_class, right_class = members(by_arc, lefts.arcs)
    arcs, left, right = lefts.arcs[left_class], lefts.firsts[left_class], rights.firsts[right_class]
    hmms = tying.choose(graph.positions[arcs], left, graph.phones[arcs], right)
    before, after = entered_from(arcs, left, right), left_for(arcs, left, right)
    pause = is_pause[arcs]

    # A way in is an arc's HMM reached from one junction. Ways in that share their arc, their HMM
    # and all their ways out are one unit. The sets of ways out are compared by a 64-bit hash.
    models = _labels(arcs, hmms)
    ways_in = _labels(models, before)
    first = _first_of_each(ways_in)
    tokens = np.random.default_rng(0).integers(2**64, size=junctions.count, dtype=np.uint64)
    ways_out = np.zeros(len(first), np.uint64)
    np.add.at(ways_out, ways_in, tokens[after])
    units = _labels(models[first], np.unique(ways_out, return_inverse=True)[1])
    representatives = _first_of_each(units)
    unit_arcs = arcs[first[representatives]]

    which, neighbours = lefts.phones(left_class[first])
    entry_units = units[which]
    entry_junctions = entered_from(arcs[first[which]], neighbours, right[first[which]])
    leaving = np.flatnonzero(representatives[units[ways_in]] == ways_in)
    which, neighbours = rights.phones(right_class[leaving])
    leaving = leaving[which]
    exit_units = units[ways_in[leaving]]
    exit_junctions = left_for(arcs[leaving], left[leaving], neighbours)
    past_pause = np.full(junctions.count, -1, np.int32)
    past_pause[before[pause]] = after[pause]
    can_skip = past_pause[exit_junctions] >= 0
    exit_units = np.concatenate([exit_units, exit_units[can_skip]])
    exit_junctions = np.concatenate([exit_junctions, past_pause[exit_junctions[can_skip]]])
    exit_order = np.argsort(exit_units, kind="stable")
    if not topology.transitions[topology.pause, 0, 1:].any():  # `sp` is only ever skipped
        useful = np.zeros(junctions.count, np.bool_)
        useful[entry_junctions[~is_pause[unit_arcs[entry_units]]]] = True
        exit_order = exit_order[(useful | (past_pause < 0))[exit_junctions[exit_order]]]

    starts, first_phones = junctions.right.at(graph.starts)
    finals, last_phones = junctions.left.at(graph.finals)
    final = np.zeros(junctions.count, np.bool_)
    final[junctions.number(graph.finals[finals], last_phones, edge)] = True
    return Graph(
        unit_hmms=hmms[first[representatives]],
        unit_positions=graph.positions[unit_arcs].astype(np.int8),
        unit_words=graph.words[unit_arcs].astype(np.int32),
        unit_prefixes=graph.prefixes[unit_arcs].astype(np.int32),
        entry_offsets=offsets_of(np.bincount(entry_junctions, minlength=junctions.count)),
        entry_units=entry_units[np.argsort(entry_junctions, kind="stable")].astype(np.int32),
        exit_offsets=offsets_of(np.bincount(exit_units[exit_order], minlength=len(unit_arcs))),
        exit_junctions=exit_junctions[exit_order],
        exit_skips=exit_order >= len(leaving),
        start_offsets=offsets_of(np.bincount(graph.start_graphs[starts])),
        start_junctions=junctions.number(graph.starts[starts], edge, first_phones),
        final=final,
    )


def in_order_of_entry(graph: Graph) -> Graph:
    """Number the units as the junctions list them, so that a search reads their arrays in runs."""
    n_entries = len(graph.entry_units)
    firsts = np.full(len(graph.unit_hmms), n_entries)
    firsts[graph.entry_units[::-1]] = np.arange(n_entries)[::-1]
    order = np.argsort(firsts, kind="stable")
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order))
    ways = members(graph.exit_offsets, order)[1]
    return graph._replace(
        **{name: getattr(graph, name)[order] for name in Graph._fields if name.startswith("unit_")},
        entry_units=numbers[graph.entry_units],
        exit_offsets=offsets_of(np.diff(graph.exit_offsets)[order]),
        exit_junctions=graph.exit_junctions[ways],
        exit_skips=graph.exit_skips[ways],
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
