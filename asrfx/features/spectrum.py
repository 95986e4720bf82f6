"""From samples to mel band sums, sixteen frames at a time.

Each vector lane holds one frame, so a plain FFT runs at the full vector width, and the
frames stay in the cache from windowing to filtering. A library FFT alone takes longer than this.
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from asrfx.arrays import F32, I64
from asrfx.features.filterbank import fft_size, mel_filters
from asrfx.features.front_end import FrontEnd
from asrfx.jit import inline_kernel, inner_kernel, leaf_kernel
from asrfx.simd import (
    LANES,
    MANY_REGISTERS,
    add,
    aligned,
    fma,
    load,
    of_width,
    splat,
    store,
    subtract,
    transpose,
)

_Complex = tuple[Any, Any]  # real and imaginary lanes
# A butterfly on whole vectors would overflow AVX2's registers, so there the FFT takes halves.
_PART = LANES if MANY_REGISTERS else LANES // 2
_load_part, _splat_part, _ = of_width(_PART)


def mel_bands(
    recordings: Iterable[F32], front_end: FrontEnd, warp: float
) -> Iterator[tuple[F32, F32]]:
    """Yield each one's filter outputs, (n_frames, filters), and its frames' energies."""
    size = fft_size(front_end)
    given = (
        front_end.shift_samples,
        np.float32(front_end.preemphasis),
        front_end.zero_mean_source,
        front_end.raw_energy,
        front_end.use_power,
        *_tables(front_end, warp),
        aligned(size).ravel(),
        aligned(size // 2).ravel(),
        aligned(front_end.filters + 1),
    )
    for samples in recordings:
        bands = np.empty((front_end.n_frames(len(samples)), front_end.filters), np.float32)
        energies = np.empty(len(bands), np.float32)
        _analyse(np.require(samples, np.float32, ["C", "W"]), *given, bands, energies)
        yield bands, energies


@lru_cache(maxsize=64)
def _tables(front_end: FrontEnd, warp: float) -> tuple[F32, F32, I64, F32, I64]:
    half = fft_size(front_end) // 2
    taper = (np.hamming if front_end.hamming else np.ones)(front_end.window_samples)
    twiddles = np.exp(-1j * np.pi * np.arange(half) / half).astype(np.complex64)
    bit_reversed = np.zeros(1, np.int64)
    while len(bit_reversed) < half:
        bit_reversed = np.concatenate([2 * bit_reversed, 2 * bit_reversed + 1])
    # `_power` leaves the spectrum doubled.
    filters = mel_filters(front_end, warp)[:half].T / (4 if front_end.use_power else 2)
    first = np.argmax(filters > 0, axis=1)
    spans = np.column_stack([first, first + np.count_nonzero(filters, axis=1)])
    return (
        taper.astype(np.float32),
        twiddles.view(np.float32).reshape(half, 2),
        bit_reversed,
        np.ascontiguousarray(filters, np.float32),
        spans,
    )


@leaf_kernel
def _analyse(
    samples: F32,
    shift: int,
    preemphasis: np.float32,
    zero_mean: bool,
    raw_energy: bool,
    use_power: bool,
    taper: F32,
    twiddles: F32,
    bit_reversed: I64,
    filters: F32,
    spans: I64,
    signal: F32,
    spectrum: F32,
    sums: F32,
    bands: F32,
    energies: F32,
) -> None:
    width, zero = len(taper), splat(np.float32(0))
    for first in range(0, len(bands), LANES):
        _gather(samples[first * shift :], shift, width, signal)
        minus_mean = zero
        if zero_mean:
            for i in range(width):
                minus_mean = subtract(minus_mean, load(signal, i * LANES))
            minus_mean = fma(minus_mean, splat(np.float32(1 / width)), zero)
        energy, previous = zero, add(load(signal, 0), minus_mean)
        for i in range(width):
            sample = add(load(signal, i * LANES), minus_mean)
            windowed = fma(fma(splat(-preemphasis), previous, sample), splat(taper[i]), zero)
            store(signal, i * LANES, windowed)
            energy = fma(sample, sample, energy) if raw_energy else fma(windowed, windowed, energy)
            previous = sample
        for i in range(width * LANES, len(signal), LANES):
            store(signal, i, zero)
        _fft(signal, twiddles)
        _power(signal, twiddles, bit_reversed, spectrum)
        if not use_power:
            for i in range(len(spectrum)):
                spectrum[i] = math.sqrt(spectrum[i])
        for band in range(len(filters)):
            band_sum, gains = zero, filters[band]
            for k in range(np.uint32(spans[band, 0]), np.uint32(spans[band, 1])):
                band_sum = fma(splat(gains[k]), load(spectrum, k * LANES), band_sum)
            store(sums, band * LANES, band_sum)
        store(sums, len(filters) * LANES, energy)
        _scatter(sums, bands[first:], energies[first:])


@inner_kernel
def _scatter(sums: F32, bands: F32, energies: F32) -> None:
    """Take the frames out of the lanes of `sums`, whose last row is their energies."""
    for lane in range(min(LANES, len(bands))):
        for band in range(bands.shape[1]):
            bands[lane, band] = sums[band, lane]
        energies[lane] = sums[-1, lane]


@inner_kernel
def _gather(samples: F32, shift: int, width: int, signal: F32) -> None:
    """Put the first frames of `samples` in the lanes. If there are too few, the last repeats."""
    last_frame = (len(samples) - width) // shift
    in_blocks = width - width % LANES if last_frame >= LANES - 1 else 0
    for i in range(0, in_blocks, LANES):
        transpose(samples, i, shift, signal, i * LANES)
    for lane in range(LANES):
        start = min(lane, last_frame) * shift
        for i in range(in_blocks, width):
            signal[i * LANES + lane] = samples[start + i]


@inner_kernel
def _fft(signal: F32, twiddles: F32) -> None:
    """Transform in place, taking samples in pairs as complex points. The result is bit-reversed.

    Two radix-2 stages share each pass over the points, since loads and stores set the pace.
    """
    n_points = len(twiddles)
    span = n_points // 2
    while span > 1:
        step, quarter = n_points // span, LANES * span
        for group in range(step // 2):  # outermost, so that the points are read in order
            for j in range(span // 2):
                first = _twiddle(twiddles, j * step)
                second = _twiddle(twiddles, j * step + n_points // 2)
                inner = _twiddle(twiddles, 2 * j * step)
                for part in range(0, LANES, _PART):
                    at = 4 * quarter * group + 2 * LANES * j + part
                    a, c = _butterfly(_point(signal, at), _point(signal, at + 2 * quarter), first)
                    b, d = _butterfly(
                        _point(signal, at + quarter), _point(signal, at + 3 * quarter), second
                    )
                    _store_pair(signal, at, quarter, _butterfly(a, b, inner))
                    _store_pair(signal, at + 2 * quarter, quarter, _butterfly(c, d, inner))
        span //= 4
    if span:
        one = _twiddle(twiddles, 0)
        for start in range(0, len(signal), 4 * LANES):
            for at in range(start, start + LANES, _PART):
                pair = _butterfly(_point(signal, at), _point(signal, at + 2 * LANES), one)
                _store_pair(signal, at, 2 * LANES, pair)


@inline_kernel
def _twiddle(twiddles: F32, k: int) -> _Complex:
    row = twiddles[np.uint32(k)]  # unsigned, so that nothing checks for a count from the end
    return _splat_part(row[0]), _splat_part(row[1])


@inline_kernel
def _point(signal: F32, at: int) -> _Complex:
    return _load_part(signal, at), _load_part(signal, at + LANES)


@inline_kernel
def _butterfly(a: _Complex, b: _Complex, w: _Complex) -> tuple[_Complex, _Complex]:
    """Return a + b and (a - b) w."""
    real, imag, zero = subtract(a[0], b[0]), subtract(a[1], b[1]), _splat_part(np.float32(0))
    turned_real = fma(real, w[0], fma(imag, subtract(zero, w[1]), zero))
    return (add(a[0], b[0]), add(a[1], b[1])), (turned_real, fma(real, w[1], fma(imag, w[0], zero)))


@inline_kernel
def _store_pair(signal: F32, at: int, distance: int, pair: tuple[_Complex, _Complex]) -> None:
    store(signal, at, pair[0][0])
    store(signal, at + LANES, pair[0][1])
    store(signal, at + distance, pair[1][0])
    store(signal, at + distance + LANES, pair[1][1])


@inner_kernel
def _power(signal: F32, twiddles: F32, bit_reversed: I64, spectrum: F32) -> None:
    """Recover |2 X[k]|² of the real signal from the transform Z of its sample pairs.

    2 X[k] = (Z[k] + Z*[n - k]) - i w^k (Z[k] - Z*[n - k]). No filter uses k = 0 or k = n.
    """
    n_points = len(twiddles)
    store(spectrum, 0, splat(np.float32(0)))
    for k in range(1, n_points // 2 + 1):  # k and n - k need the same two points
        mirror = n_points - k
        w, w_mirror = _twiddle(twiddles, k), _twiddle(twiddles, mirror)
        for part in range(0, LANES, _PART):
            a = _point(signal, 2 * LANES * bit_reversed[k] + part)
            b = _point(signal, 2 * LANES * bit_reversed[mirror] + part)
            store(spectrum, k * LANES + part, _bin_power(a, b, w))
            store(spectrum, mirror * LANES + part, _bin_power(b, a, w_mirror))


@inline_kernel
def _bin_power(a: _Complex, b: _Complex, w: _Complex) -> Any:
    odd_real, odd_imag, zero = add(a[1], b[1]), subtract(b[0], a[0]), _splat_part(np.float32(0))
    real = fma(odd_real, w[0], fma(odd_imag, subtract(zero, w[1]), add(a[0], b[0])))
    imag = fma(odd_real, w[1], fma(odd_imag, w[0], subtract(a[1], b[1])))
    return fma(real, real, fma(imag, imag, zero))
