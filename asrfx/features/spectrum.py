"""From samples to mel band sums, sixteen frames at a time.

Each vector lane holds one frame, so a plain radix-2 FFT runs at the full vector width, and the
frames stay in the cache from windowing to filtering. A library FFT alone takes longer than this.
"""

import math
from functools import lru_cache

import numpy as np

from asrfx.arrays import F32, I64
from asrfx.features.filterbank import fft_size, mel_filters
from asrfx.features.front_end import FrontEnd
from asrfx.jit import leaf_kernel
from asrfx.simd import LANES, add, fma, load, splat, store, subtract


def mel_bands(samples: F32, front_end: FrontEnd, warp: float) -> tuple[F32, F32]:
    """Return each frame's filter outputs, (n_frames, filters), and its energy, (n_frames,)."""
    samples = np.require(samples, np.float32, ["C", "W"]).ravel()
    n_frames, size = front_end.n_frames(len(samples)), fft_size(front_end)
    n_batches = -(-n_frames // LANES)
    outputs = np.empty((n_batches, front_end.filters + 1, LANES), np.float32)
    # A vector that straddles two cache lines takes twice as long to store.
    scratch = np.empty((size + size // 2 + 1) * LANES, np.float32)
    scratch = scratch[-scratch.ctypes.data // 4 % LANES :]
    _analyse(
        samples,
        front_end.shift_samples,
        np.float32(front_end.preemphasis),
        front_end.zero_mean_source,
        front_end.raw_energy,
        front_end.use_power,
        *_tables(front_end, warp),
        scratch[: size * LANES],
        scratch[size * LANES :][: size // 2 * LANES],
        outputs,
    )
    rows = outputs.transpose(0, 2, 1).reshape(-1, front_end.filters + 1)[:n_frames]
    return rows[:, :-1], rows[:, -1]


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
    outputs: F32,
) -> None:
    """Fill `outputs`, (n_batches, filters + 1, LANES), with band sums and then energy."""
    width, zero = len(taper), splat(np.float32(0))
    last_frame = (len(samples) - width) // shift
    for batch in range(len(outputs)):
        for lane in range(LANES):
            frame = samples[min(batch * LANES + lane, last_frame) * shift :]
            column = signal[lane:]
            for i in range(width):
                column[i * LANES] = frame[i]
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
        out = outputs[batch]
        for band in range(len(filters)):
            band_sum = zero
            for k in range(spans[band, 0], spans[band, 1]):
                band_sum = fma(splat(filters[band, k]), load(spectrum, k * LANES), band_sum)
            store(out, band * LANES, band_sum)
        store(out, len(filters) * LANES, energy)


@leaf_kernel
def _fft(signal: F32, twiddles: F32) -> None:
    """Transform in place, taking samples in pairs as complex points. The result is bit-reversed."""
    n_points, zero = len(twiddles), splat(np.float32(0))
    span = n_points // 2
    while span:
        for j in range(span):
            k = j * (n_points // span)
            cos, sin = splat(twiddles[k, 0]), splat(twiddles[k, 1])
            minus_sin = subtract(zero, sin)
            for a in range(2 * LANES * j, len(signal), 4 * LANES * span):
                b = a + 2 * LANES * span
                a_real, a_imag = load(signal, a), load(signal, a + LANES)
                b_real, b_imag = load(signal, b), load(signal, b + LANES)
                real, imag = subtract(a_real, b_real), subtract(a_imag, b_imag)
                store(signal, a, add(a_real, b_real))
                store(signal, a + LANES, add(a_imag, b_imag))
                store(signal, b, fma(real, cos, fma(imag, minus_sin, zero)))
                store(signal, b + LANES, fma(real, sin, fma(imag, cos, zero)))
        span //= 2


@leaf_kernel
def _power(signal: F32, twiddles: F32, bit_reversed: I64, spectrum: F32) -> None:
    """Recover |2 X[k]|² of the real signal from the transform Z of its sample pairs.

    2 X[k] = (Z[k] + Z*[n - k]) - i w^k (Z[k] - Z*[n - k]). No filter uses k = 0 or k = n.
    """
    n_points, zero = len(twiddles), splat(np.float32(0))
    store(spectrum, 0, zero)
    for k in range(1, n_points):
        a, b = 2 * LANES * bit_reversed[k], 2 * LANES * bit_reversed[n_points - k]
        a_real, a_imag = load(signal, a), load(signal, a + LANES)
        b_real, b_imag = load(signal, b), load(signal, b + LANES)
        odd_real, odd_imag = add(a_imag, b_imag), subtract(b_real, a_real)
        cos, sin = splat(twiddles[k, 0]), splat(twiddles[k, 1])
        real = fma(odd_real, cos, fma(odd_imag, subtract(zero, sin), add(a_real, b_real)))
        imag = fma(odd_real, sin, fma(odd_imag, cos, subtract(a_imag, b_imag)))
        store(spectrum, k * LANES, fma(real, real, fma(imag, imag, zero)))
