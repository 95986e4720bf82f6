import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn import decomposition
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from transforms.gaussians import labelled_frames

from asrfx import transforms
from asrfx.transforms import LDA, MLLT, PCA, PowerLDA

ESTIMATORS = [getattr(transforms, name)() for name in transforms.__all__]


@pytest.mark.parametrize(
    "estimator", [*ESTIMATORS, PowerLDA(m=-1, covariance="full", numerator="total")], ids=repr
)
def test_scikit_learn_checks(estimator, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or the array API check leaves itself out
    results = check_estimator(estimator, on_skip=None)  # raises at the first failure
    assert all("pandas" in r["check_name"] for r in results if r["status"] != "passed")


def test_a_pipeline_is_searched_over_m():
    frames, classes = labelled_frames(separation=3.0)
    pipeline = make_pipeline(PowerLDA(3), GaussianNB())
    search = GridSearchCV(pipeline, {"powerlda__m": [-1, 0, 1]}, cv=2, error_score="raise")
    assert search.fit(frames, classes.astype(str)).best_score_ > 0.7  # chance is 0.2
    assert len(set(search.cv_results_["mean_test_score"])) > 1
    assert search.best_estimator_[0].components_.shape == (3, frames.shape[1])


@pytest.mark.parametrize("estimator", [LDA(3), PowerLDA(3, m=1), PowerLDA(3, 1, "full", "total")])
def test_lda_and_m_1_span_the_subspace_of_scikit_learn(estimator):
    frames, classes = labelled_frames()
    reference = LinearDiscriminantAnalysis(solver="eigen").fit(frames, classes).scalings_[:, :3]
    assert subspace_angles(estimator.fit(frames, classes).components_.T, reference).max() < 1e-8


def test_pca_is_that_of_scikit_learn_even_far_from_the_origin():
    frames = labelled_frames()[0]
    reference = decomposition.PCA(3, whiten=True).fit_transform(frames)
    reference *= np.sqrt(len(frames) / (len(frames) - 1))
    np.testing.assert_allclose(PCA(3).fit_transform(frames + 1e7), reference, atol=1e-6)


def test_mllt_is_square_unless_asked_to_follow_lda():
    frames, classes = labelled_frames()
    assert MLLT().fit(frames, classes).components_.shape == (6, 6)
    both = MLLT(3).fit(frames, classes).components_, LDA(3).fit(frames, classes).components_
    assert subspace_angles(both[0].T, both[1].T).max() < 1e-8


def test_neither_order_nor_repeats_written_as_weights_change_a_bit():
    frames, classes = labelled_frames()
    weights = np.arange(len(frames)) % 3
    rows = np.random.default_rng(0).permutation(np.arange(len(frames)).repeat(weights))
    weighted = PowerLDA(2).fit(frames, classes, sample_weight=weights).components_
    np.testing.assert_array_equal(
        weighted, PowerLDA(2).fit(frames[rows], classes[rows]).components_
    )
    assert not np.allclose(weighted, PowerLDA(2).fit(frames, classes).components_, atol=1e-3)


def test_stopping_early_warns():
    with pytest.warns(ConvergenceWarning, match="iteration limit"):
        PowerLDA(3, max_iterations=1).fit(*labelled_frames())


def test_the_array_modules_do_not_import_scikit_learn():
    code = "import sys, asrfx.transforms.selection, asrfx.transforms.mlt_building\n"
    subprocess.run([sys.executable, "-c", code + "sys.exit('sklearn' in sys.modules)"], check=True)
