"""Car noise and reverberation, on arrays of samples."""

import numpy as np

from asrfx.arrays import F32, F64

_ACTIVE_RANGE_DB = 25  # frames this close to the loudest count as speech
_SILENT_RANGE = 0.01  # on the 16-bit scale; resampling leaves silence not quite zero
_DIRECT_TO_REVERBERANT_DB = 0  # about that of a microphone on the sun visor


def car_noise(n_samples: int, sample_rate: int, rng: np.random.Generator) -> F32:
    """Return road rumble that falls by about 6 dB an octave, with engine hum and slow swells."""
    from scipy import fft

    size = fft.next_fast_len(max(n_samples, 2), real=True)
    hertz = fft.rfftfreq(size, 1 / sample_rate).astype(np.float32)
    corner, firing = rng.uniform(90, 200), rng.uniform(30, 100)
    gain = hertz / np.sqrt((hertz**2 + 40**2) * (1 + (hertz / corner) ** 2) * (1 + hertz / 3000))
    for harmonic in range(1, 6):
        gain *= 1 + 2 / (1 + ((hertz - harmonic * firing) / 2) ** 2)
    spectrum = rng.standard_normal(2 * len(hertz), np.float32).view(np.complex64)
    noise = fft.irfft(spectrum * gain, size)[:n_samples]
    knots = np.arange(0, n_samples + sample_rate, sample_rate // 2)
    swell = np.interp(np.arange(n_samples), knots, 10 ** rng.normal(0, 1.5 / 20, len(knots)))
    return (noise * swell).astype(np.float32)


def reverberate(samples: F32, sample_rate: int, seconds: float, rng: np.random.Generator) -> F32:
    """Add a diffuse tail that falls by 60 dB in `seconds`, keeping length and timing."""
    n_taps = round(seconds * sample_rate)
    if n_taps < 2 or not len(samples):
        return samples
    response = rng.standard_normal(n_taps) * 10 ** (-3 * np.arange(n_taps) / n_taps)
    response[0] = np.linalg.norm(response[1:]) * 10 ** (_DIRECT_TO_REVERBERANT_DB / 20)
    return _filtered(samples, response, 0)


def convolve(samples: F32, response: F32) -> F32:
    """Apply a measured impulse response, less its gain and the delay of its direct sound."""
    # A reflection can outdo the direct sound, so that is the first peak near the highest.
    sizes = np.abs(response)
    onset = int(np.argmax(sizes >= sizes.max() / 2))
    return _filtered(samples, response, onset + int(sizes[onset : onset + 3].argmax()))


def _filtered(samples: F32, response: F32 | F64, delay: int) -> F32:
    from scipy import fft

    taps = (response / np.linalg.norm(response)).astype(np.float32)
    size = fft.next_fast_len(len(samples) + len(taps), real=True)
    return fft.irfft(fft.rfft(samples, size) * fft.rfft(taps, size), size)[delay:][: len(samples)]


def without_silence(samples: F32, sample_rate: int) -> F32:
    """Return `samples` less their 20 ms frames of digital silence."""
    starts = np.arange(0, len(samples), sample_rate // 50)
    ranges = np.maximum.reduceat(samples, starts) - np.minimum.reduceat(samples, starts)
    return samples[np.repeat(ranges > _SILENT_RANGE, sample_rate // 50)[: len(samples)]]


def speech_power(samples: F32, sample_rate: int) -> float:
    """Return the power of the 20 ms frames that hold speech, so that pauses do not dilute it."""
    if not len(samples):
        return 0.0
    width = min(sample_rate // 50, len(samples))
    powers = samples[: len(samples) // width * width].reshape(-1, width).var(axis=1)
    return float(powers[powers >= powers.max() * 10 ** (-_ACTIVE_RANGE_DB / 10)].mean())


def add_noise(samples: F32, sample_rate: int, noise: F32, snr_db: float) -> F32:
    """Add `noise` at `snr_db` below the speech, with no frequency weighting."""
    noise_power = float(noise.var()) if len(noise) else 0.0
    if noise_power == 0:
        return samples
    wanted = speech_power(samples, sample_rate) * 10 ** (-snr_db / 10)
    return samples + np.float32(np.sqrt(wanted / noise_power)) * noise
