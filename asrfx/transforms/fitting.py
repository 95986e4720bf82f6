"""Maximise an objective of the projected classes over the matrix, in whitened LDA coordinates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asrfx.arrays import F64
from asrfx.transforms.lbfgs import Ascent, Linear, maximise
from asrfx.transforms.objectives import Partials, Projected

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # like the built-in map
Objective = Callable[[Projected], Partials]

_TOLERANCE = 1e-5  # gain per iteration at which a fit has converged; objectives are logarithms
_BLOCK = 100  # classes per task: fixed, so that sums do not depend on the number of threads


@dataclass
class Problem:
    """Classes whose pooled covariance is I, and the form in which an objective sees them."""

    priors: F64  # (C,)
    means: F64  # (C, r)
    covariances: NDArray[Any]  # (C, r, r), in the precision of the batched product
    diagonal: bool
    orthonormal: bool  # hold B Bᵀ = I, and not only its diagonal
    map: Map = map

    def __post_init__(self) -> None:
        self._blocks = [slice(k, k + _BLOCK) for k in range(0, len(self.priors), _BLOCK)]
        self._products = np.empty((0, 0, 0), self.covariances.dtype)

    def normalise(self, matrix: F64) -> F64:
        if not self.orthonormal:
            return matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(matrix @ matrix.T)
        return (vectors / np.sqrt(values)) @ vectors.T @ matrix

    def project(self, matrix: F64) -> Projected:
        """Return the classes under `matrix` (p, r), keeping Σ_k Bᵀ for the gradient."""
        (p, r), c = matrix.shape, len(self.priors)
        columns = np.ascontiguousarray(matrix.T, self.covariances.dtype)
        if self._products.shape != (c, r, p):
            self._products = np.empty((c, r, p), columns.dtype)

        def project_block(block: slice) -> F64:
            products = self._products[block]
            np.matmul(self.covariances[block].reshape(-1, r), columns, out=products.reshape(-1, p))
            if self.diagonal:
                return np.einsum("krp,rp->kp", products, columns)
            halves = 0.5 * columns.T @ products
            return halves + halves.mT

        covariances = np.concatenate(self._each(project_block), dtype=np.float64)
        self.latest = Projected(self.priors, self.means @ matrix.T, covariances, matrix @ matrix.T)
        return self.latest

    def evaluate(self, objective: Objective, matrix: F64) -> tuple[float, F64]:
        """Return the value at a normalised `matrix`, and the gradient along the constraint."""
        try:
            with np.errstate(all="ignore"):  # the line search backs away from what overflows
                partials = objective(self.project(matrix))
            usable = np.isfinite(partials.value) and np.isfinite(partials.covariances).all()
        except np.linalg.LinAlgError:
            usable = False
        if not usable:
            return -np.inf, np.zeros_like(matrix)

        def gradient_block(block: slice) -> F64:
            slopes = partials.covariances[block].astype(self._products.dtype)
            if self.diagonal:
                return np.einsum("krp,kp->rp", self._products[block], slopes)
            return (self._products[block] @ slopes).sum(axis=0)

        gradient = 2 * np.sum(self._each(gradient_block), axis=0, dtype=np.float64).T
        gradient += partials.means.T @ self.means
        if partials.within is not None:
            gradient += 2 * partials.within @ matrix
        return partials.value, self.tangent(matrix, gradient)

    def tangent(self, matrix: F64, change: F64) -> F64:
        """Return the part of `change` that `normalise` would keep."""
        if not self.orthonormal:
            return change - np.sum(change * matrix, axis=1, keepdims=True) * matrix
        overlap = change @ matrix.T
        return change - 0.5 * (overlap + overlap.T) @ matrix

    def solve(
        self,
        objective: Objective,
        start: F64,
        max_iterations: int,
        *,
        looseness: float = 1.0,
        preconditioner: Callable[[F64], Linear] | None = None,
    ) -> Ascent:
        return maximise(
            lambda matrix: self.evaluate(objective, matrix),
            start,
            normalise=self.normalise,
            preconditioner=preconditioner or (lambda matrix: lambda g: self.tangent(matrix, g)),
            max_iterations=max_iterations,
            tolerance=looseness * _TOLERANCE,
        )

    def _each(self, function: Callable[[slice], F64]) -> list[F64]:
        return list((self.map if len(self._blocks) > 1 else map)(function, self._blocks))
