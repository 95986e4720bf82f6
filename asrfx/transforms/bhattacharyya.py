"""The union Bhattacharyya bound as an objective: Saon and Padmanabhan (2000), (15) to (18)."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from asrfx.arrays import F32, F64, I32
from asrfx.jit import kernel
from asrfx.simd import LANES, fma, load, splat, store
from asrfx.transforms.fitting import Map, Problem
from asrfx.transforms.lbfgs import Ascent
from asrfx.transforms.objectives import Partials, Projected
from asrfx.transforms.statistics import packing

MAX_PAIRS = 40_000  # a fit to more pairs than this works on a sample of them
_ROUNDS = 2  # samples per fit: the first is drawn at the LDA start, where other pairs matter
_TASKS = 4  # fixed, so that sums do not depend on the number of threads


@dataclass(frozen=True)
class Pairs:
    first: I32
    second: I32
    log_weights: F64  # a sampled pair also stands for some that were left out

    @classmethod
    def every(cls, n_classes: int) -> "Pairs":
        first, second = (index.astype(np.int32) for index in np.triu_indices(n_classes, 1))
        return cls(first, second, np.zeros(len(first)))


def bhattacharyya(classes: Projected, pairs: Pairs | None = None, map: Map = map) -> Partials:
    """-log Σ_{i<j} √(P_i P_j) exp(-ρ_ij), over `pairs` (by default all)."""
    return _bound(classes, pairs or Pairs.every(len(classes.priors)), map)[0]


def fit_bhattacharyya(
    problem: Problem, start: F64, max_iterations: int
) -> tuple[Ascent, dict[str, Any]]:
    """Minimise the bound; report it over all pairs, and the part that the last sample left out."""
    every = Pairs.every(len(problem.priors))
    partials, shares = _bound(problem.project(start), every, problem.map)
    report: dict[str, Any] = {"pairs": len(shares), "bound_at_start": np.exp(-partials.value)}
    rounds = _ROUNDS if len(shares) > MAX_PAIRS else 1
    point, curve = start, list[float]()
    for remaining in range(rounds, 0, -1):
        kept, chances = _sample(shares, MAX_PAIRS)
        pairs = Pairs(every.first[kept], every.second[kept], -np.log(chances))
        objective = partial(bhattacharyya, pairs=pairs, map=problem.map)
        budget = (max_iterations - len(curve[1:])) // remaining
        ascent = problem.solve(
            objective, point, budget, looseness=10.0 ** (remaining * (rounds > 1))
        )
        point, curve = ascent.point, curve + ascent.curve[bool(curve) :]
        partials, shares = _bound(problem.project(point), every, problem.map)
    bound = np.exp(-partials.value)
    left_out = bound * np.delete(shares, kept).sum()
    report |= {"pairs_kept": len(kept), "bound": bound, "bound_left_out": left_out}
    return replace(ascent, curve=curve), {key: np.array(v).item() for key, v in report.items()}


def _sample(shares: F64, size: int) -> tuple[Any, F64]:
    """Return about `size` indices, taken with chances proportional to `shares`, and those chances.

    The largest are certain. Keeping only them would let the fit trade away the rest, which
    together are much of the bound; weighting a sample of those keeps the objective unbiased.
    """
    if len(shares) <= size:
        return np.arange(len(shares)), np.ones(len(shares))
    shares = np.maximum(shares, 1e-12 / len(shares))
    falling = np.sort(shares)[::-1]
    thresholds = np.cumsum(falling[::-1])[::-1][:size] / np.arange(size, 0, -1)
    chances = np.minimum(shares / thresholds[np.argmax(falling[:size] <= thresholds)], 1.0)
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))
    return kept, chances[kept]


def _bound(classes: Projected, pairs: Pairs, map: Map) -> tuple[Partials, F64]:
    """Return the objective, and each pair's share of the bound."""
    priors, means, covariances, _ = classes
    c, p = means.shape
    if max(pairs.first.max(), pairs.second.max()) >= c:
        raise ValueError(f"pairs name more than {c} classes")
    diagonal = covariances.ndim == 2
    rows, columns, place = packing(p)
    add_pairs: Any = _add_diagonal_pairs if diagonal else _add_full_pairs
    if diagonal:
        inverses: Any = 1 / covariances
        log_determinants = np.log(covariances).sum(axis=1)
        table: Any = np.hstack([covariances / 2, means])
    else:
        inverses = np.linalg.inv(covariances)
        log_determinants = np.linalg.slogdet(covariances)[1]
        table = np.hstack([covariances[:, rows, columns] / 2, means], dtype=np.float32)
    table = np.ascontiguousarray(table)
    own = 0.5 * np.log(priors) + 0.25 * log_determinants
    edges = np.linspace(0, len(pairs.first), min(_TASKS, len(pairs.first) // 1000 + 1) + 1)

    def run(task: int) -> F64:
        part, sums = slice(int(edges[task]), int(edges[task + 1])), np.zeros(table.shape)
        add_pairs(table, p, pairs.first[part], pairs.second[part], logs[part], sums)
        return sums

    shift = 0.0
    for _ in range(2):  # again, shifted, if classes lie so far apart that every term underflows
        logs = own[pairs.first] + own[pairs.second] + pairs.log_weights - shift
        sums = np.sum(list(map(run, range(len(edges) - 1))), axis=0)
        if logs.max() > -500:
            break
        shift += logs.max()
    terms = np.exp(logs)
    total = terms.sum()
    shares, sums = terms / total, sums / total
    involved = np.bincount(pairs.first, shares, c) + np.bincount(pairs.second, shares, c)
    # With W = (Σ_i + Σ_j) / 2 and u = W⁻¹(μ_i - μ_j), 4 ∂ρ/∂Σ_i = W⁻¹ - u uᵀ / 4 - Σ_i⁻¹ and
    # 4 ∂ρ/∂μ_i = u. The kernels sum what depends on the pair.
    slopes = -(involved * inverses.T).T
    if diagonal:
        slopes += sums[:, :p]
    else:
        slopes += sums[:, place]
    return Partials(float(-np.log(total) - shift), sums[:, -p:] / 4, slopes / 4), shares


@kernel
def _add_diagonal_pairs(table: F64, p: int, first: I32, second: I32, logs: F64, sums: F64) -> None:
    """Finish each pair's log term in `logs`, and add its derivatives to `sums` of both classes."""
    inverse, u = np.empty(p), np.empty(p)
    for pair in range(len(first)):
        i, j = first[pair], second[pair]
        distance, product = 0.0, 1.0
        for d in range(p):
            gap = table[i, p + d] - table[j, p + d]
            inverse[d] = 1.0 / (table[i, d] + table[j, d])
            u[d] = gap * inverse[d]
            distance += gap * u[d]
            product *= inverse[d]
        log_product = np.log(product)
        if not abs(log_product) < 600.0:
            log_product = 0.0
            for d in range(p):
                log_product += np.log(inverse[d])
        logs[pair] += 0.5 * log_product - distance / 8
        term = np.exp(logs[pair])
        for owner, signed in ((i, term), (j, -term)):
            for d in range(p):
                sums[owner, d] += term * (inverse[d] - 0.25 * u[d] * u[d])
            for d in range(p):
                sums[owner, p + d] += signed * u[d]


@kernel
def _add_full_pairs(table: F32, p: int, first: I32, second: I32, logs: F64, sums: F64) -> None:
    """Like `_add_diagonal_pairs` for packed lower triangles, with one pair in each vector lane."""
    size = p * (p + 1) // 2
    block = np.empty((size + p + 1, LANES), np.float32)  # [[W, ·], [μ_i - μ_j, 0]], packed
    column = np.empty((p + 2, LANES), np.float32)
    log_determinants = np.empty(LANES)
    for start in range(0, len(first), LANES):
        for lane in range(LANES):
            pair = min(start + lane, len(first) - 1)
            i, j = first[pair], second[pair]
            for e in range(size):
                block[e, lane] = table[i, e] + table[j, e]
            for e in range(size, size + p):
                block[e, lane] = table[i, e] - table[j, e]
            block[size + p, lane] = log_determinants[lane] = 0.0

        # The sweep operator leaves [[-W⁻¹, ·], [u, -distance]]; its pivots multiply to |W|.
        for k in range(p):
            for a in range(p + 1):
                e = a * (a + 1) // 2 + k if a > k else k * (k + 1) // 2 + a
                store(column, a * LANES, load(block, e * LANES))
                store(block, e * LANES, splat(0.0))
            for lane in range(LANES):
                log_determinants[lane] += np.log(column[k, lane])
                column[p + 1, lane] = -1.0 / column[k, lane]
                column[k, lane] = -1.0
            _add_outer(block, column, p + 1, load(column, (p + 1) * LANES))
        for a in range(p):
            store(column, a * LANES, load(block, (size + a) * LANES))
        _add_outer(block, column, p, splat(0.25))

        for lane in range(min(LANES, len(first) - start)):
            pair = start + lane
            logs[pair] += block[size + p, lane] / 8 - log_determinants[lane] / 2
            i, j, term = first[pair], second[pair], np.exp(logs[pair])
            for e in range(size):
                sums[i, e] -= term * block[e, lane]
                sums[j, e] -= term * block[e, lane]
            for e in range(size, size + p):
                sums[i, e] += term * block[e, lane]
                sums[j, e] -= term * block[e, lane]


@kernel
def _add_outer(block: F32, column: F32, rows: int, scale: Any) -> None:
    """Add scale × column columnᵀ to the first `rows` rows of a packed triangle, in every lane."""
    at = 0
    for a in range(rows):
        factor = fma(load(column, a * LANES), scale, splat(0.0))
        for b in range(a + 1):
            store(block, at, fma(factor, load(column, b * LANES), load(block, at)))
            at += LANES
