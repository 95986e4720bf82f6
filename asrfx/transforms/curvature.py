"""A preconditioner for power LDA with diagonal covariances, and so for DHDA and HLDA."""

import numpy as np

from asrfx.arrays import F64
from asrfx.transforms.fitting import Problem
from asrfx.transforms.lbfgs import Linear
from asrfx.transforms.objectives import power_lda

_FLOOR = 0.15  # least curvature assumed; a step along a plain direction meets 2


def power_lda_preconditioner(
    problem: Problem, matrix: F64, m: float = 0.0, numerator: str = "total"
) -> Linear:
    """Approximate minus the inverse Hessian at the (p, r) `matrix` B, projected last.

    A step is written E [B; Q], where the rows of Q are orthogonal to those of B under the
    numerator's scatter. The Hessian in E is then nearly diagonal, except that E_ij and E_ji meet
    in the determinant. Classes are taken as uncorrelated in this basis, with variance 1 along Q.
    """
    p, classes = len(matrix), problem.latest
    scatter = (problem.priors * problem.means.T) @ problem.means
    if numerator == "total":
        scatter += np.eye(len(scatter))
    rest = np.linalg.qr(scatter @ matrix.T, mode="complete")[0][:, p:].T
    spreads, rotation = np.linalg.eigh(rest @ scatter @ rest.T)
    basis = np.vstack([matrix, rotation.T @ rest])

    slopes = -2 * power_lda(classes, m, numerator).covariances  # (C, p)
    plain = slopes.sum(axis=0)[:, None]
    gains = 2 * np.outer(np.diag(np.linalg.inv(matrix @ scatter @ matrix.T)), spreads)
    outer = np.maximum(plain - gains, _FLOOR * plain)  # (p, r - p)
    inner = slopes.T @ classes.covariances  # (p, p); pair ij has [[inner_ij, 2], [2, inner_ji]]
    lowest = (inner + inner.T) / 2 - np.hypot((inner - inner.T) / 2, 2)
    inner += np.maximum(_FLOOR - lowest, 0.0)

    def precondition(gradient: F64) -> F64:
        step = gradient @ basis.T
        step[:, :p] = (inner.T * step[:, :p] - 2 * step[:, :p].T) / (inner * inner.T - 4)
        step[:, p:] /= outer
        return problem.tangent(matrix, step @ basis)

    return precondition
