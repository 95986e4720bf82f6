import numpy as np
import pytest
import python_speech_features

from asrfx.errors import InputError
from asrfx.features.context import add_deltas
from asrfx.features.filterbank import fft_size, mel_filters
from asrfx.features.front_end import FrontEnd
from asrfx.features.normalise import apply_normalisers, moments, normalisers
from asrfx.features.static import dct_matrix, joined_static_features, static_features
from asrfx.formats.audio import read_audio
from asrfx.formats.htk.config import parameter_kind, read_htk_config
from asrfx.formats.htk.parameters import read_parameters

NOISE = np.random.default_rng(0).normal(200, 1000, 9000).astype(np.float32)
AN4 = "an4/wav/an4test_clstk/fcaw/an406-fcaw-b.wav"


@pytest.mark.parametrize(
    ("audio", "name"),
    [
        (AN4, "an406-fcaw-b.fbank"),
        (AN4, "an406-fcaw-b.mfcc_e_d_a"),
        ("fsdd/recordings/7_jackson_32.wav", "7_jackson_32.mfcc_0_d_a_z"),
    ],
)
def test_features_match_hcopy(shared, audio, name):
    samples, rate = read_audio(shared / "corpora" / audio)
    front_end = read_htk_config(shared / f"reference/htk/features/{name}.cfg", rate).front_end
    frames = static_features(samples, front_end)
    offsets = np.array([0, len(frames)])
    shift, scale = normalisers(moments(frames, offsets), np.zeros(1, np.int32), front_end)
    frames = add_deltas(apply_normalisers(frames, offsets, shift, scale), offsets, front_end.deltas)
    expected = read_parameters(shared / f"reference/htk/features/{name}.htk")
    assert (
        frames.shape == expected.frames.shape == (front_end.n_frames(len(samples)), front_end.dim)
    )
    assert parameter_kind(front_end) == expected.kind
    assert (np.abs(frames - expected.frames) < 1e-4 * np.ptp(expected.frames, axis=0)).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"sample_rate": 44100, "use_power": True},  # a window of 1,102 samples
        {"window_ms": 32, "hamming": False, "preemphasis": 0},  # exactly fills the FFT
        {"zero_mean_source": True},
        {"zero_mean_source": True, "raw_energy": False, "window_ms": 4, "shift_ms": 30},
    ],
)
def test_kernel_matches_numpys_fft(settings):
    front_end = FrontEnd(kind="fbank", normalise_energy=False, **settings)
    width = front_end.window_samples
    frames = np.lib.stride_tricks.sliding_window_view(NOISE.astype(float), width)
    frames = frames[:: front_end.shift_samples]
    frames = frames - front_end.zero_mean_source * frames.mean(axis=1, keepdims=True)
    windows = frames - front_end.preemphasis * np.hstack([frames[:, :1], frames[:, :-1]])
    windows *= np.hamming(width) if front_end.hamming else 1
    spectra = np.abs(np.fft.rfft(windows, fft_size(front_end))) ** (1 + front_end.use_power)
    energy = np.square(frames if front_end.raw_energy else windows).sum(axis=1)
    expected = np.log(np.column_stack([np.maximum(spectra @ mel_filters(front_end), 1), energy]))
    np.testing.assert_allclose(static_features(NOISE, front_end), expected, atol=2e-4)


def test_cepstra_are_the_dct_of_the_filterbank():
    bands = static_features(NOISE, FrontEnd(kind="fbank", energy="none"))
    cepstra = static_features(NOISE, FrontEnd(energy="none"))
    np.testing.assert_allclose(bands @ dct_matrix(FrontEnd()).T, cepstra, atol=1e-3)


def test_normalised_energy_peaks_at_one_and_is_floored_50_db_below():
    samples = np.concatenate([NOISE[:400], NOISE[:400] / 10, np.zeros(400)])
    energy = static_features(samples, FrontEnd(shift_ms=25))[:, -1]
    np.testing.assert_allclose(energy, 1 - 0.1 * np.log([1, 1e2, 1e5]), atol=1e-5)


@pytest.mark.parametrize("warp", [0.88, 1.12])
def test_a_warp_undoes_a_scaling_of_frequency(warp):
    def bands(hertz, warp):
        tone = 9000 * np.sin(2 * np.pi * hertz * np.arange(400) / 16000)
        return np.exp(static_features(tone, FrontEnd(kind="fbank", energy="none"), warp)[0])

    for hertz in (1000, 2500, 5000):
        assert np.corrcoef(bands(hertz, 1.0), bands(hertz / warp, warp))[0, 1] > 0.99


def test_second_engine_gives_that_librarys_mfccs():
    ours = static_features(NOISE, FrontEnd(engine="python_speech_features", energy="c0"))
    theirs = python_speech_features.mfcc(NOISE, nfilt=24, appendEnergy=False, winfunc=np.hamming)
    np.testing.assert_allclose(ours, np.roll(theirs[: len(ours)], -1, axis=1), atol=1e-3)


@pytest.mark.parametrize("engine", ["htk", "python_speech_features"])
@pytest.mark.parametrize("normalise_energy", [False, True])
def test_silent_short_and_broken_signals(engine, normalise_energy):
    front_end = FrontEnd(engine=engine, energy="both", normalise_energy=normalise_energy)
    assert np.abs(static_features(np.zeros(900), front_end)).max() < 1e3
    shapes = [static_features(NOISE[:n], front_end).shape for n in (0, 399, 400, 559, 560)]
    assert shapes == [(0, 14), (0, 14), (1, 14), (1, 14), (2, 14)]
    with pytest.raises(InputError, match="NaN"):
        static_features(np.r_[np.nan, NOISE], front_end)


@pytest.mark.parametrize("engine", ["htk", "python_speech_features"])
@pytest.mark.parametrize("seed", range(4))
def test_recordings_analysed_together_do_not_touch_each_other(engine, seed):
    rng, front_end = np.random.default_rng(seed), FrontEnd(engine=engine, energy="both")
    sizes = rng.permutation([0, 399, 400, 560, 640, *rng.integers(400, 9000, 3)])
    recordings = [NOISE[:size] * rng.uniform(0.01, 10) for size in sizes]
    frames, lengths = joined_static_features(recordings, front_end)
    apart = [static_features(samples, front_end) for samples in recordings]
    assert lengths.tolist() == [len(one) for one in apart]
    np.testing.assert_allclose(frames, np.concatenate(apart), atol=1e-4)
