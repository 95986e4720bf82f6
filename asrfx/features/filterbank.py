"""The fixed matrices of the front end: mel filters and the liftered cosine transform."""

import numpy as np
from numpy.typing import ArrayLike

from asrfx.arrays import F32, F64
from asrfx.errors import InputError
from asrfx.features.front_end import FrontEnd

WARP_RANGE = (0.75, 1.35)  # within it, the warp's knees stay inside the band


def fft_size(front_end: FrontEnd) -> int:
    return 1 << (front_end.window_samples - 1).bit_length()


def dct_matrix(front_end: FrontEnd) -> F64:
    """Return the (cepstra, filters) matrix from log filterbank to liftered c1..cN."""
    n_filters = front_end.filters
    orders = np.arange(1, front_end.cepstra + 1)[:, None]
    cosines = np.sqrt(2 / n_filters) * np.cos(
        np.pi * orders * (np.arange(n_filters) + 0.5) / n_filters
    )
    return cosines * lifter_weights(front_end)[:, None]


def lifter_weights(front_end: FrontEnd) -> F64:
    orders, lifter = np.arange(1, front_end.cepstra + 1), front_end.lifter
    return 1 + lifter / 2 * np.sin(np.pi * orders / lifter) if lifter else np.ones(len(orders))


def warp_knees(front_end: FrontEnd) -> tuple[float, float]:
    """Return HTK's WARPLCUTOFF and WARPUCUTOFF, in Hz."""
    upper = 0.85 * front_end.top_hz
    return min(max(300.0, 1.5 * front_end.low_hz), upper), upper


def mel_filters(front_end: FrontEnd, warp: float = 1.0) -> F32:
    """Return HTK's triangular filters, (fft_size / 2 + 1, filters)."""
    size, corners = fft_size(front_end), _corners(front_end, warp)
    bin_hz, low, high = _band(front_end)
    first, last = int(low / bin_hz + 1.5), min(int(high / bin_hz - 0.5), size // 2 - 1)
    mels = _mel(bin_hz * np.arange(first, last + 1))
    filters = np.zeros((size // 2 + 1, front_end.filters), np.float32)
    for index in range(front_end.filters):
        filters[first : last + 1, index] = np.interp(mels, corners[index : index + 3], [0, 1, 0])
    return filters


def centre_frequencies(front_end: FrontEnd, warp: float) -> F64:
    """Return where each filter peaks, in Hz."""
    return _hertz(_corners(front_end, warp)[1:-1])


def _band(front_end: FrontEnd) -> tuple[float, float, float]:
    """Return the width of an FFT bin and the two ends of the filterbank, in Hz."""
    size = fft_size(front_end)
    # HTK rounds the sample period down to a multiple of 100 ns here, which shows at 44.1 kHz.
    bin_hz = 1e7 / (10**7 // front_end.sample_rate) / size
    low = front_end.low_hz
    return bin_hz, low, front_end.top_hz if low or front_end.high_hz else bin_hz * size / 2


def _corners(front_end: FrontEnd, warp: float) -> F64:
    """Return the filters' peaks with the band's two ends, in mels."""
    if not WARP_RANGE[0] <= warp <= WARP_RANGE[1]:
        raise InputError(f"The warp factor is {warp}. Keep it within {list(WARP_RANGE)}.")
    _, low, high = _band(front_end)
    corners = np.linspace(_mel(low), _mel(high), front_end.filters + 2)
    if warp == 1.0:
        return corners
    knees = np.array(warp_knees(front_end)) * 2 * warp / (1 + warp)
    return _mel(np.interp(_hertz(corners), [low, *knees, high], [low, *knees / warp, high]))


def _hertz(mels: F64) -> F64:
    return 700 * np.expm1(mels / 1127)


def _mel(hertz: ArrayLike) -> F64:
    return 1127 * np.log1p(np.divide(hertz, 700))
