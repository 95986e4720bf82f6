"""The three kinds of covariance, behind one interface.

Each writes a Gaussian's quadratic form as a dot product, xᵀ Σ⁻¹ x = `coefficients() · terms(x)`,
where the terms are the same for every Gaussian. One scoring kernel then serves them all. The
scorer itself squares x for diagonal ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrfx.arrays import F32, F64, I32
from asrfx.jit import leaf_kernel
from asrfx.simd import LANES, load, multiply, splat, store


@dataclass(frozen=True, eq=False)
class DiagonalCovariances:
    variances: F64  # (n_gaussians, dim)

    def coefficients(self) -> F64:
        return 1.0 / self.variances

    def solve(self, vectors: F64) -> F64:
        """Return Σ⁻¹ v for each Gaussian's own v."""
        return vectors / self.variances

    def log_determinants(self) -> F64:
        return np.log(self.variances).sum(axis=1)

    def matrices(self) -> F64:
        return self.variances[:, :, None] * np.eye(self.variances.shape[1])


@dataclass(frozen=True, eq=False)
class FullCovariances:
    covariances: F64  # (n_gaussians, dim, dim)

    @cached_property
    def _precisions(self) -> F64:
        return np.asarray(np.linalg.inv(self.covariances), np.float64)

    @staticmethod
    def terms(frames: F32) -> F32:
        """Return the lower triangle of each x xᵀ, row by row."""
        n, dim = frames.shape
        products = np.empty((n, dim * (dim + 1) // 2 + LANES), np.float32)
        _triangles(np.ascontiguousarray(frames), np.zeros(dim + LANES, np.float32), products)
        return products[:, :-LANES]

    def coefficients(self) -> F64:
        rows, columns = np.tril_indices(self.covariances.shape[1])
        return self._precisions[:, rows, columns] * np.where(rows == columns, 1.0, 2.0)

    def solve(self, vectors: F64) -> F64:
        return np.einsum("gij,gj->gi", self._precisions, vectors)

    def log_determinants(self) -> F64:
        return np.linalg.slogdet(self.covariances)[1]

    def matrices(self) -> F64:
        return self.covariances


@dataclass(frozen=True, eq=False)
class MltCovariances:
    """Goel and Gopinath (2001): each Gaussian is diagonal along its own choice of directions."""

    directions: F64  # (n_directions, dim), the pool
    selection: I32  # (n_gaussians, dim), indices into the pool
    variances: F64  # (n_gaussians, dim), along the selected directions

    def terms(self, frames: F32) -> F32:
        return np.square(frames @ self.directions.T.astype(np.float32))

    def coefficients(self) -> F64:
        dense = np.zeros((len(self.selection), len(self.directions)))
        np.put_along_axis(dense, self.selection, 1.0 / self.variances, axis=1)
        return dense

    def solve(self, vectors: F64) -> F64:
        return (vectors @ self.directions.T * self.coefficients()) @ self.directions

    def log_determinants(self) -> F64:
        bases = np.linalg.slogdet(self.directions[self.selection])[1]
        return np.log(self.variances).sum(axis=1) - 2.0 * bases

    def matrices(self) -> F64:
        inverses = np.linalg.inv(self.directions[self.selection])
        return inverses * self.variances[:, None, :] @ inverses.transpose(0, 2, 1)


Covariances = DiagonalCovariances | FullCovariances | MltCovariances


@leaf_kernel
def _triangles(frames: F32, x: F32, out: F32) -> None:
    """Each store spills past its row of the triangle, and the next row overwrites the spill."""
    for t in range(len(frames)):
        at = t * out.shape[1]
        for i in range(frames.shape[1]):
            x[i] = frames[t, i]
        for i in range(frames.shape[1]):
            for j in range(0, i + 1, LANES):
                store(out, at + j, multiply(splat(x[i]), load(x, j)))
            at += i + 1
