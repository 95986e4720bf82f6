"""Chernoff bounds on the error between classes after a projection: Sakai (2008), section 5."""

from typing import NamedTuple

import numpy as np

from asrfx.arrays import F64
from asrfx.errors import InputError
from asrfx.jit import kernel
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING, WITHIN_FLOOR, require_per_class, smooth


class Bounds(NamedTuple):
    """Summaries of the bounds of all pairs of classes: Sakai (37), (38) and (39)."""

    sum: float
    maximum: float
    sum_of_maxima: float


def chernoff_bounds(
    statistics: ClassStatistics, matrix: F64, s: float = 0.5, *, smoothing: float = SMOOTHING
) -> Bounds:
    """Return the bounds with each class a diagonal Gaussian under `matrix` (p, n)."""
    require_per_class(statistics)
    matrix = np.asarray(matrix, np.float64)
    if matrix.shape[1:] != (statistics.dim,) or not np.isfinite(matrix).all():
        raise InputError(
            f"the matrix must be finite with {statistics.dim} columns; its shape is {matrix.shape}."
        )
    mean, within, between = statistics.pooled()
    pooled = np.sum(matrix @ within * matrix, axis=1)
    total = pooled + np.sum(matrix @ between * matrix, axis=1)
    varies = total > 1e-13 * (total + (matrix @ mean) ** 2)  # a constant separates nothing
    matrix, pooled = matrix[varies], np.maximum(pooled, WITHIN_FLOOR * total)[varies]

    used = statistics.occupied
    counts = statistics.counts[used]
    outers = (matrix[:, :, None] * matrix[:, None, :]).reshape(len(matrix), statistics.dim**2)
    squares = (statistics.squares.reshape(len(statistics.counts), -1) @ outers.T)[used]
    means = statistics.sums[used] @ matrix.T / counts[:, None]
    variances = squares / counts[:, None] - means**2
    smooth(variances, counts, pooled, smoothing)
    return diagonal_bounds(counts / counts.sum(), means / np.sqrt(pooled), variances / pooled, s)


def diagonal_bounds(priors: F64, means: F64, variances: F64, s: float) -> Bounds:
    """Summarise P_i^s P_j^(1-s) ∫ p_i^s p_j^(1-s) dx for (C, p) means and variances near 1."""
    if not 0 <= s <= 1:
        raise InputError(f"the Chernoff exponent s is {s}, but must lie between 0 and 1.")
    if means.shape != variances.shape or len(means) != len(priors):
        raise ValueError(f"found shapes {priors.shape}, {means.shape} and {variances.shape}")
    halves = np.log(priors), 0.5 * np.log(variances).sum(axis=1)
    first, second = s * halves[0] + (1 - s) * halves[1], (1 - s) * halves[0] + s * halves[1]
    means, variances = (np.ascontiguousarray(a.T, np.float64) for a in (means, variances))
    total = largest = maxima = 0.0
    for i in range(len(priors)):
        distances, products = np.zeros(len(priors)), np.ones(len(priors))
        for start in range(0, len(means), 32):  # few enough factors that no product overflows
            rows = slice(start, start + 32)
            _add_distances(means[rows], variances[rows], i, float(s), distances, products)
            distances += np.log(products)
        bounds = np.exp(first[i] + second - 0.5 * distances)
        bounds[i] = 0.0
        total += bounds[i:].sum()
        largest = max(largest, bounds[i:].max())
        maxima += bounds.max()
    return Bounds(float(total), float(largest), float(maxima))


@kernel
def _add_distances(
    means: F64, variances: F64, i: int, s: float, distances: F64, products: F64
) -> None:
    # Sakai (35) with s and 1 - s exchanged in the covariances, as his (33) requires.
    for j in range(len(products)):
        products[j] = 1.0
    for d in range(len(means)):
        mean, variance = means[d, i], (1.0 - s) * variances[d, i]
        for j in range(len(products)):
            mixed = variance + s * variances[d, j]
            distances[j] += s * (1.0 - s) * (means[d, j] - mean) ** 2 / mixed
            products[j] *= mixed
