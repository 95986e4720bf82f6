"""The phone accuracy of a lattice's paths, as a sum over arcs (Povey 2003). Silence is ignored."""

from typing import NamedTuple

import numpy as np

from asrfx.arrays import F64, I32, I64, Mask, offsets_of, owners
from asrfx.jit import leaf_kernel

SILENT = -1  # in place of a phone
_HORIZON = 3  # an alignment this many errors behind the best rarely catches up


class Phones(NamedTuple):
    """Phones over spans of frames."""

    phones: I32
    starts: I32
    ends: I32


def wrong_frames(segments: Phones, reference: Phones) -> F64:
    """Count each segment's frames in which the reference has another phone. It tiles the frames."""
    of_frame = np.repeat(reference.phones, reference.ends - reference.starts)
    if segments.starts.min() < 0 or segments.ends.max() > len(of_frame):
        raise ValueError("the reference does not cover the segments")
    wrong = np.zeros(len(segments.phones))
    _count_wrong(segments, of_frame, wrong)
    return wrong


@leaf_kernel
def _count_wrong(segments: Phones, of_frame: I32, wrong: F64) -> None:
    for s, phone in enumerate(segments.phones):
        if phone != SILENT:
            for t in range(segments.starts[s], segments.ends[s]):
                wrong[s] += of_frame[t] != phone


def approximate_accuracy(segments: Phones, reference: Phones) -> F64:
    """The best over reference phones of -1 + 2e if the same and -1 + e if not.

    Here e is the share of the reference phone that the segment overlaps.
    """
    phones, starts, ends = (field[reference.phones != SILENT] for field in reference)
    overlap = np.minimum(segments.ends[:, None], ends) - np.maximum(
        segments.starts[:, None], starts
    )
    credit = overlap / (ends - starts) * (1 + (segments.phones[:, None] == phones))
    return np.where(segments.phones == SILENT, 0.0, credit.max(axis=1, initial=0.0) - 1.0)


class Expansion(NamedTuple):
    """A lattice with the same paths, in which each arc has one accuracy whatever came before."""

    sources: I32
    targets: I32
    arcs: I32  # of the original
    accuracies: F64
    joined: Mask  # whether the arc leads to a copy whose row is not its own


def exact_accuracy(
    sources: I32, targets: I32, phones: I32, scores: F64, reference: I32, width: int
) -> Expansion:
    """Split nodes so that each path's accuracies sum to len(reference) - its edit distance.

    All that a path's past means for its distance is its row of the edit-distance table, so a node
    gets one copy for each distinct row. There can be very many. Past `width` copies, the less
    likely rows (by `scores`) join the copy that they most resemble, and paths
    through those arcs may have a wrong accuracy.
    """
    n_nodes, n = int(targets.max()) + 1, len(reference) + 1
    if (sources >= targets).any() or not len(sources) == len(phones) == len(scores) or width < 1:
        raise ValueError("the arcs are not those of a lattice")
    to_go = np.full((n_nodes, n), 1 << 20, np.int32)
    to_go[-1] = np.arange(n)[::-1]
    _fewest_errors_to_go(sources, targets, phones, reference, to_go)

    rows, shapes = np.empty((2, n_nodes * width + 1, n), np.int32)
    likelihoods, first_copy = np.empty(len(rows)), np.zeros(n_nodes + 1, np.int64)
    incoming = np.argsort(targets, kind="stable")
    offsets = offsets_of(np.bincount(targets, minlength=n_nodes))
    new = np.zeros((5, len(sources) * width), np.int32)  # source, target, arc, errors, joined
    given = (sources, phones, scores, reference, incoming, offsets, to_go, width)
    n_arcs = _expand(*given, rows, shapes, likelihoods, first_copy, new)
    order = np.argsort(new[0, :n_arcs], kind="stable")
    new_sources, new_targets, arcs, errors, joined = (field[order] for field in new)
    accuracies = (len(reference) - to_go[0, 0]) * (new_sources == 0) - errors.astype(np.float64)
    last = owners(first_copy)[new_targets] == n_nodes - 1  # one end again
    new_targets[last] = first_copy[-2]
    return Expansion(new_sources, new_targets, arcs, accuracies, joined > 0)


