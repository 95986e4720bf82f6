"""The minimum-cost edit path between two strings of integers, as sclite chooses it."""

import numpy as np

from asrfx.arrays import I32
from asrfx.jit import leaf_kernel

_SUBSTITUTION_COST = 4
_GAP_COST = 3
_CORRECT, _SUBSTITUTE, _DELETE, _INSERT = b"CSDI"


def edit_path(reference: list[int], hypothesis: list[int]) -> bytes:
    """Return a letter per step: C(orrect), S(ubstitution), D(eletion) or I(nsertion)."""
    n, m = len(reference), len(hypothesis)
    path = np.empty(n + m, np.uint8)
    moves, costs = np.empty((n + 1, m + 1), np.uint8), np.empty(m + 1, np.int32)
    first = _search(np.array(reference + hypothesis, np.int32), moves, costs, path)
    return path.tobytes()[first:]


@leaf_kernel
def _search(tokens: I32, moves: np.ndarray, costs: I32, path: np.ndarray) -> int:
    """Fill the end of `path` and return where it starts. `tokens` is reference, then hypothesis."""
    n, m = moves.shape[0] - 1, moves.shape[1] - 1
    for j in range(m + 1):
        costs[j], moves[0, j] = _GAP_COST * j, _INSERT
    for i in range(n):
        diagonal = costs[0]
        costs[0], moves[i + 1, 0] = _GAP_COST * (i + 1), _DELETE
        for j in range(m):
            same = tokens[i] == tokens[n + j]
            best = diagonal + (0 if same else _SUBSTITUTION_COST)
            move = _CORRECT if same else _SUBSTITUTE
            diagonal = costs[j + 1]
            # Ties go to the diagonal, then to an insertion.
            if costs[j] + _GAP_COST < best:
                best, move = costs[j] + _GAP_COST, _INSERT
            if diagonal + _GAP_COST < best:
                best, move = diagonal + _GAP_COST, _DELETE
            costs[j + 1], moves[i + 1, j + 1] = best, move
    first = n + m
    while n or m:
        first -= 1
        path[first] = moves[n, m]
        n -= path[first] != _INSERT
        m -= path[first] != _DELETE
    return first
