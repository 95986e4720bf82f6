"""How well a predictor ranks systems, allowing for the luck of speakers and of training."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from asrfx.arrays import F64
from asrfx.scoring import crossed

_RESAMPLES = 2_000


def rank_correlation(x: F64, y: F64) -> F64:
    """Spearman's ρ along the last axis. It is 0 where either has no order."""
    return np.asarray((_unit_ranks(x) * _unit_ranks(y)).sum(-1))


def correlation_interval(
    predictor: F64, tables: Sequence[F64], tokens: F64, level: float
) -> tuple[float, float]:
    """Return an interval for Spearman's ρ between `predictor` and the systems' true error rates.

    Each system has a table of errors, (n_repeats, n_speakers). Speakers are resampled, and each
    system is given fresh luck in training, as large as the repeats show it to be.
    """
    from scipy.special import chdtri

    generator, n, k = np.random.default_rng(0), len(tokens), len(tables)
    means = np.array([table.mean(0) for table in tables])  # (n_systems, n_speakers)
    rates = means.sum(1) / max(tokens.sum(), 1.0)
    draws = generator.multinomial(n, np.full(n, 1 / n), _RESAMPLES)
    resampled = draws @ means.T / np.maximum(draws @ tokens, 1.0)[:, None]
    if noises := [(len(t), crossed.seed_noise(t, tokens)) for t in tables if len(t) > 1]:
        # Of one repeat, pooled over the systems. Resampling speakers has covered the interaction.
        variance = max(fmean(r * (one.variance - one.interaction) for r, one in noises), 0.0)
        freedom = sum(one.freedom for _, one in noises)
        scale = freedom / generator.chisquare(freedom, (_RESAMPLES, 1))
        luck = generator.standard_normal((_RESAMPLES, k))
        resampled += luck * np.sqrt(scale * variance / [len(table) for table in tables])
    low, high = np.quantile(rank_correlation(predictor, resampled), [level / 2, 1 - level / 2])
    # Noise pulls any correlation towards 0, and a resample holds it twice. That is no evidence
    # against the predictor, so the upper end is raised by as much as noise could have cost.
    noise = (resampled - rates).var(1, ddof=1).mean() * chdtri(k - 1, level) / (k - 1)
    if (seen := rates.var(ddof=1)) <= noise:
        return float(low), 1.0
    return float(low), float(min(max(high, high * np.sqrt((seen + noise) / (seen - noise))), 1.0))


def _unit_ranks(values: F64) -> F64:
    """Ranks along the last axis, centred and of unit length. Ties share a rank."""
    each = np.moveaxis(values, -1, 0)
    ranks = np.stack([np.sign(one[..., None] - values).sum(-1) for one in each], -1)
    return np.asarray(ranks / np.maximum(np.linalg.norm(ranks, axis=-1, keepdims=True), 1.0))
