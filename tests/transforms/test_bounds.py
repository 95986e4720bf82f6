import json

import numpy as np
import pytest
from scipy.stats import norm
from transforms.gaussians import exact_statistics, random_classes

from asrfx.errors import InputError
from asrfx.transforms.bounds import Bounds, chernoff_bounds
from asrfx.transforms.projections import fit_projection
from asrfx.transforms.selection import CANDIDATES, choose_m

STATISTICS = exact_statistics(*random_classes())


@pytest.mark.parametrize(("s", "size"), [(0, 2), (0.2, 1), (0.5, 3), (0.85, 3), (0.3, 40)])
def test_bounds_match_quadrature(s, size):
    counts, means, covariances = random_classes(4)
    matrix = np.random.default_rng(0).normal(size=(size, 6)) / 3
    priors, line = counts / counts.sum(), np.linspace(-25, 25, 2001)
    deviations = np.sqrt(np.einsum("pi,cij,pj->cp", matrix, covariances, matrix))
    densities = norm.pdf(line, (means @ matrix.T)[..., None], deviations[..., None])
    integrals = np.trapezoid(densities[:, None] ** s * densities ** (1 - s), line).prod(axis=2)
    pairs = priors[:, None] ** s * priors ** (1 - s) * integrals * (1 - np.eye(4))  # Sakai (33)
    expected = np.triu(pairs).sum(), np.triu(pairs).max(), pairs.max(axis=1).sum()
    statistics = exact_statistics(counts, means, covariances)
    found = chernoff_bounds(statistics, matrix, s, smoothing=0)
    np.testing.assert_allclose(found, expected, rtol=5e-4)  # variances are floored by 1e-4


def test_scales_constant_outputs_and_empty_classes_change_nothing():
    counts, means, covariances = random_classes()
    padded = exact_statistics(np.r_[counts, 0], means[[*range(5), 0]], covariances[[*range(5), 0]])
    matrix = np.vstack([np.diag(np.logspace(-40, 40, 6)), np.zeros(6)])
    assert chernoff_bounds(padded, matrix) == pytest.approx(chernoff_bounds(STATISTICS, np.eye(6)))


@pytest.mark.parametrize("summary", Bounds._fields)
def test_the_chosen_m_has_the_lowest_bound_of_independent_fits(summary):
    chosen, tried = choose_m(STATISTICS, 2, summary=summary, s=0.3)
    fits = [fit_projection(STATISTICS, "power_lda", 2, m=m) for m in CANDIDATES]
    bounds = [getattr(chernoff_bounds(STATISTICS, fit.matrix, 0.3), summary) for fit in fits]
    assert [entry[summary] for entry in json.loads(json.dumps(tried))] == bounds
    np.testing.assert_array_equal(chosen.matrix, fits[np.argmin(bounds)].matrix)


def test_full_covariances_try_whole_numbers():
    tried = choose_m(STATISTICS, 2, covariance="full")[1]
    assert [entry["m"] for entry in tried] == list(range(-3, 4))


def test_bad_options_are_named():
    with pytest.raises(InputError, match="between 0 and 1"):
        chernoff_bounds(STATISTICS, np.eye(6), 1.5)
    with pytest.raises(InputError, match="6 columns"):
        chernoff_bounds(STATISTICS, np.eye(5))
    with pytest.raises(InputError, match="sum, maximum, sum_of_maxima"):
        choose_m(STATISTICS, 2, summary="mean")
    with pytest.raises(InputError, match="no values of m"):
        choose_m(STATISTICS, 2, candidates=[])
