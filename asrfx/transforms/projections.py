"""The projections by name, and their estimation from class statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from asrfx.arrays import F32, F64
from asrfx.errors import InputError, nearest
from asrfx.transforms import objectives
from asrfx.transforms.bhattacharyya import bhattacharyya, fit_bhattacharyya
from asrfx.transforms.curvature import power_lda_preconditioner
from asrfx.transforms.fitting import Map, Problem
from asrfx.transforms.lbfgs import Ascent
from asrfx.transforms.mllt import estimate_mllt
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING, class_covariances, lda_space

MAX_ITERATIONS = 1000
_SINGLE_PRECISION_FROM = 1 << 18  # entries in all class covariances together


@dataclass(frozen=True)
class Method:
    objective: Callable[..., objectives.Partials] | None = None  # None: an eigenproblem
    covariances: tuple[str, ...] = ()  # the forms it allows; the first is the default
    options: tuple[str, ...] = ()  # which of m and numerator it takes
    solver: Callable[..., tuple[Ascent, dict[str, Any]]] | None = None  # in place of plain L-BFGS


PROJECTIONS: dict[str, Method] = {
    "pca": Method(),
    "lda": Method(options=("numerator",)),
    "hlda": Method(objectives.power_lda, ("diagonal", "full")),
    "hda": Method(objectives.power_lda, ("full",), ("numerator",)),
    "dhda": Method(objectives.power_lda, ("diagonal",), ("numerator",)),
    "power_lda": Method(objectives.power_lda, ("diagonal", "full"), ("m", "numerator")),
    "divergence": Method(objectives.divergence, ("full",)),
    "bhattacharyya": Method(bhattacharyya, ("full", "diagonal"), solver=fit_bhattacharyya),
}


@dataclass(frozen=True)
class Projection:
    """y = matrix (x - mean). Every output has unit pooled within-class variance."""

    matrix: F64  # (p, n)
    mean: F64  # (n,)
    record: dict[str, Any]  # how it was found, as plain JSON


def needs_class_covariances(method: str, mllt: bool = False) -> bool:
    """Say whether `method`, with MLLT after it or not, needs more than pooled scatter."""
    return _method(method).objective is not None or mllt


def fit_projection(
    statistics: ClassStatistics,
    method: str,
    n_components: int,
    *,
    m: float = -0.5,
    covariance: str | None = None,
    numerator: str = "auto",
    smoothing: float = SMOOTHING,
    max_iterations: int = MAX_ITERATIONS,
    mllt: bool = False,
    map: Map = map,
) -> Projection:
    """Estimate the projection `method` to `n_components` dimensions.

    `covariance` is "diagonal", "full" or None for the method's default. `numerator` is "between",
    "total", or "auto" for Σ_b when its rank allows. `smoothing` is in frames. The record lists the
    options that the method has; it ignores the others. `map` may spread work over threads, in
    order; the result does not depend on it.
    """
    return Fitter(statistics, smoothing, map).fit(
        method,
        n_components,
        m=m,
        covariance=covariance,
        numerator=numerator,
        max_iterations=max_iterations,
        mllt=mllt,
    )


class Fitter:
    """Fits any number of projections to one set of statistics, whitening and smoothing once."""

    def __init__(self, statistics: ClassStatistics, smoothing: float, map: Map = map) -> None:
        self.statistics, self.smoothing, self.map = statistics, smoothing, map
        self.space = lda_space(statistics)

    @cached_property
    def covariances(self) -> F32 | F64:
        space = self.space
        large = space.means.size * len(space.basis) >= _SINGLE_PRECISION_FROM
        dtype = np.float32 if large else np.float64
        return class_covariances(self.statistics, space.basis, space.within, self.smoothing, dtype)

    def fit(
        self,
        method: str,
        n_components: int,
        *,
        m: float = -0.5,
        covariance: str | None = None,
        numerator: str = "auto",
        max_iterations: int = MAX_ITERATIONS,
        mllt: bool = False,
    ) -> Projection:
        entry, space = _method(method), self.space
        self._check_size(method, n_components)
        options: dict[str, Any] = {}
        if "m" in entry.options:
            options["m"] = float(m)
        if "numerator" in entry.options:
            options["numerator"] = self._numerator(numerator, n_components)
        record = self.record(method) | options
        if method == "pca":
            matrix = np.linalg.eigh(space.total)[1].T[::-1][:n_components]
        elif entry.objective is None:
            matrix = space.basis[:n_components]
        else:
            form = _covariance(method, covariance, options.get("m", 0.0))
            rows, progress = self._climb(entry, form, options, n_components, max_iterations)
            matrix = rows @ space.basis
            record |= {"covariance": form, "smoothing": float(self.smoothing), **progress}
        if mllt:
            matrix, record["mllt"] = self.append_mllt(matrix)
        return Projection(self.standardise(matrix), space.mean, record)

    def record(self, method: str) -> dict[str, Any]:
        """Describe the statistics, and a fit that takes no steps."""
        space = self.space
        return {
            "method": method,
            "frames": float(self.statistics.counts.sum()),
            "classes": len(space.priors),
            "classes_omitted": len(self.statistics.counts) - len(space.priors),
            "rank": len(space.basis),
            "between_rank": space.between_rank,
            "directions_floored": space.floored,
            "eigenvalues": space.eigenvalues.tolist(),
            "objective": [],
            "iterations": 0,
            "stop": "closed form",
            "mllt": None,
        }

    def append_mllt(self, matrix: F64) -> tuple[F64, list[float]]:
        """Return `matrix` followed by the MLLT of the classes, and the log-likelihood curve."""
        space, matrix = self.space, self.standardise(matrix)
        covariances = class_covariances(self.statistics, matrix, space.within, self.smoothing)
        rotation, curve = estimate_mllt(space.priors, covariances.astype(np.float64))
        return rotation @ matrix, curve

    def standardise(self, matrix: F64) -> F64:
        """Scale each row to unit within-class variance, with its largest entry positive."""
        deviations = np.sqrt(np.sum(matrix @ self.space.within * matrix, axis=1))
        largest = matrix[np.arange(len(matrix)), np.abs(matrix).argmax(axis=1)]
        return matrix * (np.sign(largest) / deviations)[:, None]

    def _climb(
        self, entry: Method, form: str, options: dict[str, Any], p: int, max_iterations: int
    ) -> tuple[F64, dict[str, Any]]:
        assert entry.objective
        space, diagonal = self.space, form == "diagonal"
        # Only power LDA's determinant keeps rows apart; only its full form depends on their scale.
        free = diagonal and entry.objective is objectives.power_lda
        problem = Problem(space.priors, space.means, self.covariances, diagonal, not free, self.map)
        objective, start = partial(entry.objective, **options), np.eye(p, len(space.basis))
        if entry.solver:
            ascent, report = entry.solver(problem, start, max_iterations)
        else:
            curvature = partial(power_lda_preconditioner, problem, **options) if free else None
            ascent = problem.solve(objective, start, max_iterations, preconditioner=curvature)
            report = {}
        if not np.isfinite(ascent.curve[0]):
            raise InputError(
                "the class covariances differ too much for this objective to be computed. "
                "Raise smoothing, or with full covariances bring m nearer to 0."
            )
        rows = ascent.point
        between = (rows * space.eigenvalues) @ rows.T
        if diagonal:
            rows = rows[np.argsort(-np.diag(between), kind="stable")]
        else:  # the objective fixes only a subspace: take LDA's basis of it
            rows = np.linalg.eigh(between)[1].T[::-1] @ rows
        return rows, {
            "objective": ascent.curve,
            "iterations": len(ascent.curve) - 1,
            "stop": ascent.stop,
            "gradient_norm": ascent.gradient_norm,
            **report,
        }

    def _check_size(self, method: str, n_components: int) -> None:
        n, rank = self.statistics.dim, len(self.space.basis)
        if not isinstance(n_components, int | np.integer) or not 1 <= n_components <= n:
            raise InputError(
                f"cannot project {n} features to {n_components} dimensions. "
                f"Ask for a whole number from 1 to {n}."
            )
        if n_components > rank:
            raise InputError(
                f"{n_components} dimensions were asked for, but the scatter of the {n} features "
                f"has rank {rank}: some are constant or combinations of others (as spliced deltas "
                f"are), or frames are too few. Ask for {rank} or fewer."
            )
        if method != "pca" and len(self.space.priors) < 2:
            raise InputError(f"{method} needs at least 2 classes, but only 1 class has frames.")

    def _numerator(self, numerator: str, p: int) -> str:
        if numerator not in ("auto", "between", "total"):
            raise InputError(f'numerator is "{numerator}"; choose auto, between or total.')
        rank = self.space.between_rank
        if numerator == "between" and p > rank:
            raise InputError(
                f"{p} dimensions were asked for, but the between-class scatter of "
                f"{len(self.space.priors)} classes has rank {rank}. Ask for {rank} or fewer, "
                'use more classes, or set numerator to "total".'
            )
        return "total" if numerator == "total" or p > rank else "between"


def _method(name: str) -> Method:
    if name not in PROJECTIONS:
        raise InputError(
            f'there is no projection "{name}". Did you mean "{nearest(name, PROJECTIONS)}"? '
            f"The choices are {', '.join(PROJECTIONS)}."
        )
    return PROJECTIONS[name]


def _covariance(method: str, covariance: str | None, m: float) -> str:
    allowed = PROJECTIONS[method].covariances
    form = allowed[0] if covariance is None else covariance
    if form not in allowed:
        raise InputError(f'covariance is "{form}", but {method} takes {" or ".join(allowed)}.')
    if not np.isfinite(m):
        raise InputError(f"m is {m}, but must be finite.")
    if form == "full" and m != round(m):
        raise InputError(
            f"m is {m}, but power LDA with full covariances needs a whole number. "
            'Round it, or set covariance to "diagonal".'
        )
    return form