@leaf_kernel
def _fewest_errors_to_go(
    sources: I32, targets: I32, phones: I32, reference: I32, to_go: I32
) -> None:
    """For each node and reference position, the least distance of any path from there."""
    last = len(reference)
    for arc in range(len(sources) - 1, -1, -1):
        here, there, phone = to_go[sources[arc]], to_go[targets[arc]], phones[arc]
        here[last] = min(here[last], there[last] + (phone != SILENT))
        for j in range(last - 1, -1, -1):
            best = there[j]
            if phone != SILENT:
                best = min(there[j] + 1, there[j + 1] + (phone != reference[j]))
            here[j] = min(here[j], best, here[j + 1] + 1)


@leaf_kernel
def _expand(
    sources: I32,
    phones: I32,
    scores: F64,
    reference: I32,
    incoming: I64,
    offsets: I64,
    to_go: I32,
    width: int,
    rows: I32,
    shapes: I32,
    likelihoods: F64,
    first_copy: I64,
    new: I32,
) -> int:
    """Rows are stored less the errors that are already certain, which the arcs have paid."""
    n, n_copies, n_arcs = len(reference) + 1, 1, 0
    for j in range(n):
        rows[0, j] = j - to_go[0, 0]
    likelihoods[0], first_copy[1] = 0.0, 1
    for node in range(1, len(to_go)):
        first_arc = n_arcs
        for arc in incoming[offsets[node] : offsets[node + 1]]:
            for copy in range(first_copy[sources[arc]], first_copy[sources[arc] + 1]):
                new[0, n_arcs], new[2, n_arcs] = copy, arc
                n_arcs += 1
        crowded = n_arcs - first_arc > width
        for k in range(first_arc, n_arcs):
            if n_copies - first_copy[node] < width:  # the likeliest get the free places
                top = k
                for other in range(k, n_arcs):
                    ahead = likelihoods[new[0, other]] + scores[new[2, other]]
                    if ahead > likelihoods[new[0, top]] + scores[new[2, top]]:
                        top = other
                new[0, k], new[0, top] = new[0, top], new[0, k]
                new[2, k], new[2, top] = new[2, top], new[2, k]
            old, phone = rows[new[0, k]], phones[new[2, k]]
            row, shape = rows[n_copies], shapes[n_copies]
            row[0] = old[0] + (phone != SILENT)
            certain = row[0] + to_go[node, 0]
            for j in range(1, n):
                row[j] = old[j]
                if phone != SILENT:
                    row[j] = min(
                        old[j] + 1, row[j - 1] + 1, old[j - 1] + (phone != reference[j - 1])
                    )
                certain = min(certain, row[j] + to_go[node, j])
            for j in range(n):
                row[j] -= certain
                shape[j] = min(row[j] + to_go[node, j], _HORIZON)

            nearest, least, same = n_copies, 1 << 30, False
            for copy in range(first_copy[node], n_copies):
                distance, differences = 0, 0
                for j in range(n):
                    distance += abs(shape[j] - shapes[copy, j]) * (
                        _HORIZON - min(shape[j], shapes[copy, j])
                    )
                    differences += row[j] != rows[copy, j]
                if distance < least or differences == 0:
                    nearest, least, same = copy, distance, differences == 0
                if same:
                    break
            room = n_copies - first_copy[node] < width
            if same or not room or (crowded and least == 0):
                new[4, k] = not same and node + 1 < len(to_go)
            else:
                nearest, likelihoods[n_copies] = (
                    n_copies,
                    likelihoods[new[0, k]] + scores[new[2, k]],
                )
                n_copies += 1
            new[1, k], new[3, k] = nearest, certain
        first_copy[node + 1] = n_copies
    return n_arcs
