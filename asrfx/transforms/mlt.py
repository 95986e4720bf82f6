"""Multiple linear transforms: each Gaussian is diagonal along n directions from a shared pool.

Goel and Gopinath (2001). Gaussian g's directions are the rows of θ_g. Its `duals` are the rows of
θ_g⁻ᵀ, the cofactors over the determinant: putting a in place of direction l multiplies |θ_g| by
`duals[g, l] @ a`, and changes the duals by rank one.
"""

from dataclasses import dataclass

import numpy as np

from asrfx.arrays import F64, I32, I64, offsets_of
from asrfx.jit import kernel
from asrfx.transforms.mllt import checked_gaussians, log_likelihood

_BLOCK = 1 << 20  # entries of a temporary array
_LEAST_GAIN = 1e-6  # by which a swap must raise a Gaussian's squared likelihood, as a ratio


@dataclass(frozen=True)
class DirectionPool:
    directions: F64  # (k, n)
    selection: I32  # (G, n) the directions of each Gaussian

    def __post_init__(self) -> None:
        k, n = self.directions.shape
        chosen = self.selection
        if chosen.shape[1:] != (n,) or ((chosen < 0) | (chosen >= k)).any():
            raise ValueError(f"each Gaussian must select {n} of the {k} directions")


def variances(pool: DirectionPool, covariances: F64) -> F64:
    """Return each Gaussian's (G, n) variances along its own directions."""
    result = np.empty(pool.selection.shape)
    for block in blocks(len(result), covariances[0].size):
        own = pool.directions[pool.selection[block]]
        result[block] = np.einsum("gli,gli->gl", own @ covariances[block], own)
    return result


def log_determinants(pool: DirectionPool) -> F64:
    """Return (G,) log|det θ_g|, which a Gaussian adds to its log-likelihood."""
    return np.linalg.slogdet(pool.directions[pool.selection])[1]


def refine(
    pool: DirectionPool, counts: F64, covariances: F64, iterations: int = 1
) -> tuple[DirectionPool, list[float]]:
    """Update every direction and then every selection, `iterations` times.

    Also returns the log-likelihood per frame before and after each iteration, which never falls.
    """
    search = PoolSearch(pool, *checked_gaussians(counts, covariances))
    curve = [search.log_likelihood()]
    for _ in range(iterations):
        search.update_directions()
        search.reassign()
        curve.append(search.log_likelihood())
    return search.pool, curve


class PoolSearch:
    """A copy of a pool that is being improved, with the duals of every Gaussian kept current."""

    def __init__(self, pool: DirectionPool, priors: F64, covariances: F64) -> None:
        if pool.selection.shape != covariances.shape[:2]:
            raise ValueError(
                f"the pool selects {pool.selection.shape}, but covariances are {covariances.shape}"
            )
        self.priors, self.covariances = priors, covariances
        # A Gaussian without frames must still keep its directions independent.
        self.weights = np.maximum(priors, 1e-12)
        self.directions = np.array(pool.directions, np.float64, order="C")
        self.selection = np.array(pool.selection, np.int32, order="C")
        self.duals = np.ascontiguousarray(np.linalg.inv(self.directions[self.selection].mT))

    @property
    def pool(self) -> DirectionPool:
        return DirectionPool(self.directions, self.selection)

    def log_likelihood(self) -> float:
        pool = self.pool
        return log_likelihood(
            self.priors, log_determinants(pool), variances(pool, self.covariances)
        )

    def users(self) -> list[tuple[I64, I64]]:
        """Return, for each direction, the Gaussians that select it and its place in each."""
        flat = self.selection.ravel()
        gaussians, slots = np.divmod(np.argsort(flat, kind="stable"), self.selection.shape[1])
        edges = offsets_of(np.bincount(flat, minlength=len(self.directions)))[1:-1]
        return list(zip(np.split(gaussians, edges), np.split(slots, edges), strict=True))

    def all_variances(self) -> F64:
        """Return the (G, k) variance of every Gaussian along every direction."""
        flat = self.covariances.reshape(len(self.priors), -1)
        parts = (self.directions[block] for block in blocks(len(self.directions), flat.shape[1]))
        return np.hstack([flat @ (a[:, :, None] * a[:, None]).reshape(len(a), -1).T for a in parts])

    def scatters(self, spreads: F64, block: slice) -> F64:
        """Return Goel's G (18) for a block of directions, given the (G, n) own variances."""
        weights = np.zeros((len(self.priors), len(self.directions[block])))
        inside = (self.selection >= block.start) & (self.selection < block.stop)
        columns = self.selection[inside] - block.start
        weights[np.nonzero(inside)[0], columns] = (self.weights[:, None] / spreads)[inside]
        return np.tensordot(weights.T, self.covariances, 1)

    def update_directions(self) -> None:
        """Move each direction in turn, the others fixed: Goel (19) and (21)."""
        spreads, users = variances(self.pool, self.covariances), self.users()
        for block in blocks(len(users), self.covariances[0].size):
            for d, scatter in enumerate(self.scatters(spreads, block), block.start):
                gaussians, slots = users[d]
                if len(gaussians):
                    weights, duals = self.weights[gaussians], self.duals[gaussians, slots]
                    self.directions[d] = _better(self.directions[d], weights, duals, scatter)
                    _replace(self.duals, gaussians, slots, self.directions[d])

    def reassign(self) -> None:
        """Let each Gaussian swap its directions for others, best first, while that gains."""
        precisions = 1 / self.all_variances()
        n = self.selection.shape[1]
        for block in blocks(len(self.priors), self.directions.size):
            ratios = self.duals[block].reshape(-1, n) @ self.directions.T
            ratios = ratios.reshape(-1, n, len(self.directions))
            _swap(ratios, precisions[block], self.duals[block], self.selection[block])

    def select(self, gaussian: int, slot: int, direction: int) -> None:
        self.selection[gaussian, slot] = direction
        _replace(self.duals, np.array([gaussian]), np.array([slot]), self.directions[direction])


