import numpy as np
import pytest
from sklearn.mixture import GaussianMixture
from toy import random_mixtures

from asrfx.acoustic import maximisation, splitting
from asrfx.acoustic.mixtures import Mixtures
from asrfx.acoustic.moments import Moments
from asrfx.acoustic.scorers.gmm import Posteriors


def one_density(mixtures, frames, full):
    rows = np.arange(len(frames), dtype=np.int32)
    states = Posteriors(rows, rows * 0, np.ones(len(rows), np.float32))
    scorer = mixtures.scorer
    shared, _ = scorer.component_posteriors(scorer.expand(frames), states, threshold=0.0)
    return Moments.gather(frames, shared, mixtures.n_gaussians, full)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("full", [False, True])
def test_one_em_step_matches_scikit_learn(full):
    rng = np.random.default_rng(0)
    old = splitting.split(random_mixtures(rng, 1), np.array([4]), rng)
    frames = (rng.normal(size=(600, 3)) @ rng.normal(size=(3, 3))).astype(np.float32)
    precisions = np.linalg.inv(old.covariances.matrices()) if full else 1 / old.variances
    reference = GaussianMixture(
        4, covariance_type="full" if full else "diag", max_iter=1, reg_covar=0,
        weights_init=old.weights, means_init=old.means, precisions_init=precisions,
    ).fit(frames.astype(float))  # fmt: skip
    moments = one_density(old, frames, full)
    new = maximisation.update_diagonal(old, moments, np.zeros(3))
    found = (
        maximisation.update_full(new, moments, 0.0).covariances.matrices()
        if full
        else new.variances
    )
    np.testing.assert_allclose(new.weights, reference.weights_, atol=1e-5)
    np.testing.assert_allclose(new.means, reference.means_, atol=1e-4)
    np.testing.assert_allclose(found, reference.covariances_, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_takes_no_correlation_that_all_gaussians_share(seed):
    rng = np.random.default_rng(seed)
    axes, counts = rng.normal(size=(4, 4)), rng.uniform(5, 500, 30)
    shared = (axes * rng.lognormal(size=(30, 1, 4))) @ axes.T
    np.testing.assert_allclose(maximisation.towards_mllt(shared, counts, 100), shared, 0.02, 0.02)

    # One Gaussian's own correlation keeps the share of its frames.
    own, counts[0] = axes[:, [0]] @ axes[:, [1]].T, 1e-2
    mixed = shared.copy()
    mixed[0] += 0.05 * (own + own.T)
    found = maximisation.towards_mllt(mixed, counts, 3e-2)[0] - shared[0]
    np.testing.assert_allclose(found, 0.25 * (mixed[0] - shared[0]), atol=0.005)


def test_starved_gaussians_keep_their_parameters_and_constant_frames_meet_the_floor():
    old = random_mixtures(np.random.default_rng(1), 3, largest=1)
    moments = one_density(old, np.ones((50, 3), np.float32), False)
    new = maximisation.update_diagonal(old, moments, np.full(3, 0.1))
    np.testing.assert_allclose(new.variances[0], 0.1)
    np.testing.assert_array_equal(new.means[1:], old.means[1:])
    np.testing.assert_array_equal(new.weights, 1.0)


def test_splitting_keeps_each_density_s_mass_and_mean():
    old = random_mixtures(np.random.default_rng(2), 5)
    new = splitting.split(old, np.array([1, 7, 3, 4, 16]), np.random.default_rng(0))
    assert (
        np.diff(new.offsets).tolist() == np.maximum([1, 7, 3, 4, 16], np.diff(old.offsets)).tolist()
    )
    np.testing.assert_allclose(new.per_pdf(new.weights), 1.0)
    centres = [m.per_pdf(m.weights[:, None] * m.means) for m in (old, new)]
    np.testing.assert_allclose(*centres, atol=1e-12)


def test_gaussians_are_shared_out_within_the_total_and_the_data():
    occupancies = np.array([0.0, 45.0, 1000.0, 16000.0])
    assert splitting.sizes_for_total(occupancies, 33, 20).tolist() == [1, 2, 10, 20]
    assert splitting.sizes_for_total(occupancies, 10**6, 20).tolist() == [1, 2, 50, 800]
    assert splitting.sizes_for_each(occupancies, 8, 20).tolist() == [1, 2, 8, 8]


def test_a_gaussian_is_cut_across_its_leading_axis_with_a_little_luck():
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(3000, 5)) @ rng.normal(size=(5, 5)) + 7).astype(np.float32)
    moments = Moments.gather(frames, Posteriors.whole(len(frames)), 1, full=True)
    whole = Mixtures.single(moments.means(), moments.variances())
    values, vectors = np.linalg.eigh(np.corrcoef(frames.T))
    expected = 1.2 * np.sqrt(values[-1]) * vectors[:, -1] * frames.std(axis=0)
    for seed in (1, 2):
        halves = splitting.split(whole, np.array([2]), np.random.default_rng(seed), moments)
        [gap] = np.diff(halves.means, axis=0)
        luck = (gap * np.sign(gap @ expected) - expected) / frames.std(axis=0)
        np.testing.assert_allclose(abs(luck), 0.1, atol=1e-3)


def test_moments_under_a_matrix_are_those_of_the_frames_under_it():
    rng = np.random.default_rng(0)
    frames, matrix = rng.normal(2, 1, (50, 4)), rng.normal(size=(4, 4))
    before, after = (
        Moments.gather(x, Posteriors.whole(50), 1, full=True) for x in (frames, frames @ matrix.T)
    )
    np.testing.assert_allclose(before.transformed(matrix).table, after.table, atol=1e-3)


def test_a_shared_variance_is_the_spread_about_each_frames_own_mean():
    rng = np.random.default_rng(0)
    frames, labels = rng.normal(size=(90, 3)).astype(np.float32), np.arange(90) // 40
    hard = Posteriors.whole(90)._replace(targets=labels.astype(np.int32))
    moments = Moments.gather(frames, hard, 3)
    own = Mixtures.single(moments.means(), moments.variances())
    shared = maximisation.update_shared(own, moments, np.zeros(3))
    expected = ((frames - own.means[labels]) ** 2).mean(axis=0)
    np.testing.assert_allclose(shared.variances, [expected] * 3)
