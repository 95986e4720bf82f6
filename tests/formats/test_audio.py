import sys

import numpy as np
import pytest
import soundfile
from damage import survives_damage
from shorten import shorten_sphere

from asrfx.errors import InputError
from asrfx.formats.audio import (
    AudioInfo,
    RawFormat,
    audio_info,
    read_audio,
    write_sphere,
    write_wav,
)

RATE = 16000
STEREO = np.rint(9000 * np.sin(np.arange(4000)[:, None] * [0.1, 0.23])).astype(np.int16)
MONO = STEREO[:, 0].copy()
LOSSLESS = [
    ("WAV", "PCM_16"), ("WAV", "PCM_24"), ("WAV", "PCM_32"), ("WAV", "FLOAT"), ("WAV", "DOUBLE"),
    ("WAVEX", "PCM_16"), ("FLAC", "PCM_16"), ("FLAC", "PCM_24"), ("NIST", "PCM_16"),
    ("NIST", "PCM_24"), ("AIFF", "PCM_16"),
]  # fmt: skip
LOSSY = [("WAV", "PCM_U8"), ("NIST", "ULAW"), ("OGG", "VORBIS"), ("MP3", "MPEG_LAYER_III")]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wrong suffix é.raw"


def save(path, samples, container, coding, **options):
    data = samples / 32768 if coding in ("FLOAT", "DOUBLE") else samples
    soundfile.write(path, data, RATE, coding, format=container, **options)


@pytest.mark.parametrize(("container", "coding"), LOSSLESS)
def test_depth_and_container_do_not_change_the_samples(path, container, coding):
    save(path, STEREO, container, coding)
    assert audio_info(path) == AudioInfo(RATE, 2, 4000)
    samples, rate = read_audio(path, channel=1, start=0.05, end=0.1)
    assert (samples.dtype, rate) == (np.float32, RATE)
    np.testing.assert_array_equal(samples, STEREO[800:1600, 1])
    np.testing.assert_array_equal(read_audio(path, channel="mix", end=9)[0], STEREO.mean(axis=1))


@pytest.mark.parametrize(("container", "coding"), LOSSY)
def test_lossy_codings_come_back_on_the_same_scale(path, container, coding):
    save(path, MONO, container, coding)
    assert np.std(read_audio(path)[0] - MONO) < 0.1 * MONO.std()


@pytest.mark.parametrize(("container", "coding"), LOSSLESS + LOSSY)
def test_truncation_is_never_silent(path, container, coding):
    save(path, np.tile(MONO, 4), container, coding)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    with pytest.raises(InputError, match="truncated"):
        read_audio(path)


@pytest.mark.parametrize(("container", "coding"), [*LOSSLESS[::2], ("OGG", "VORBIS")])
def test_damage(path, container, coding):
    save(path, MONO[:600], container, coding)
    survives_damage(path, read_audio, 100)


@pytest.mark.parametrize("write", [write_wav, write_sphere])
def test_written_files_are_rounded_clipped_and_standard(path, write):
    write(path, np.array([0.4, -1.6, 1e6, -1e6]), 20000)
    with soundfile.SoundFile(path.rename(path.with_suffix(".audio"))) as sound:
        assert sound.samplerate == 20000
        assert sound.read(dtype="int16").tolist() == [0, -2, 32767, -32768]


def test_big_endian_sphere(path):
    save(path, MONO, "NIST", "PCM_16", endian="BIG")
    np.testing.assert_array_equal(read_audio(path)[0], MONO)


@pytest.mark.parametrize(("order", "dtype"), [("little", "<i2"), ("big", ">i2")])
def test_raw_samples(path, order, dtype):
    samples = np.r_[-1, -1, MONO]  # begins like an MP3 frame
    path.write_bytes(samples.astype(dtype).tobytes())
    np.testing.assert_array_equal(read_audio(path, raw=RawFormat(8000, order))[0], samples)
    with pytest.raises(InputError, match=r"corpus\.raw_sample_rate"):
        read_audio(path)
    write_wav(path, MONO, RATE)
    assert audio_info(path, RawFormat(8000, order)) == AudioInfo(RATE, 1, 4000)


def test_a_wav_written_to_a_pipe_runs_to_the_end(path):
    write_wav(path, MONO, RATE)
    data = path.read_bytes()
    path.write_bytes(data[:40] + b"\xff" * 4 + data[44:])
    np.testing.assert_array_equal(read_audio(path)[0], MONO)


def test_resampling_keeps_the_waveform(path):
    write_wav(path, MONO, RATE)
    samples, rate = read_audio(path, sample_rate=8000)
    assert rate == 8000
    np.testing.assert_allclose(samples[200:-200], MONO[::2][200:-200], atol=5)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("big_endian", [False, True])
@pytest.mark.parametrize("channels", [1, 2])
def test_shorten(path, version, big_endian, channels):
    path.write_bytes(shorten_sphere(STEREO[:, :channels], 20000, version, big_endian))
    assert audio_info(path) == AudioInfo(20000, channels, 4000)
    samples, _ = read_audio(path, channel=channels - 1, start=0.01)
    np.testing.assert_array_equal(samples, STEREO[200:, channels - 1])


def test_shorten_is_checked(path, monkeypatch):
    path.write_bytes(shorten_sphere(MONO[:, None], RATE, checksum=1))
    with pytest.raises(InputError, match="sample_checksum"):
        read_audio(path)
    path.write_bytes(shorten_sphere(MONO[:, None], RATE)[:-900])
    with pytest.raises(InputError, match="promises 4000"):
        read_audio(path)
    path.write_bytes(shorten_sphere(MONO[:, None], RATE))
    survives_damage(path, read_audio)
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"asrfx\[shorten\]"):
        read_audio(path)


def test_unusable_audio_is_explained(path):
    def refused(message, **options):
        with pytest.raises(InputError, match=message):
            read_audio(path, **options)

    path.touch()
    refused("is empty")
    write_wav(path, np.zeros(0), RATE)
    refused("no samples")
    save(path, np.array([0, np.nan]), "WAV", "FLOAT")
    refused("NaN")
    save(path, STEREO, "WAV", "PCM_16")
    refused(r"2 channels.*corpus\.channel")
    refused("from 0 to 1", channel=2)
    refused("lasts 0.250 s", channel=0, start=0.3)
