"""The update of MLT and full covariances, against the diagonal one and the textbook formula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from toy import random_mixtures

from asrfx.acoustic.covariances import FullCovariances, MltCovariances
from asrfx.acoustic.moments import Moments
from asrfx.acoustic.scorers.gmm import Posteriors
from asrfx.training import ebw
from asrfx.training.lattice_statistics import LatticeStatistics

STEPS = [ebw.Step(2.0, 5.0, "ml", 3.0), ebw.Step(2.0, 5.0, "previous"), ebw.Step(0.01, 0.0, "ml")]


def make(seed, dim=3):
    """Return Gaussians, frames, and (3, n_frames, n_gaussians) weights: for, against, and ML."""
    rng = np.random.default_rng(seed)
    old, frames = random_mixtures(rng, 4, dim), rng.normal(size=(40, dim)).astype(np.float32)
    return old, frames, (rng.random((3, 40, old.n_gaussians)) ** 6).astype(np.float32)


def statistics(frames, weights, full):
    rows, targets = np.indices(weights.shape[1:], np.int32).reshape(2, -1)
    entries = (Posteriors(rows, targets, one.ravel()) for one in weights)
    return LatticeStatistics(*(Moments.gather(frames, e, weights.shape[2], full) for e in entries))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", STEPS)
def test_mlt_is_the_diagonal_update_in_each_gaussians_own_basis(step, seed):
    old, frames, weights = make(seed)
    rng = np.random.default_rng(seed)
    pool = rng.normal(size=(6, 3))
    chosen = np.array([rng.permutation(6)[:3] for _ in old.means])
    start = replace(old, covariances=MltCovariances(pool, chosen, old.variances))
    new = ebw.update(start, statistics(frames, weights, True), step, np.zeros(3))
    for g, basis in enumerate(pool[chosen]):
        turned = statistics(frames @ basis.T, weights, False)
        own = ebw.update(replace(old, means=old.means @ basis.T), turned, step, np.zeros(3))
        np.testing.assert_allclose(basis @ new.means[g], own.means[g], atol=1e-4)
        np.testing.assert_allclose(new.covariances.variances[g], own.variances[g], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", STEPS)
def test_in_one_dimension_full_is_diagonal(step, seed):
    (old, frames, weights), floor = make(seed, dim=1), np.full(1, 0.8)
    start = replace(old, covariances=FullCovariances(old.covariances.matrices()))
    new = ebw.update(start, statistics(frames, weights, True), step, floor)
    expected = ebw.update(old, statistics(frames, weights, False), step, floor)
    np.testing.assert_allclose(new.means, expected.means, atol=1e-5)
    np.testing.assert_allclose(new.marginal_variances(), expected.variances, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("e", [0.01, 5.0])
def test_full_takes_twice_the_d_that_keeps_it_positive_definite(e, seed):
    old, frames, weights = make(seed)
    weights[1] *= 3  # so that without D nothing is positive
    start = replace(old, covariances=FullCovariances(old.covariances.matrices()))
    step = ebw.Step(e, 0.0, "previous")
    new = ebw.update(start, statistics(frames, weights, True), step, np.zeros(3))
    for g, net in enumerate((weights[0] - weights[1]).T.astype(float)):

        def moved(d, net=net, mean=old.means[g], variances=old.variances[g]):
            centre = (net @ frames + d * mean) / (net.sum() + d)
            squares = frames.T * net @ frames + d * (np.diag(variances) + np.outer(mean, mean))
            return centre, squares / (net.sum() + d) - np.outer(centre, centre)

        root = brentq(lambda d: np.linalg.eigvalsh(moved(d)[1])[0], 1e-6 - net.sum(), 1e4)
        mean, covariance = moved(max(2 * root, e * weights[1, :, g].sum()))
        np.testing.assert_allclose(new.means[g], mean, atol=1e-4)
        np.testing.assert_allclose(new.covariances.matrices()[g], covariance, atol=1e-4)


def test_a_full_ml_prior_is_smoothed_towards_the_current_covariance():
    old, frames, weights = make(0)
    weights[0], weights[1] = 1e3 * weights[2], 0.0  # all is for the ML estimate
    weights[2] *= 1e3
    start = replace(old, covariances=FullCovariances(old.covariances.matrices()))
    found = statistics(frames, weights, True)
    new = ebw.update(start, found, ebw.Step(2.0, 1e9, "ml", smoothing=4e3), np.zeros(3))
    for g, counts in enumerate(weights[2].T):
        spread = np.cov(frames.T, aweights=counts, bias=True)
        kept = counts.sum() / (counts.sum() + 4e3)
        expected = kept * spread + (1 - kept) * start.covariances.matrices()[g]
        np.testing.assert_allclose(new.covariances.matrices()[g], expected, atol=5e-3)
