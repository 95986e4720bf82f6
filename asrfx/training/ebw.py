"""The extended Baum-Welch update (Povey 2003), for diagonal, MLT and full covariances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from asrfx.acoustic.covariances import FullCovariances, MltCovariances
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.moments import Moments
from asrfx.arrays import F64
from asrfx.training.lattice_statistics import LatticeStatistics
from asrfx.transforms.mlt import blocks

_WEIGHT_PRIOR = 10.0  # frames for each state
_WEIGHT_SWEEPS = 50
_WEIGHT_FLOOR = 1e-5


@dataclass(frozen=True)
class Step:
    """How far an update goes."""

    e: float
    tau: float  # I-smoothing: frames of the ML estimate, or else of the current Gaussian
    towards: Literal["ml", "previous"]
    damping: float = 0.0  # frames of the current Gaussian, which only shorten the step
    smoothing: float = 0.0  # frames of the current covariance, that a full ML estimate is given


class _Pull(NamedTuple):
    """The statistics of some of the Gaussians."""

    gradient: Moments  # numerator less denominator
    reference: Moments
    least_d: F64  # E times the denominator count


def update(
    old: Mixtures, statistics: LatticeStatistics[Moments], step: Step, floor: F64
) -> Mixtures:
    """Return the next Gaussians. `floor` is (dim,). MLT keeps its directions."""
    numerator, denominator, kind = statistics.numerator, statistics.denominator, old.covariances
    gradient = replace(numerator, table=numerator.table - denominator.table)
    means, spreads = [], []
    for part in blocks(old.n_gaussians, old.dim**2):
        least_d = step.e * denominator.counts[part]
        pull = _Pull(gradient.select(part), statistics.reference.select(part), least_d)
        if isinstance(kind, FullCovariances):
            new = _full(old.means[part], kind.covariances[part], pull, step, floor)
        elif isinstance(kind, MltCovariances):
            bases = kind.directions[kind.selection[part]]
            new = _along(bases, old.means[part], kind.variances[part], pull, step, floor)
        else:
            new = _diagonal(old.means[part], kind.variances[part], pull, step, floor)
        means.append(new[0])
        spreads.append(new[1])
    if isinstance(kind, FullCovariances):
        kind = FullCovariances(np.concatenate(spreads))
    else:
        kind = replace(kind, variances=np.concatenate(spreads))
    weights = _weights(old, numerator.counts, denominator.counts)
    return Mixtures(old.offsets, weights, np.concatenate(means), kind)


def _diagonal(means: F64, variances: F64, pull: _Pull, step: Step, floor: F64) -> tuple[F64, F64]:
    (n, dim), (gradient, reference, _) = means.shape, pull
    # One frame's worth of each Gaussian as it stands: 1, μ and σ² + μ².
    prior = current = np.column_stack([np.ones(n), means, variances + means**2])
    if step.towards == "ml":
        prior = (reference.table + current) / (reference.counts[:, None] + 1)
    net = Moments(gradient.table + step.tau * prior, dim)

    # The new variance is positive once D passes the larger root of σ² D² + b D + c, in every
    # dimension. Each Gaussian takes twice that, or E times its denominator count if more.
    counts = net.counts[:, None]
    b = net.squares + counts * current[:, 1 + dim :] - 2 * net.sums * means
    c = net.squares * counts - net.sums**2
    roots = (np.sqrt(np.maximum(b * b - 4 * variances * c, 0.0)) - b) / (2 * variances)
    d = np.maximum(np.maximum(2 * roots.max(axis=1), pull.least_d), 1e-3)
    moved = Moments(net.table + (d + step.damping)[:, None] * current, dim)
    new = moved.means(), np.maximum(moved.variances(), floor)

    def fit(means: F64, variances: F64) -> F64:
        counts = gradient.counts[:, None]
        scatter = gradient.squares - 2 * gradient.sums * means + counts * means**2
        return -(counts * np.log(variances) + scatter / variances).sum(axis=1)

    return _unless_past(step, fit, (means, variances), new)


def _along(
    bases: F64, means: F64, variances: F64, pull: _Pull, step: Step, floor: F64
) -> tuple[F64, F64]:
    """Each Gaussian is diagonal in its own basis, (n, dim, dim), so it is updated there."""

    def own(moments: Moments) -> Moments:
        squares = (bases @ moments.products() * bases).sum(axis=2)
        sums = np.einsum("gij,gj->gi", bases, moments.sums)
        return Moments(np.column_stack([moments.counts, sums, squares]), moments.dim)

    # Correlated features may truly vary less along a direction than their floors would allow.
    floor = np.minimum(bases**2 @ floor, variances)
    start = np.einsum("gij,gj->gi", bases, means)
    pull = _Pull(own(pull.gradient), own(pull.reference), pull.least_d)
    moved, variances = _diagonal(start, variances, pull, step, floor)
    return means + np.linalg.solve(bases, (moved - start)[..., None])[..., 0], variances


def _full(means: F64, covariances: F64, pull: _Pull, step: Step, floor: F64) -> tuple[F64, F64]:
    """Works on the (n, 1 + dim, 1 + dim) sums of z zᵀ, where z is [1, x]."""
    gradient, reference, _ = pull
    eye, signed = np.eye(means.shape[1]), _bordered(gradient)
    prior = current = _one_frame(means, covariances)
    if step.towards == "ml":
        centres, spreads = _gaussians(_bordered(reference) + current)
        kept = ((reference.counts + 1) / (reference.counts + 1 + step.smoothing))[:, None, None]
        prior = _one_frame(centres, kept * spreads + (1 - kept) * covariances)
    net = signed + step.tau * prior

    # The new covariance is positive definite just when net + D current is.
    whitening = np.linalg.inv(np.linalg.cholesky(current))
    roots = -np.linalg.eigvalsh(whitening @ net @ whitening.mT)[:, 0]
    d = np.maximum(np.maximum(2 * roots, pull.least_d), 1e-3)
    centres, spreads = _gaussians(net + (d + step.damping)[:, None, None] * current)
    spreads += np.maximum(floor - np.einsum("gii->gi", spreads), 0.0)[:, None] * eye

    def fit(means: F64, covariances: F64) -> F64:
        # zᵀ M⁻¹ z is 1 + (x - μ)ᵀ Σ⁻¹ (x - μ), and det M is det Σ.
        frame = _one_frame(means, covariances)
        scatter = np.einsum("gii->g", np.linalg.solve(frame, signed))
        return -(gradient.counts * np.linalg.slogdet(frame)[1] + scatter)

    return _unless_past(step, fit, (means, covariances), (centres, spreads))


def _bordered(moments: Moments) -> F64:
    return _with_border(moments.counts, moments.sums, moments.products())


def _one_frame(means: F64, covariances: F64) -> F64:
    products = covariances + means[:, :, None] * means[:, None, :]
    return _with_border(np.ones(len(means)), means, products)


def _with_border(counts: F64, sums: F64, products: F64) -> F64:
    return np.block([[counts[:, None, None], sums[:, None]], [sums[..., None], products]])


def _gaussians(bordered: F64) -> tuple[F64, F64]:
    averages = bordered / bordered[:, :1, :1]
    means = averages[:, 0, 1:]
    return means, averages[:, 1:, 1:] - means[:, :, None] * means[:, None, :]


def _unless_past(
    step: Step, fit: Callable[[F64, F64], F64], old: tuple[F64, F64], new: tuple[F64, F64]
) -> tuple[F64, F64]:
    """Keep the Gaussians that are already past the balance of the criterion and an ML prior.

    D counts only the errors that remain, so it vanishes as they are mended. The prior would then
    undo the last step whole, and bring them back. `fit` is of the criterion's own statistics.
    """
    if step.towards == "ml":
        stays = ~(fit(*new) > fit(*old))
        new[0][stays], new[1][stays] = old[0][stays], old[1][stays]
    return new


def _weights(old: Mixtures, numerator: F64, denominator: F64) -> F64:
    """Maximise Σ γ_num log w - γ_den w / w_old within each state, by Povey's iteration."""
    numerator = numerator + _WEIGHT_PRIOR * old.weights
    pressure = denominator / old.weights
    slack = np.maximum.reduceat(pressure, old.offsets[:-1])[old.pdfs] - pressure
    weights = old.weights
    for _ in range(_WEIGHT_SWEEPS):
        weights = numerator + slack * weights
        weights = np.maximum(weights / old.per_pdf(weights)[old.pdfs], _WEIGHT_FLOOR)
    return weights / old.per_pdf(weights)[old.pdfs]
