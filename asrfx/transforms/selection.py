"""Choose power LDA's m by a Chernoff bound, without training a recogniser: Sakai (2008), §5."""

from collections.abc import Sequence
from typing import Any

from asrfx.errors import InputError
from asrfx.transforms.bounds import Bounds, chernoff_bounds
from asrfx.transforms.fitting import Map
from asrfx.transforms.projections import MAX_ITERATIONS, Fitter, Projection
from asrfx.transforms.statistics import ClassStatistics
from asrfx.transforms.whitening import SMOOTHING

CANDIDATES = (-3.0, -2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 3.0)  # Sakai's Table 1


def choose_m(
    statistics: ClassStatistics,
    n_components: int,
    *,
    candidates: Sequence[float] | None = None,
    summary: str = "sum",
    s: float = 0.5,
    covariance: str | None = None,
    numerator: str = "auto",
    smoothing: float = SMOOTHING,
    max_iterations: int = MAX_ITERATIONS,
    mllt: bool = False,
    map: Map = map,
) -> tuple[Projection, list[dict[str, Any]]]:
    """Return the power LDA whose bound `summary` is lowest, and a plain record of each m tried.

    Every candidate is exactly what `fit_projection` gives for that m. The default candidates are
    Sakai's eleven, or the whole numbers among them for full covariances.
    """
    if summary not in Bounds._fields:
        raise InputError(f'summary is "{summary}"; choose {", ".join(Bounds._fields)}.')
    if candidates is None:
        candidates = [m for m in CANDIDATES if covariance != "full" or m == round(m)]
    if not len(candidates):
        raise InputError("there are no values of m to choose from. Give at least one.")
    fitter = Fitter(statistics, smoothing)  # threads take whole candidates, not parts of a fit
    fitter.covariances  # noqa: B018 (computed once, before the threads start)

    def attempt(m: float) -> tuple[Projection, dict[str, Any]]:
        projection = fitter.fit(
            "power_lda",
            n_components,
            m=m,
            covariance=covariance,
            numerator=numerator,
            max_iterations=max_iterations,
            mllt=mllt,
        )
        bounds = chernoff_bounds(statistics, projection.matrix, s, smoothing=smoothing)
        progress = {key: projection.record[key] for key in ("m", "iterations", "stop")}
        return projection, progress | bounds._asdict()

    attempts = list(map(attempt, candidates))
    best, _ = min(attempts, key=lambda attempt: attempt[1][summary])
    return best, [record for _, record in attempts]
