"""The M-step: Gaussians from their moments, under each model of covariance."""

from dataclasses import replace
from typing import Any

import numpy as np

from asrfx.acoustic.covariances import DiagonalCovariances, FullCovariances, MltCovariances
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.moments import Moments
from asrfx.arrays import F32, F64
from asrfx.errors import InputError
from asrfx.transforms import mlt, mlt_building
from asrfx.transforms.mllt import refine_mllt, variances_under
from asrfx.transforms.statistics import packing

_TOO_FEW_FRAMES = 3.0  # with fewer, a Gaussian keeps its mean and variances
_WEIGHT_FLOOR = 1e-5
_MLLT_SMOOTHING = 1.0  # frames: only enough to keep a small Gaussian's covariance invertible


def variance_floor(moments: Moments, share: float) -> F64:
    """Return that share of each dimension's variance over all frames, as HTK does."""
    variances = moments.pooled().variances()[0]
    if (constant := np.flatnonzero(~(variances > 1e-12))).size:
        raise InputError(
            f"feature {constant[0]} has the same value in every training frame.\n"
            "  Check that the audio is not silent, and that the filters lie below half its rate."
        )
    return share * variances


def update_diagonal(old: Mixtures, moments: Moments, floor: F64) -> Mixtures:
    counts, pdf_counts = moments.counts, old.per_pdf(moments.counts)[old.pdfs]
    weights = np.where(pdf_counts > 0, counts / np.maximum(pdf_counts, 1e-20), old.weights)
    weights = np.maximum(weights, _WEIGHT_FLOOR)
    seen = (counts >= _TOO_FEW_FRAMES)[:, None]
    variances = np.where(seen, moments.variances(), old.marginal_variances())
    return Mixtures(
        old.offsets,
        weights / old.per_pdf(weights)[old.pdfs],
        np.where(seen, moments.means(), old.means),
        DiagonalCovariances(np.maximum(variances, floor)),
    )


def update_shared(diagonal: Mixtures, moments: Moments, floor: F64) -> Mixtures:
    """Give all Gaussians one diagonal covariance: their frames' spread about their own means."""
    spreads = moments.variances() + (moments.means() - diagonal.means) ** 2
    pooled = np.maximum(np.average(spreads, axis=0, weights=moments.counts), floor)
    return replace(diagonal, covariances=DiagonalCovariances(np.tile(pooled, (len(spreads), 1))))


def towards_mllt(covariances: F64, counts: F64, smoothing: float) -> F64:
    """Pool each (dim, dim) with `smoothing` frames of its own diagonal in the MLLT of them all.

    In the features' own basis, that would cost a Gaussian of few frames the correlations that all
    share. Silence has many frames, and would then take the speech in noise.
    """
    rows, columns, _ = packing(covariances.shape[1])
    triangles = np.ascontiguousarray(covariances[:, rows, columns], np.float32)
    start = np.eye(covariances.shape[1])
    matrix, _ = refine_mllt(start, counts / counts.sum(), triangles, iterations=40)
    axes, shares = np.linalg.inv(matrix), smoothing / np.maximum(counts + smoothing, 1e-20)
    smoothed = (axes * (shares[:, None] * variances_under(matrix, triangles))[:, None]) @ axes.T
    smoothed += (1 - shares)[:, None, None] * covariances
    return np.asarray(smoothed, np.float64)


def smoothed_covariances(diagonal: Mixtures, moments: Moments, smoothing: float) -> F64:
    """`diagonal` is what `update_diagonal` made of the same moments, with its floor."""
    triangles = _smoothed_triangles(diagonal, moments, min(smoothing, _MLLT_SMOOTHING), np.float64)
    covariances = np.asarray(triangles.take(packing(moments.dim)[2], axis=1), np.float64)
    return towards_mllt(covariances, moments.counts, smoothing)


def _smoothed_triangles(
    diagonal: Mixtures, moments: Moments, smoothing: float, dtype: type
) -> F32 | F64:
    counts = np.where(moments.counts >= _TOO_FEW_FRAMES, moments.counts, 0.0)
    triangles = moments.triangles(dtype)
    triangles *= (counts / (counts + max(smoothing, 1e-3)))[:, None]
    triangles[:, packing(moments.dim)[2].diagonal()] = diagonal.variances
    return triangles


def update_full(diagonal: Mixtures, moments: Moments, smoothing: float) -> Mixtures:
    covariances = FullCovariances(smoothed_covariances(diagonal, moments, smoothing))
    return replace(diagonal, covariances=covariances)


def update_mllt(diagonal: Mixtures, moments: Moments, floor_share: float) -> tuple[Mixtures, F64]:
    """Return the Gaussians in a rotated space, and the matrix that leads there (Gales 1999)."""
    triangles = _smoothed_triangles(diagonal, moments, _MLLT_SMOOTHING, np.float32)
    priors = moments.counts / moments.counts.sum()
    matrix, _ = refine_mllt(np.eye(moments.dim), priors, triangles, iterations=20)
    if not np.isfinite(matrix).all():
        raise InputError(
            "some features are linear functions of the others, so MLLT has no maximum.\n"
            "  Project them to fewer dimensions first."
        )
    matrix /= np.exp(np.linalg.slogdet(matrix)[1] / len(matrix))  # keeps likelihoods comparable
    variances = variances_under(matrix, triangles)
    floor = floor_share * (matrix @ moments.pooled().covariances()[0] * matrix).sum(axis=1)
    rotated = DiagonalCovariances(np.maximum(variances, floor))
    return replace(diagonal, means=diagonal.means @ matrix.T, covariances=rotated), matrix


def update_mlt(
    old: Mixtures,
    diagonal: Mixtures,
    moments: Moments,
    *,
    smoothing: float,
    n_directions: int,
    bottom_up: bool,
) -> tuple[Mixtures, dict[str, Any]]:
    """Build the pool of directions, or refine the one that `old` has (Goel and Gopinath 2001).

    Also returns the likelihood against the number of directions, when the pool is new.
    """
    counts, covariances = moments.counts, smoothed_covariances(diagonal, moments, smoothing)
    record = {}
    if (
        isinstance(old.covariances, MltCovariances)
        and len(old.covariances.directions) == n_directions
    ):
        start = mlt.DirectionPool(old.covariances.directions, old.covariances.selection)
        pool, _ = mlt.refine(start, counts, covariances, 2)
    else:
        build = mlt_building.build_bottom_up if bottom_up else mlt_building.build_top_down
        pool, record["directions_curve"] = build(counts, covariances, n_directions)
    variances = mlt.variances(pool, covariances)
    structured = MltCovariances(pool.directions, pool.selection, variances)
    return replace(diagonal, covariances=structured), record
