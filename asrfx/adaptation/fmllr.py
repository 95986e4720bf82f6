"""Feature-space MLLR: one affine transform of the frames for each speaker (Gales 1998).

With ξ = [x, 1] and W = [A, b], a speaker's auxiliary function is

    Q(W) = β log|det A| + Σ_i (w_i k_iᵀ - ½ w_i G_i w_iᵀ),

where β = Σ γ, k_i = Σ γ μ_i / σ²_i ξᵀ and G_i = Σ γ / σ²_i ξ ξᵀ, over frames and Gaussians.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from asrfx.acoustic.covariances import FullCovariances
from asrfx.acoustic.scorers.gmm import Posteriors
from asrfx.arrays import F32, F64, sparse_matrix
from asrfx.matmul import matmul

_SWEEPS = 20
_ENOUGH_FRAMES = 1000.0  # for a full transform; a speaker with fewer is topped up from the prior
_LEAST_PRIOR = 20.0
_BLOCK = 192  # frames, so that their outer products stay in cache


@dataclass(eq=False)
class FmllrStatistics:
    count: float  # β
    linear: F64  # (dim, dim + 1), the k_i
    quadratic: F64  # (dim, dim + 1, dim + 1), the G_i

    def __iadd__(self, other: "FmllrStatistics") -> Self:
        self.count += other.count
        self.linear += other.linear
        self.quadratic += other.quadratic
        return self

    @classmethod
    def gather(cls, frames: F32, precisions: F32, targets: F32, count: float) -> Self:
        """`precisions` and `targets` are each frame's Σ γ / σ² and Σ γ μ / σ²."""
        dim = frames.shape[1]
        used = np.flatnonzero(precisions[:, 0])
        extended = np.column_stack([frames[used], np.ones(len(used), np.float32)])
        rows, columns = np.tril_indices(dim + 1)
        lower = np.zeros((dim, len(rows)))
        for start in range(0, len(used), _BLOCK):
            products = FullCovariances.terms(extended[start : start + _BLOCK])
            lower += matmul(precisions[used[start : start + _BLOCK]].T, products)
        quadratic = np.empty((dim, dim + 1, dim + 1))
        quadratic[:, rows, columns] = quadratic[:, columns, rows] = lower
        return cls(count, targets[used].T.astype(np.float64) @ extended, quadratic)

    @classmethod
    def expected(cls, weights: F64, means: F64, variances: F64) -> Self:
        """Of one frame drawn from these Gaussians themselves. Its optimum is the identity."""
        dim = means.shape[1]
        extended = np.column_stack([means, np.ones(len(means))])
        scaled = weights[:, None] / weights.sum() / variances
        quadratic = np.stack([extended.T * column @ extended for column in scaled.T])
        quadratic[:, np.arange(dim), np.arange(dim)] += scaled.T @ variances
        return cls(1.0, (scaled * means).T @ extended, quadratic)

    def smoothed(self, prior: "FmllrStatistics") -> "FmllrStatistics":
        """Add frames from `prior`, so that with little speech the transform nears the identity."""
        n = max(_ENOUGH_FRAMES - self.count, _LEAST_PRIOR)
        return FmllrStatistics(
            self.count + n, self.linear + n * prior.linear, self.quadratic + n * prior.quadratic
        )


def frame_targets(
    components: Posteriors, n_frames: int, means: F64, variances: F64
) -> tuple[F32, F32, F32]:
    """Return each frame's Σ γ / σ², Σ γ μ / σ² and Σ γ."""
    shape = (n_frames, len(means))
    table = sparse_matrix((components.weights, (components.frames, components.targets)), shape)
    precisions, targets = (table @ a.astype(np.float32) for a in (1 / variances, means / variances))
    return precisions, targets, table.sum(axis=1)


def identity(n_speakers: int, dim: int) -> F64:
    return np.tile(np.eye(dim, dim + 1), (n_speakers, 1, 1))


def solve(statistics: list[FmllrStatistics], start: F64, sweeps: int = _SWEEPS) -> F64:
    """Maximise each speaker's Q row by row from `start`, (n_speakers, dim, dim + 1).

    Each row's update is its exact maximum, so Q never falls.
    """
    transforms, dim = start.copy(), start.shape[1]
    counts = np.array([one.count for one in statistics])
    linear = np.stack([one.linear for one in statistics], axis=1)  # rows first
    inverses = np.linalg.inv(np.stack([one.quadratic for one in statistics], axis=1))
    free = (inverses @ linear[..., None])[..., 0]  # the optimum without the determinant
    for _ in range(sweeps):
        inverse = np.linalg.inv(transforms[:, :, :-1])
        for i in range(dim):
            cofactors = inverse[:, :, i].copy()  # up to a scale, which does not matter
            direction = (inverses[i, :, :, :-1] @ cofactors[..., None])[..., 0]
            a, b = ((cofactors * v[:, :-1]).sum(axis=1) for v in (direction, free[i]))
            # The row is free + α direction, with a α² + b α = β. The root of b's sign is best.
            alpha = 2 * counts / (b + np.copysign(np.sqrt(b * b + 4 * a * counts), b))
            row = free[i] + alpha[:, None] * direction
            change = (row - transforms[:, i])[:, None, :-1] @ inverse
            inverse -= cofactors[..., None] * change / (1 + change[:, :, i, None])
            transforms[:, i] = row
    return transforms
