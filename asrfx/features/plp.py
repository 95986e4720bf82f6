"""Perceptual linear prediction (Hermansky, 1990) from mel filters, as HTK computes it."""

import numpy as np

from asrfx.arrays import F32, F64
from asrfx.features.filterbank import centre_frequencies, lifter_weights
from asrfx.features.front_end import FrontEnd


def plp_cepstra(log_bands: F32, front_end: FrontEnd, warp: float) -> F64:
    """Return each frame's liftered c1..cN and then any C0, the log of the prediction error."""
    loudness = _equal_loudness(centre_frequencies(front_end, warp))
    auditory = np.exp(front_end.compression * (log_bands + np.log(loudness)))
    predictor, error = _levinson(_inverse_dft(front_end) @ auditory.T)
    cepstra = _cepstra(predictor[: front_end.cepstra]).T * lifter_weights(front_end)
    return np.column_stack([cepstra, np.log(error)]) if front_end.has_c0 else cepstra


def _equal_loudness(hertz: F64) -> F64:
    squared = hertz**2
    return (squared / (squared + 400**2)) ** 2 * (squared + 1200**2) / (squared + 3100**2)


def _inverse_dft(front_end: FrontEnd) -> F64:
    """Return the (lpc_order + 1, filters) matrix from an even spectrum to its autocorrelation.

    The first and last bands also stand for the ends of the spectrum, where no filter lies.
    """
    steps = front_end.filters + 1
    lags = np.arange(front_end.lpc_order + 1)[:, None]
    cosines = np.cos(np.pi * lags * np.arange(steps + 1) / steps) / steps
    cosines[:, [1, -2]] += cosines[:, [0, -1]] / 2
    return cosines[:, 1:-1]


def _levinson(autocorrelation: F64) -> tuple[F64, F64]:
    """Solve for x[t] ≈ sum_k a[k] x[t - 1 - k]. Lags are rows and frames are columns."""
    error, later = autocorrelation[0].copy(), autocorrelation[1:]
    predictor = np.zeros_like(later)
    for k in range(len(later)):
        reflection = (later[k] - np.einsum("it,it->t", predictor[:k], later[:k][::-1])) / error
        predictor[:k] -= reflection * predictor[:k][::-1]
        predictor[k] = reflection
        error *= 1 - reflection**2
    return predictor, error


def _cepstra(predictor: F64) -> F64:
    """c[n] = a[n] + sum_{k < n} (k / n) c[k] a[n - k], counting both from 1."""
    cepstra = predictor.copy()
    for n in range(1, len(cepstra)):
        weights = np.arange(1, n + 1) / (n + 1)
        cepstra[n] += weights @ (cepstra[:n] * predictor[:n][::-1])
    return cepstra
