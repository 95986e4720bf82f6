import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from transforms.gaussians import random_classes

from asrfx.errors import InputError
from asrfx.transforms import mlt
from asrfx.transforms.mllt import estimate_mllt
from asrfx.transforms.mlt import DirectionPool, PoolSearch, log_determinants, refine, variances
from asrfx.transforms.mlt_building import build_bottom_up, build_top_down

COUNTS, _, COVARIANCES = random_classes(12, dim=4)
BUILDERS = [build_top_down, build_bottom_up]


def likelihood(pool, counts=COUNTS, covariances=COVARIANCES):
    """From each Gaussian's precision matrix θᵀ D⁻¹ θ."""
    own = pool.directions[pool.selection]
    precisions = own.mT / np.einsum("gli,gij,glj->gl", own, covariances, own)[:, None] @ own
    distances = np.einsum("gij,gji->g", precisions, covariances)
    return np.average(np.linalg.slogdet(precisions / (2 * np.pi))[1] - distances, 0, counts) / 2


def random_pool(seed, k):
    generator = np.random.default_rng(seed)
    selection = np.array([generator.permutation(k)[:4] for _ in COUNTS], np.int32)
    return DirectionPool(generator.normal(size=(k, 4)), selection)


def test_with_n_directions_it_is_mllt():
    identity = DirectionPool(np.eye(4), np.tile(np.arange(4, dtype=np.int32), (12, 1)))
    step, _ = estimate_mllt(COUNTS, COVARIANCES, iterations=1)
    rows = refine(identity, COUNTS, COVARIANCES)[0].directions
    np.testing.assert_allclose(rows / np.diag(rows)[:, None], step / np.diag(step)[:, None])
    best = estimate_mllt(COUNTS, COVARIANCES)[1][-1]
    assert refine(identity, COUNTS, COVARIANCES, 200)[1][-1] == pytest.approx(best, abs=1e-4)
    assert likelihood(build_top_down(COUNTS, COVARIANCES, 4)[0]) == pytest.approx(best)
    assert likelihood(build_bottom_up(COUNTS, COVARIANCES, 4)[0]) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("build", BUILDERS)
def test_with_n_directions_for_each_gaussian_it_is_full_covariance(build):
    pool, _ = build(COUNTS, COVARIANCES, 48)
    own = pool.directions[pool.selection]
    precisions = own.mT / variances(pool, COVARIANCES)[:, None] @ own
    np.testing.assert_allclose(precisions, np.linalg.inv(COVARIANCES), atol=1e-6)
    implied = np.log(variances(pool, COVARIANCES)).sum(axis=1) - 2 * log_determinants(pool)
    np.testing.assert_allclose(implied, np.linalg.slogdet(COVARIANCES)[1], atol=1e-9)


@pytest.mark.parametrize("build", BUILDERS)
def test_more_directions_fit_better_and_the_curve_is_true(build):
    values = []
    for k in (4, 6, 12, 48):
        pool, curve = build(COUNTS, COVARIANCES, k)
        assert len(pool.directions) == curve[-1][0] == k
        assert curve[-1][1] == pytest.approx(likelihood(pool))
        values.append(curve[-1][1])
    assert np.diff(values).min() > 0.01


def test_top_down_never_loses_likelihood_and_finds_two_planted_bases():
    generator = np.random.default_rng(0)
    mixing = np.eye(4) + 0.3 * generator.normal(size=(2, 4, 4))[np.arange(40) % 2]
    covariances = mixing * generator.lognormal(size=(40, 1, 4)) @ mixing.mT
    values = [value for _, value in build_top_down(np.ones(40), covariances, 10)[1]]
    full = -np.linalg.slogdet(2 * np.pi * np.e * covariances)[1].mean() / 2
    assert np.diff(values).min() > 0
    assert full - values[-1] < 0.1 * (full - values[0])


@given(st.integers(0, 999), st.integers(4, 30))
def test_no_step_lowers_the_likelihood(seed, k):
    counts = COUNTS * (np.arange(12) > 0)
    search = PoolSearch(random_pool(seed, k), counts / counts.sum(), COVARIANCES)
    values = [likelihood(search.pool, counts)]
    for step in [search.update_directions, search.reassign] * 3:
        step()
        values.append(likelihood(search.pool, counts))
    assert np.diff(values).min() > -1e-9
    products = search.duals @ search.directions[search.selection].mT
    np.testing.assert_allclose(products, np.broadcast_to(np.eye(4), products.shape), atol=1e-6)


def test_after_reassignment_no_single_swap_gains():
    pool, curve = refine(random_pool(0, 7), COUNTS, COVARIANCES)
    for gaussian, slot, direction in np.ndindex(12, 4, 7):
        if direction not in pool.selection[gaussian]:
            selection = pool.selection.copy()
            selection[gaussian, slot] = direction
            assert likelihood(DirectionPool(pool.directions, selection)) < curve[-1] + 1e-6


@pytest.mark.parametrize("build", BUILDERS)
def test_blocks_change_nothing(build, monkeypatch):
    whole = build(COUNTS, COVARIANCES, 20)[1]
    monkeypatch.setattr(mlt, "_BLOCK", 80)
    np.testing.assert_allclose(build(COUNTS, COVARIANCES, 20)[1], whole)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("k", [4, 9, 48])
def test_identical_gaussians_still_give_k_directions(build, k):
    covariances = np.tile(np.eye(4), (12, 1, 1))
    pool, curve = build(COUNTS, covariances, k)
    assert len(pool.directions) == k
    assert curve[-1][1] == pytest.approx(-2 * np.log(2 * np.pi * np.e))


def test_impossible_sizes_are_refused_with_a_remedy():
    for k in (3, 49):
        with pytest.raises(InputError, match=r"between 4 .* and 48"):
            build_top_down(COUNTS, COVARIANCES, k)
    with pytest.raises(InputError, match="top-down, or use at most 5000"):
        build_bottom_up(np.ones(5001), np.tile(np.eye(4), (5001, 1, 1)), 8)
