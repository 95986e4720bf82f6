"""Whitened LDA coordinates, in which Σ_w = I and Σ_b is diagonal, and smoothed classes in them."""

from dataclasses import dataclass

import numpy as np

from asrfx.arrays import F32, F64
from asrfx.errors import InputError
from asrfx.transforms.statistics import ClassStatistics

SMOOTHING = 100.0  # frames
RANK_TOLERANCE = 1e-10  # eigenvalues this far below the largest are rounding error
WITHIN_FLOOR = 1e-6  # least within-class variance, as a share of the total variance
CLASS_FLOOR = 1e-4  # least variance of a class, as a share of the within-class variance
_BLOCK = 64  # classes handled at once in float64


@dataclass(frozen=True)
class LdaSpace:
    """The r directions in which frames vary, by falling ratio of between to within variance."""

    basis: F64  # (r, n)
    eigenvalues: F64  # (r,) those ratios
    floored: int  # directions whose within-class variance was raised to WITHIN_FLOOR
    mean: F64  # (n,)
    within: F64  # (n, n) Σ_w, floored
    total: F64  # (n, n) Σ_t
    priors: F64  # (C,) of the occupied classes
    means: F64  # (C, r) centred, in these coordinates

    @property
    def between_rank(self) -> int:
        return int(np.count_nonzero(self.eigenvalues))


def lda_space(statistics: ClassStatistics) -> LdaSpace:
    """Solve Σ_b v = λ Σ_w v in the range of Σ_t, so that singular scatter does no harm."""
    mean, within, between = statistics.pooled()
    total = within + between
    spread = np.diag(total)
    varies = spread > 1e-13 * (spread + mean**2)
    if not varies.any():
        raise InputError("all frames are the same, so there is nothing to project.")
    # Rank is judged on correlations, so that the units of a feature do not matter.
    scales = varies / np.sqrt(np.where(varies, spread, 1.0))
    values, vectors = np.linalg.eigh(total * np.outer(scales, scales))
    kept = values > RANK_TOLERANCE * values[-1]
    white = (vectors[:, kept] / np.sqrt(values[kept])).T * scales

    used = statistics.occupied
    shares, vectors = np.linalg.eigh(white @ between @ white.T)  # of the total variance
    shares, basis = shares[::-1].copy(), vectors.T[::-1] @ white
    shares[len(used) - 1 :] = 0.0
    shares[shares <= max(RANK_TOLERANCE * shares[0], 1e-20)] = 0.0
    floored = 1.0 - shares < WITHIN_FLOOR
    # LDA cannot rank directions of equal eigenvalue. Rounding would; we rank them as PCA does.
    for tied in (floored, shares == 0.0):
        basis[tied] = np.linalg.eigh(basis[tied] @ basis[tied].T)[1].T @ basis[tied]
    shares[floored] = 1.0
    loadings = basis[floored] @ total
    variances = np.maximum(1.0 - shares, WITHIN_FLOOR)
    missing = WITHIN_FLOOR * np.eye(len(loadings)) - basis[floored] @ within @ basis[floored].T
    within = within + loadings.T @ missing @ loadings
    basis /= np.sqrt(variances)[:, None]

    counts = statistics.counts[used]
    means = (statistics.sums[used] / counts[:, None] - mean) @ basis.T
    priors = counts / counts.sum()
    return LdaSpace(
        basis, shares / variances, int(floored.sum()), mean, within, total, priors, means
    )


def class_covariances(
    statistics: ClassStatistics,
    matrix: F64,
    within: F64,
    smoothing: float,
    dtype: type = np.float64,
) -> F32 | F64:
    """Return the smoothed (C, p, p) covariances of the occupied classes under `matrix` (p, n)."""
    require_per_class(statistics)
    used = statistics.occupied
    counts = statistics.counts[used]
    covariances: F64 = np.empty((len(used), len(matrix), len(matrix)), dtype)
    for start in range(0, len(used), _BLOCK):
        block = used[start : start + _BLOCK]
        sizes = statistics.counts[block, None, None]
        means = (statistics.sums[block] @ matrix.T)[:, :, None] / sizes
        squares = matrix @ statistics.squares[block] @ matrix.T
        covariances[start : start + _BLOCK] = squares / sizes - means * means.mT
    smooth(covariances, counts, matrix @ within @ matrix.T, smoothing)
    return covariances


def smooth(covariances: F32 | F64, counts: F64, within: F64, smoothing: float) -> None:
    """Move class covariances, or variances, toward the pooled one, in place.

    A class of N frames gives up the share τ / (N + τ) of its covariance, and takes in return
    the average of what all classes gave up. Their weighted mean thus stays `within`, and power
    LDA at m = 1 stays LDA, which shrinking toward Σ_w itself would break.
    """
    if not 0 <= smoothing < np.inf:
        raise InputError(f"smoothing is {smoothing}, but must be a number of frames, 0 or more.")
    priors = counts / counts.sum()
    shares = smoothing / (counts + smoothing)
    mean, given = np.zeros_like(within), np.zeros_like(within)
    for covariance, prior, share in zip(covariances, priors, shares, strict=True):
        mean += prior * covariance
        given += prior * share * covariance
    target = given / (priors @ shares) if smoothing else given
    floor = within - (1 - CLASS_FLOOR) * mean  # with whatever flooring added to `within`
    for covariance, share in zip(covariances, shares, strict=True):
        covariance *= (1 - CLASS_FLOOR) * (1 - share)
        covariance += (1 - CLASS_FLOOR) * share * target + floor


def require_per_class(statistics: ClassStatistics) -> None:
    if not statistics.per_class:
        raise InputError(
            "this needs a covariance for each class, but the statistics hold only pooled scatter. "
            "Gather them with per_class=True."
        )
