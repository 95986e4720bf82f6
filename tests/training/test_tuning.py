import numpy as np

from asrfx.training.tuning import _belief


def test_the_mean_under_the_belief_finds_a_noisy_bowls_bottom_better_than_its_lowest_point():
    rng, steps = np.random.default_rng(0), np.arange(-4, 5)
    by_mean, by_lowest = [], []
    for bottom in rng.uniform(-2, 2, 300):
        luck = np.cumsum(rng.normal(0, 1.5, len(steps)))  # neighbours share most of their errors
        errors = (60 + 0.5 * (steps - bottom) ** 2 + luck).round().astype(int)
        by_mean.append(_belief(errors[None])[0] @ steps - bottom)
        by_lowest.append(steps[errors.argmin()] - bottom)
    assert np.std(by_mean) < 0.85 * np.std(by_lowest)


def test_equal_errors_leave_the_weights_where_they_are():
    np.testing.assert_allclose(_belief(np.full((7, 9), 5)), 1 / 63)
