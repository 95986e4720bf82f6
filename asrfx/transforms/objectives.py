"""What the iterative projections maximise, as functions of the projected classes.

Each returns its value and its partial derivatives. `fitting.py` projects the classes and applies
the chain rule, so that a class's n × n covariance is multiplied once per evaluation.
"""

from typing import NamedTuple

import numpy as np

from asrfx.arrays import F64


class Projected(NamedTuple):
    """Classes under a (p, n) matrix B."""

    priors: F64  # (C,)
    means: F64  # (C, p), centred
    covariances: F64  # (C, p, p), or their (C, p) diagonals
    within: F64  # (p, p) B Σ_w Bᵀ


class Partials(NamedTuple):
    """An objective's value, and its derivative by each field of `Projected`."""

    value: float
    means: F64
    covariances: F64
    within: F64 | None = None


def power_lda(classes: Projected, m: float = 0.0, numerator: str = "total") -> Partials:
    """log|Σ_n| - log|(Σ_k P_k Σ_k^m)^(1/m)|: Sakai (20), or (28) for diagonal covariances.

    At m = 0 this is HDA or DHDA (23), and with Σ_t as Σ_n the HLDA likelihood (17).
    """
    priors, means, covariances, within = classes
    weighted = priors[:, None] * means
    scatter = weighted.T @ means + (within if numerator == "total" else 0.0)
    inverse = np.linalg.inv(scatter).astype(np.float64)
    log_mean = _log_power_mean if covariances.ndim == 2 else _log_matrix_power_mean
    denominator, slopes = log_mean(priors, covariances, m)
    value = float(np.linalg.slogdet(scatter)[1] - denominator)
    return Partials(
        value, 2 * weighted @ inverse, -slopes, inverse if numerator == "total" else None
    )


def _log_power_mean(priors: F64, variances: F64, m: float) -> tuple[float, F64]:
    logs = np.log(variances)
    if abs(m) < 1e-12:
        return (priors @ logs).sum(), priors[:, None] / variances
    # Factoring out the dominant class prevents overflow; expm1 keeps precision as m nears 0.
    peak = logs.max(axis=0) if m > 0 else logs.min(axis=0)
    exponents = m * (logs - peak)
    powers = np.exp(exponents)
    mean = priors @ powers
    log_mean = np.log1p(priors @ np.expm1(exponents)) if abs(m) < 0.1 else np.log(mean)
    return (peak + log_mean / m).sum(), priors[:, None] * powers / (mean * variances)


def _log_matrix_power_mean(priors: F64, covariances: F64, m: float) -> tuple[float, F64]:
    weights, order = priors[:, None, None], abs(int(m))
    if order == 0:
        return priors @ np.linalg.slogdet(covariances)[1], weights * np.linalg.inv(covariances)
    base = covariances if m > 0 else np.linalg.inv(covariances)
    mean = np.tensordot(priors, np.linalg.matrix_power(base, order), 1)
    # Sakai (27): the sum over j of baseʲ mean⁻¹ base^(order - 1 - j), by Horner's rule.
    slopes = term = np.linalg.inv(mean)
    for _ in range(order - 1):
        term = term @ base
        slopes = base @ slopes + term
    if m < 0:
        slopes = base @ slopes @ base
    return 2 * np.log(np.diag(np.linalg.cholesky(mean))).sum() / m, weights * slopes / order


def divergence(classes: Projected) -> Partials:
    """The logarithm of the mean symmetric divergence over all pairs of classes: Saon (7)."""
    _, means, covariances, _ = classes
    c, p = means.shape
    means = means - means.mean(axis=0)  # this objective weighs all classes alike
    # With the term j = i, which adds p, Saon's S_i is `shared` + C μ_i μ_iᵀ.
    shared, precisions = covariances.sum(axis=0) + means.T @ means, np.linalg.inv(covariances)
    summed, pulls = precisions.sum(axis=0), np.einsum("kij,kj->ki", precisions, means)
    total = np.vdot(summed, shared) + c * np.vdot(pulls, means) - c * c * p
    total = max(total, 1e-12 * c * c)  # identical classes
    by_covariances = (
        summed - precisions @ shared @ precisions - c * pulls[:, :, None] * pulls[:, None, :]
    )
    by_means = 2 * (means @ summed + c * pulls - pulls.sum(axis=0))
    return Partials(float(np.log(total / (c * (c - 1)))), by_means / total, by_covariances / total)
