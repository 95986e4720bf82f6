"""The projections as scikit-learn transformers."""

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from asrfx.arrays import F32, F64, I32
from asrfx.errors import InputError
from asrfx.transforms.projections import MAX_ITERATIONS, Fitter, needs_class_covariances
from asrfx.transforms.statistics import ClassStatistics, checked_weights, gather
from asrfx.transforms.whitening import SMOOTHING

_SHARD = 20_000  # frames converted to float64 at once
_FLOATS = (np.float64, np.float32)


class _Projection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """`transform(X)` is `(X - mean_) @ components_.T`; `record_` says how the fit went."""

    _method: ClassVar[str]
    _fixed: ClassVar[dict[str, Any]] = {}  # options that are not parameters

    def fit(
        self, X: ArrayLike, y: ArrayLike | None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit to frames X (n_frames, n_features) of classes y. Weights count as frames."""
        frames, labels = validate_data(self, X, y, dtype=_FLOATS, ensure_min_samples=2)
        check_classification_targets(labels)
        classes = np.unique(labels, return_inverse=True)[1].astype(np.int32)
        return self._fit(frames, classes, sample_weight)

    def _fit(self, frames: F32 | F64, classes: I32, sample_weight: ArrayLike | None) -> Self:
        weights = checked_weights(sample_weight, len(frames))
        if not weights.any():
            raise InputError("every sample weight is zero, so there is nothing to fit.")
        options = self.get_params() | self._fixed
        per_class = needs_class_covariances(self._method, options.get("mllt", False))
        statistics, origin = _statistics(frames, classes, weights, per_class)
        fitter = Fitter(statistics, options.pop("smoothing", SMOOTHING))
        n_components = options.pop("n_components")
        if n_components is None:
            n_components = self._default_size(fitter)
        projection = fitter.fit(self._method, n_components, **options)
        self.components_, self.mean_ = projection.matrix, projection.mean + origin
        self.record_, self._n_features_out = projection.record, n_components
        if (stop := projection.record["stop"]) not in ("closed form", "converged"):
            warnings.warn(
                f"{type(self).__name__} stopped before it converged ({stop}); see record_.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def _default_size(self, fitter: Fitter) -> int:
        """As many dimensions as the class means span."""
        return max(1, fitter.space.between_rank)

    def transform(self, X: ArrayLike) -> F32 | F64:
        check_is_fitted(self)
        frames = validate_data(self, X, dtype=_FLOATS, reset=False)
        return ((frames - self.mean_) @ self.components_.T).astype(frames.dtype, copy=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._method != "pca"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _statistics(
    frames: F32 | F64, classes: I32, weights: F64, per_class: bool
) -> tuple[ClassStatistics, F64]:
    """Return statistics about one of the frames, so that an offset costs no precision, and it.

    A search can magnify rounding into another local optimum. Frames are therefore sorted and
    repeats merged: shuffling them, or writing repeats as weights, then changes no bit.
    """
    n_classes, dim = int(classes.max()) + 1, frames.shape[1]
    as_bytes = np.ascontiguousarray(frames).view(f"V{dim * frames.itemsize}").ravel()
    ranks = np.unique(as_bytes, return_inverse=True)[1]
    _, rows, merged = np.unique(ranks * n_classes + classes, return_index=True, return_inverse=True)
    weights = np.bincount(merged, weights).astype(np.float64)
    rows, weights = rows[weights > 0], weights[weights > 0]
    origin = frames[rows[0]].astype(np.float64)
    statistics = ClassStatistics.zeros(n_classes, dim, per_class)
    for start in range(0, len(rows), _SHARD):
        part, shares = rows[start : start + _SHARD], weights[start : start + _SHARD]
        each = np.arange(len(part), dtype=np.int32)
        shard = frames[part] - origin
        statistics += gather(shard, each, classes[part], shares, n_classes, per_class)
    return statistics, origin


class PCA(_Projection):
    """The directions of largest variance, each scaled to unit variance. By default all are kept."""

    _method = "pca"

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def fit(
        self, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit to frames X (n_frames, n_features); y is ignored."""
        frames = validate_data(self, X, dtype=_FLOATS, ensure_min_samples=2)
        return self._fit(frames, np.zeros(len(frames), np.int32), sample_weight)

    def _default_size(self, fitter: Fitter) -> int:
        return len(fitter.space.basis)


class LDA(_Projection):
    """Linear discriminant analysis. `n_components` may exceed the number of classes less one."""

    _method = "lda"

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components


class MLLT(_Projection):
    """The transform under which a diagonal Gaussian for each class fits best (Gales, 1999).

    By default no dimension is dropped. With a smaller `n_components`, this is LDA and then MLLT.
    """

    _method = "lda"
    _fixed: ClassVar[dict[str, Any]] = {"mllt": True}

    def __init__(self, n_components: int | None = None, *, smoothing: float = SMOOTHING) -> None:
        self.n_components = n_components
        self.smoothing = smoothing

    def _default_size(self, fitter: Fitter) -> int:
        return len(fitter.space.basis)


class HLDA(_Projection):
    """Heteroscedastic LDA by maximum likelihood (Kumar and Andreou, 1998)."""

    _method = "hlda"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        covariance: str = "diagonal",
        smoothing: float = SMOOTHING,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.covariance = covariance
        self.smoothing = smoothing
        self.max_iterations = max_iterations


class HDA(_Projection):
    """Heteroscedastic discriminant analysis (Saon et al., 2000). DHDA is `PowerLDA(m=0)`."""

    _method = "hda"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        numerator: str = "auto",
        smoothing: float = SMOOTHING,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.numerator = numerator
        self.smoothing = smoothing
        self.max_iterations = max_iterations


class PowerLDA(_Projection):
    """LDA with the mean of order m of the class covariances as denominator (Sakai et al., 2008).

    `covariance` is "diagonal" (any m) or "full" (whole m). `numerator` is "between", "total", or
    "auto" for the between-class scatter when its rank allows `n_components`.
    """

    _method = "power_lda"

    def __init__(
        self,
        n_components: int | None = None,
        m: float = -0.5,
        covariance: str = "diagonal",
        numerator: str = "auto",
        *,
        smoothing: float = SMOOTHING,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.m = m
        self.covariance = covariance
        self.numerator = numerator
        self.smoothing = smoothing
        self.max_iterations = max_iterations


class DivergenceProjection(_Projection):
    """Maximum mean divergence between classes (Saon and Padmanabhan, 2000)."""

    _method = "divergence"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        smoothing: float = SMOOTHING,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.smoothing = smoothing
        self.max_iterations = max_iterations


class BhattacharyyaProjection(_Projection):
    """Minimum Bhattacharyya bound on the Bayes error (Saon and Padmanabhan, 2000)."""

    _method = "bhattacharyya"

    def __init__(
        self,
        n_components: int | None = None,
        *,
        covariance: str = "full",
        smoothing: float = SMOOTHING,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        self.n_components = n_components
        self.covariance = covariance
        self.smoothing = smoothing
        self.max_iterations = max_iterations
