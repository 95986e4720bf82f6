"""L-BFGS ascent over matrices.

SciPy's cannot take a preconditioner that changes along the way, nor keep rows normalised, and
these objectives need both to converge in hundreds of iterations instead of thousands.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asrfx.arrays import F64

Linear = Callable[[F64], F64]

_MEMORY = 20  # pairs of step and change of gradient
_REFRESH = 10  # iterations between preconditioners
_WINDOW = 10  # iterations over which the gain is averaged
_HALVINGS = 20


@dataclass(frozen=True)
class Ascent:
    point: F64
    curve: list[float]  # the value at the start and after each iteration
    gradient_norm: float
    stop: str  # "converged", "iteration limit" or "no better step"


def maximise(
    evaluate: Callable[[F64], tuple[float, F64]],
    start: F64,
    *,
    normalise: Linear,
    preconditioner: Callable[[F64], Linear],
    max_iterations: int,
    tolerance: float,
) -> Ascent:
    """Climb from `start` until an iteration gains less than `tolerance` on average.

    `evaluate` gives value and gradient at a point that `normalise` returned. `preconditioner`
    gives, for the point evaluated last, a positive approximation of minus the inverse Hessian.
    """
    point = normalise(start)
    value, gradient = evaluate(point)
    curve, stop = [value], "iteration limit"
    if not np.isfinite(value):
        return Ascent(point, curve, np.nan, "no better step")
    history: deque[tuple[F64, F64, float]] = deque(maxlen=_MEMORY)
    for iteration in range(max_iterations):
        if iteration % _REFRESH == 0:
            precondition = preconditioner(point)
        direction = _direction(gradient, history, precondition)
        slope = float(np.vdot(gradient, direction))
        if slope < 1e-3 * tolerance:
            stop = "converged"
            break
        length = min(1.0, 1.0 / np.linalg.norm(direction, axis=1).max())  # rows have length 1
        for _ in range(_HALVINGS):
            trial = normalise(point + length * direction)
            trial_value, trial_gradient = evaluate(trial)
            if trial_value >= value + 1e-4 * length * slope:  # false for NaN
                break
            length /= 2
        else:
            stop = "converged" if slope < _WINDOW * tolerance else "no better step"
            break
        step, change = trial - point, gradient - trial_gradient
        curvature = float(np.vdot(step, change))
        if curvature > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
            history.append((step, change, curvature))
        point, value, gradient = trial, trial_value, trial_gradient
        curve.append(value)
        if len(curve) > _WINDOW and value - curve[-1 - _WINDOW] < _WINDOW * tolerance:
            stop = "converged"
            break
    return Ascent(point, curve, float(np.linalg.norm(gradient)), stop)


def _direction(gradient: F64, history: deque[tuple[F64, F64, float]], precondition: Linear) -> F64:
    """The two-loop recursion."""
    direction, weights = gradient.copy(), []
    for step, change, curvature in reversed(history):
        weights.append(np.vdot(step, direction) / curvature)
        direction -= weights[-1] * change
    direction = precondition(direction)
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / np.vdot(change, precondition(change))
    for (step, change, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - np.vdot(change, direction) / curvature) * step
    return direction
