import numpy as np
import pytest
from scipy.stats import spearmanr

from asrfx.scoring.ranks import correlation_interval, rank_correlation


def test_correlation_agrees_with_scipy_under_ties():
    x, y = np.random.default_rng(0).integers(5, size=(2, 12)).astype(float)
    assert rank_correlation(x, y) == pytest.approx(spearmanr(x, y).statistic)


def intervals(truth, trials=60):
    """For a predictor that rises, of systems whose retrainings spread by one point."""
    generator, tokens = np.random.default_rng(0), np.full(20, 500)
    for _ in range(trials):
        rates = 0.2 + 0.01 * (truth[:, None, None] + generator.standard_normal((len(truth), 3, 1)))
        tables = list(generator.binomial(tokens, rates).astype(float))
        yield correlation_interval(np.arange(len(truth)), tables, tokens.astype(float), 0.05)


@pytest.mark.parametrize("step", [0.001, 0.1, 0.3])
def test_noise_is_no_evidence_against_a_perfect_predictor(step):
    assert np.mean([high < 0.5 for _, high in intervals(step * np.arange(10))]) <= 0.05


def test_luck_is_no_evidence_for_a_useless_one_and_a_clear_order_is_found():
    assert np.mean([low > 0.5 for low, _ in intervals(np.zeros(10))]) <= 0.05
    assert all(low > 0.5 for low, _ in intervals(np.arange(10.0), 10))
    assert all(high < 0.5 for _, high in intervals(-np.arange(10.0), 10))
