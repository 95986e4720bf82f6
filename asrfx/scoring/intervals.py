"""Confidence intervals and paired tests. Speakers, not words, are the independent units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from asrfx.arrays import F64

_BATCHES, _BATCH = 10, 1_000  # resamples, drawn in batches to bound memory
_EXACT_SPEAKERS = 14  # up to here, every pattern of swaps is counted
_Z = 1.959964  # the normal distribution's 97.5th percentile


@dataclass(frozen=True)
class PairedResult:
    difference: float  # the error rate of A minus that of B, in points
    low: float  # its 95% interval
    high: float
    p_value: float  # two-sided


def bootstrap_interval(errors: ArrayLike, tokens: ArrayLike) -> tuple[float, float]:
    """Return a 95% interval for the error rate, in percent, from counts per speaker.

    It is the bootstrap over speakers of Bisani and Ney (2004), widened when they are few. It
    always covers Wilson's (1927) interval for independent words, which is all that remains with
    one speaker or no errors.
    """
    errors, tokens = _per_speaker(errors, tokens)
    n = max(tokens.sum(), 1.0)
    rate = errors.sum() / n
    low, high = _resampled_interval(errors, tokens)
    share = min(rate, 1.0)  # insertions can take the rate above 1
    centre = rate - share + (share * n + _Z**2 / 2) / (n + _Z**2)
    radius = _Z * math.sqrt(n * share * (1 - share) + _Z**2 / 4) / (n + _Z**2)
    high = max(high, centre + radius)
    if (errors <= tokens).all():
        high = min(high, 1.0)
    return float(100 * max(0.0, min(low, centre - radius))), float(100 * high)


def paired_test(errors_a: ArrayLike, errors_b: ArrayLike, tokens: ArrayLike) -> PairedResult:
    """Compare two systems on the same speakers, from counts per speaker.

    The p-value is the share of ways to swap the systems within speakers that give as large a
    difference. That holds its level for any number of speakers n, and so is never below
    2 / 2**n: fewer than six speakers cannot show a difference at 5%. Judge by it, since the
    bootstrap interval is approximate.
    """
    errors_a, errors_b, tokens = _per_speaker(errors_a, errors_b, tokens)
    gaps, n = errors_a - errors_b, max(tokens.sum(), 1.0)
    difference = gaps.sum() / n
    low, high = _resampled_interval(gaps, tokens)
    # Speakers can agree by chance. The systems differ on at least sum |gap| words, which alone
    # gives this much noise; one speaker says nothing about how far the errors overlap.
    differing = np.abs(gaps).sum() if len(gaps) > 1 else (errors_a + errors_b).sum()
    radius = _Z * math.sqrt(differing) / n
    low, high = min(low, difference - radius), max(high, difference + radius)
    return PairedResult(float(100 * difference), float(100 * low), float(100 * high), _swap_p(gaps))


def holm(p_values: Sequence[float] | F64) -> list[float]:
    """Adjust p-values for the number of comparisons (Holm, 1979), keeping their order."""
    values = np.asarray(p_values, np.float64)
    order = np.argsort(values, kind="stable")
    adjusted = np.empty_like(values)
    adjusted[order] = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
    return np.minimum(adjusted, 1.0).tolist()


def _per_speaker(*counts: ArrayLike) -> list[F64]:
    arrays = [np.asarray(values, np.float64) for values in counts]
    shapes = {array.shape for array in arrays}
    if len(shapes) > 1 or arrays[0].ndim != 1 or not arrays[0].size:
        raise ValueError(f"expected one count per speaker in each array, got shapes {shapes}")
    return arrays


def _resampled_interval(counts: F64, tokens: F64) -> tuple[float, float]:
    """Return the bootstrap's percentile interval for sum(counts) / sum(tokens).

    With few speakers that is too narrow, so it is extended to cover Student's t interval.
    """
    from scipy.special import stdtrit

    n, rate = len(counts), counts.sum() / max(tokens.sum(), 1.0)
    if n == 1:
        return rate, rate
    generator = np.random.default_rng(0)
    draws = (generator.integers(n, size=(_BATCH, n)) for _ in range(_BATCHES))
    rates = np.concatenate([counts[d].sum(1) / np.maximum(tokens[d].sum(1), 1) for d in draws])
    low, high = np.quantile(rates, [0.025, 0.975])
    radius = stdtrit(n - 1, 0.975) * rates.std() * math.sqrt(n / (n - 1))
    return min(low, rate - radius), max(high, rate + radius)


def _swap_p(gaps: F64) -> float:
    gaps = gaps[gaps != 0]
    n, observed = len(gaps), abs(gaps.sum()) - 1e-9
    if n <= _EXACT_SPEAKERS:
        signs = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
        return float(np.mean(np.abs(signs @ gaps) >= observed))
    generator = np.random.default_rng(0)
    draws = (1 - 2 * generator.integers(2, size=(_BATCH, n)) for _ in range(_BATCHES))
    as_large = sum(int(np.sum(np.abs(signs @ gaps) >= observed)) for signs in draws)
    return (as_large + 1) / (_BATCHES * _BATCH + 1)  # the observed pattern counts too
