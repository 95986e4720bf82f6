"""Extended Baum-Welch over lattices (Povey 2003): statistics, I-smoothing and the update."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from asrfx.acoustic.covariances import DiagonalCovariances
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.model import AcousticModel
from asrfx.acoustic.scorer import Posteriors
from asrfx.arrays import F64
from asrfx.search.rescoring import SegmentScorer
from asrfx.training import lattices
from asrfx.training.criteria import Criterion
from asrfx.training.data import Batch, Shards
from asrfx.training.statistics import Moments

_UNOPPOSED = 1 - 1e-4  # a reference state's net occupancy
_WEIGHT_PRIOR = 10.0  # frames for each state
_WEIGHT_SWEEPS = 50
_WEIGHT_FLOOR = 1e-5


@dataclass(eq=False)
class LatticeStatistics:
    """Occupancies that are both for and against a state on one frame cancel before they count."""

    numerator: Moments
    denominator: Moments
    reference: Moments  # the maximum-likelihood statistics
    value: float = 0.0
    size: int = 0
    n_inexact: int = 0  # lattices too rich for the exact accuracy's limit
    inexact_size: float = 0.0  # their sizes, each times the probability of the paths concerned

    def __iadd__(self, other: "LatticeStatistics") -> Self:
        self.numerator += other.numerator
        self.denominator += other.denominator
        self.reference += other.reference
        self.value += other.value
        self.size += other.size
        self.n_inexact += other.n_inexact
        self.inexact_size += other.inexact_size
        return self

    @property
    def criterion(self) -> float:
        return self.value / max(self.size, 1)


def gather(model: AcousticModel, criterion: Criterion, shards: Shards) -> LatticeStatistics:
    """One pass over the attached lattices."""
    return shards.sum(partial(_gather, model, criterion))


def _gather(model: AcousticModel, criterion: Criterion, batch: Batch) -> LatticeStatistics:
    hmms, frames = model.hmms, batch.frames(model.pipeline)
    scorer, n_gaussians = hmms.mixtures.scorer, hmms.mixtures.n_gaussians
    expanded, segments = scorer.expand(frames), SegmentScorer(hmms)
    signed: list[Posteriors] = []
    right: list[Posteriors] = []
    evaluations = []
    for utterance, lattice, reference in lattices.unpack(batch.attachments["lattices"]):
        start, end = batch.offsets[utterance : utterance + 2].tolist()
        scores = segments.score(lattice, expanded[start:end])
        evaluations.append(criterion(hmms, lattice, reference, scores))
        on_path = np.bincount(lattice.arc_segments[reference], minlength=len(scores)).astype(
            np.float64
        )
        for found, weights in ((signed, evaluations[-1].occupancies), (right, on_path)):
            states = segments.occupancy(weights)
            found.append(states._replace(frames=states.frames + start))

    net = Posteriors.join(signed)
    if criterion.drop_frames and criterion.kind == "mmi":
        # No competitor shares the reference's state there. That mostly means a wrong transcript or
        # a thin lattice, and yet such frames would pull the hardest (Veselý et al. 2013).
        dropped = np.zeros(len(frames), np.bool_)
        dropped[net.frames[net.weights > _UNOPPOSED]] = True
        net = net.select(~dropped[net.frames])

    def moments(states: Posteriors, sign: int) -> Moments:
        states = states._replace(weights=states.weights * np.float32(sign))
        states = states.select(states.weights > 0)
        return Moments.gather(frames, scorer.component_posteriors(expanded, states)[0], n_gaussians)

    return LatticeStatistics(
        moments(net, 1),
        moments(net, -1),
        moments(Posteriors.join(right), 1),
        sum(one.value for one in evaluations),
        sum(one.size for one in evaluations),
        sum(one.inexact > 0 for one in evaluations),
        sum(one.inexact * one.size for one in evaluations),
    )


def update(
    old: Mixtures,
    statistics: LatticeStatistics,
    e: float,
    tau: float,
    towards: Literal["ml", "previous"],
    floor: F64,
    damping: float = 0.0,
) -> Mixtures:
    """I-smoothing adds `tau` frames of the ML estimate, or else of the current Gaussian.

    `damping` adds that many frames of the current Gaussian, which only shortens the step.
    """
    numerator, denominator, dim = statistics.numerator, statistics.denominator, old.dim
    # One frame's worth of each Gaussian as it stands: 1, μ and σ² + μ².
    current = np.column_stack([np.ones(old.n_gaussians), old.means, old.variances + old.means**2])
    prior = current
    if towards == "ml":
        prior = (statistics.reference.table + current) / (statistics.reference.counts[:, None] + 1)
    net = Moments(numerator.table + tau * prior - denominator.table, dim)

    # The new variance is positive once D passes the larger root of σ² D² + b D + c, in every
    # dimension. Each Gaussian takes twice that, or E times its denominator count if more.
    counts = net.counts[:, None]
    b = net.squares + counts * current[:, 1 + dim :] - 2 * net.sums * old.means
    c = net.squares * counts - net.sums**2
    roots = (np.sqrt(np.maximum(b * b - 4 * old.variances * c, 0.0)) - b) / (2 * old.variances)
    d = np.maximum(np.maximum(2 * roots.max(axis=1), e * denominator.counts), 1e-3)
    new = Moments(net.table + (d + damping)[:, None] * current, dim)
    means, variances = new.means(), np.maximum(new.variances(), floor)
    if towards == "ml":
        # D counts only the errors that remain, so it vanishes as they are mended. The prior would
        # then undo the last step whole, and bring them back. A Gaussian that is already past the
        # balance of the two stays where it is.
        gradient = Moments(numerator.table - denominator.table, dim)
        gains = _fit(gradient, means, variances) - _fit(gradient, old.means, old.variances)
        moves = (gains > 0)[:, None]
        means = np.where(moves, means, old.means)
        variances = np.where(moves, variances, old.variances)
    weights = _weights(old, numerator.counts, denominator.counts)
    return Mixtures(old.offsets, weights, means, DiagonalCovariances(variances))


def _fit(moments: Moments, means: F64, variances: F64) -> F64:
    """Each Gaussian's weighted log-likelihood of its moments, less a constant."""
    counts = moments.counts[:, None]
    scatter = moments.squares - 2 * moments.sums * means + counts * means**2
    return -0.5 * (counts * np.log(variances) + scatter / variances).sum(axis=1)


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