def blocks(count: int, entries_each: int) -> list[slice]:
    step = max(1, _BLOCK // entries_each)
    return [slice(start, start + step) for start in range(0, count, step)]


def _better(direction: F64, weights: F64, duals: F64, scatter: F64) -> F64:
    """Return a direction that raises Q(a) = Σ_g w_g log (c_g·a)² - a G aᵀ, scaled at its best.

    Q holds the variances fixed, so whatever raises it raises the likelihood. The paper's full step
    can overshoot; it is halved until it gains.
    """
    total = weights.sum()
    target = np.linalg.solve(scatter, weights @ duals)  # c_g·a is 1 for the present a
    for length in 0.5 ** np.arange(12):
        trial = direction + length * (target - direction)
        trial *= np.sqrt(total / (trial @ scatter @ trial))
        ratios = duals @ trial
        if ratios.min() > 1e-6 and weights @ np.log(ratios) >= 0:
            return trial
    return direction


@kernel
def _pivot(rows: F64, slot: int, ratios: F64) -> None:
    """Update duals, or anything linear in them, for a new direction with `ratios` = duals @ a."""
    own = rows[slot]
    for i in range(len(own)):
        own[i] /= ratios[slot]
    for other in range(len(rows)):
        if other != slot:
            row, ratio = rows[other], ratios[other]
            for i in range(len(own)):
                row[i] -= ratio * own[i]


@kernel
def _replace(duals: F64, gaussians: I64, slots: I64, direction: F64) -> None:
    n = len(direction)
    ratios = np.empty(n)
    for user in range(len(gaussians)):
        rows = duals[gaussians[user]]
        for slot in range(n):
            ratio = 0.0
            for i in range(n):
                ratio += rows[slot, i] * direction[i]
            ratios[slot] = ratio
        _pivot(rows, slots[user], ratios)


@kernel
def _swap(ratios: F64, precisions: F64, duals: F64, selection: I32) -> None:
    """`ratios` (G, n, k) is duals @ directionsᵀ; `precisions` (G, k) are inverse variances."""
    count, n, k = ratios.shape
    column = np.empty(n)
    for g in range(count):
        for _ in range(4 * n):  # every swap gains, so this only guards against rounding
            best, best_slot, best_direction = 1.0 + _LEAST_GAIN, -1, -1
            for slot in range(n):
                variance = 1.0 / precisions[g, selection[g, slot]]
                for d in range(k):
                    gain = ratios[g, slot, d] ** 2 * precisions[g, d] * variance
                    if gain > best:
                        best, best_slot, best_direction = gain, slot, d
            if best_slot < 0:
                break
            for slot in range(n):
                column[slot] = ratios[g, slot, best_direction]
            _pivot(ratios[g], best_slot, column)
            _pivot(duals[g], best_slot, column)
            selection[g, best_slot] = best_direction
