"""The one place where bytes become samples: mono float32 on the 16-bit scale, as in HTK.

16-bit PCM, which is nearly all speech corpora, is read directly. The rest goes to libsndfile,
after a check for truncation, which libsndfile passes over in silence.
"""

import io
import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from asrfx.arrays import F32
from asrfx.errors import InputError
from asrfx.formats import limits, sphere
from asrfx.formats.streams import PathLike, open_input, write_bytes

_FULL_SCALE = 32768
_SELF_DESCRIBING = (b"RIFF", b"RIFX", b"RF64", b"FORM", b"fLaC", b"OggS", b".snd", b"ID3")
# Data sizes that programs leave in a WAV header when they write to a pipe.
_UNKNOWN_SIZES = (0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)
_LARGEST_OGG_PAGE = 65_307


@dataclass(frozen=True)
class RawFormat:
    """How to read a file with no header: one channel of 16-bit samples."""

    sample_rate: int
    byte_order: Literal["little", "big"]

    def __post_init__(self) -> None:
        if self.byte_order not in ("little", "big"):
            raise InputError(f"The byte order is {self.byte_order!r}. Set it to little or big.")


@dataclass(frozen=True)
class AudioInfo:
    sample_rate: int
    channels: int
    n_samples: int  # per channel


# Given the first sample and a count, returns (count, channels) on the 16-bit scale.
_Reader = Callable[[int, int], NDArray[Any]]


def audio_info(path: PathLike, raw: RawFormat | None = None) -> AudioInfo:
    """Describe a file from its header, without decoding it."""
    with open_input(path) as file:
        return _inspect(file, path, raw)[0]


def read_audio(
    path: PathLike,
    *,
    sample_rate: int | None = None,
    channel: int | Literal["mix"] | None = None,
    start: float = 0.0,
    end: float | None = None,
    raw: RawFormat | None = None,
) -> tuple[F32, int]:
    """Return the samples from `start` to `end` seconds, and their rate.

    Channels count from 0. An `end` past the last sample means the last sample. `raw` applies
    only to files without a header.
    """
    with open_input(path) as file:
        info, read = _inspect(file, path, raw)
        _check_channel(channel, info.channels, path)
        first, count = _span(start, end, info, path)
        block = read(first, count)
    if channel == "mix":
        samples = block.mean(axis=1, dtype=np.float32)
    else:
        samples = np.ascontiguousarray(block[:, channel or 0], np.float32)
    rate = sample_rate or info.sample_rate
    return resample(samples, info.sample_rate, rate), rate


def resample(samples: F32, from_rate: int, to_rate: int) -> F32:
    if from_rate == to_rate:
        return samples
    import soxr

    return soxr.resample(np.ascontiguousarray(samples, np.float32), from_rate, to_rate)


def write_wav(path: PathLike, samples: NDArray[Any], rate: int) -> None:
    """Write one channel of samples on the 16-bit scale, rounded and clipped to 16 bits."""
    data = _quantised(samples).tobytes()
    header = struct.pack("<4sI4s", b"RIFF", 36 + len(data), b"WAVE")
    header += struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, rate, 2 * rate, 2, 16)
    write_bytes(path, header + struct.pack("<4sI", b"data", len(data)) + data)


def write_sphere(path: PathLike, samples: NDArray[Any], rate: int) -> None:
    """Like `write_wav`, as uncompressed SPHERE."""
    quantised = _quantised(samples)
    write_bytes(path, sphere.header_bytes(quantised, rate) + quantised.tobytes())


def _quantised(samples: NDArray[Any]) -> NDArray[np.int16]:
    if samples.ndim != 1 or not np.isfinite(samples).all():
        raise ValueError(f"expected one channel of finite samples, got shape {samples.shape}")
    return np.clip(np.rint(samples), -_FULL_SCALE, _FULL_SCALE - 1).astype("<i2")


def _check_channel(channel: int | str | None, channels: int, path: PathLike) -> None:
    if channel == "mix" or channel in range(channels) or (channel is None and channels == 1):
        return
    chosen = "none was chosen" if channel is None else f"channel {channel!r} was asked for"
    choices = "0" if channels == 1 else f"a number from 0 to {channels - 1}, or to mix"
    raise InputError(
        f"{path} has {channels} channel{'s' * (channels > 1)}, and {chosen}. "
        f"Set corpus.channel to {choices}: --set corpus.channel=0."
    )


def _span(start: float, end: float | None, info: AudioInfo, path: PathLike) -> tuple[int, int]:
    duration = info.n_samples / info.sample_rate
    stop = duration if end is None else min(end, duration)
    if not 0 <= start < stop:
        raise InputError(
            f"{path} lasts {duration:.3f} s, so it has nothing from {start:g} s to "
            f"{'its end' if end is None else f'{end:g} s'}. Correct the segment's times."
        )
    first = round(start * info.sample_rate)
    count = round(stop * info.sample_rate) - first
    limits.check_range(count * info.channels, 0, limits.AUDIO_SAMPLES, "the sample count", path)
    return first, count


def _inspect(file: BinaryIO, path: PathLike, raw: RawFormat | None) -> tuple[AudioInfo, _Reader]:
    if not file.seekable():
        raise InputError(f"{path} is a pipe or device. Save the audio to a file first.")
    head = file.read(12)
    size = file.seek(0, io.SEEK_END)
    if not head:
        raise InputError(f"{path} is empty. Copy or record it again, or leave it out.")
    if head.startswith(sphere.MAGIC):
        info, read = _sphere(file, size, path)
    elif head.startswith(b"RIFF") and head.endswith(b"WAVE"):
        info, read = _wav(file, size, path)
    elif raw and not head.startswith(_SELF_DESCRIBING):
        if size % 2:
            raise _truncated(path, "it has an odd number of bytes, but samples have two")
        info = AudioInfo(raw.sample_rate, 1, size // 2)
        read = partial(_read_pcm16, file, 0, raw.byte_order == "big", 1)
    else:
        _check_container(file, head, size, path)
        info, read = _libsndfile(file, path)
    limits.check_range(info.sample_rate, *limits.SAMPLE_RATES, "the sample rate", path)
    if info.n_samples == 0:
        raise InputError(f"{path} holds no samples. Copy or record it again, or leave it out.")
    return info, read


def _wav(file: BinaryIO, size: int, path: PathLike) -> tuple[AudioInfo, _Reader]:
    position, layout = 12, b""
    for _ in range(limits.WAV_CHUNKS):
        if position + 8 > size:
            raise _truncated(path, "it ends before its samples begin")
        file.seek(position)
        name, length = struct.unpack("<4sI", file.read(8))
        position += 8
        if name == b"data":
            break
        if name == b"fmt ":
            layout = file.read(min(length, 16))
        position += length + length % 2
    if name != b"data" or len(layout) < 16:
        raise _truncated(path, "its header does not describe any samples")
    if length in _UNKNOWN_SIZES:
        length = size - position
    _check_length(length, size - position, path)
    coding, channels, rate, _, _, bits = struct.unpack("<HHIIHH", layout)
    limits.check_range(channels, 1, limits.AUDIO_CHANNELS, "the number of channels", path)
    if (coding, bits) != (1, 16):
        return _libsndfile(file, path)
    info = AudioInfo(rate, channels, length // (2 * channels))
    return info, partial(_read_pcm16, file, position, False, channels)


def _sphere(file: BinaryIO, size: int, path: PathLike) -> tuple[AudioInfo, _Reader]:
    header = sphere.read_header(file, path)
    channels, n_samples = header.channels, header.n_samples
    limits.check_range(channels, 1, limits.AUDIO_CHANNELS, "the number of channels", path)
    if header.coding == "shorten":
        info = AudioInfo(header.sample_rate, channels, n_samples or 0)
        return info, lambda first, count: sphere.decode_shorten(file, header, path)[first:][:count]
    available, stride = max(0, size - header.size), header.sample_bytes * channels
    n_samples = available // stride if n_samples is None else n_samples
    _check_length(n_samples * stride, available, path)
    info = AudioInfo(header.sample_rate, channels, n_samples)
    if (header.coding, header.sample_bytes) != ("pcm", 2):
        return _libsndfile(file, path)
    return info, partial(_read_pcm16, file, header.size, header.big_endian, channels)


def _check_container(file: BinaryIO, head: bytes, size: int, path: PathLike) -> None:
    if head.startswith((b"FORM", b"RIFX")):
        _check_length(int.from_bytes(head[4:8], "big"), size - 7, path)  # less any final padding
    elif head.startswith(b"OggS"):
        file.seek(max(0, size - _LARGEST_OGG_PAGE))
        tail = file.read()
        # The last page says that it ends the stream, and lists the lengths of its segments.
        page = tail[max(tail.rfind(b"OggS\0" + bytes([flags])) for flags in (4, 5, 6)) :]
        if len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
            raise _truncated(path, "its last Ogg page is missing or incomplete")


def _read_pcm16(
    file: BinaryIO, offset: int, big_endian: bool, channels: int, first: int, count: int
) -> NDArray[np.int16]:
    file.seek(offset + 2 * channels * first)
    data = file.read(2 * channels * count)
    return np.frombuffer(data, ">i2" if big_endian else "<i2").reshape(count, channels)


def _libsndfile(file: BinaryIO, path: PathLike) -> tuple[AudioInfo, _Reader]:
    import soundfile

    def opened() -> soundfile.SoundFile:
        # By descriptor, so that neither the suffix nor the locale has a say. The buffered file
        # does not move the descriptor when it seeks within its buffer.
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        return soundfile.SoundFile(os.dup(file.fileno()))

    def read(first: int, count: int) -> F32:
        try:
            with opened() as sound:
                if first:
                    sound.seek(first)
                block = sound.read(count, "float32", always_2d=True)
                is_mp3 = sound.format == "MP3"
        except soundfile.SoundFileError:
            raise _truncated(path, "its samples cannot be decoded") from None
        if len(block) < count and not (is_mp3 and len(block) and _length_is_estimated(file)):
            raise _truncated(path, f"it gives {len(block)} of the {count} samples it promises")
        if not np.abs(block).max(initial=0.0) <= 2 * _FULL_SCALE:
            raise InputError(
                f"{path} holds samples that are NaN, infinite or far beyond full scale. "
                "Make the file again, or leave it out."
            )
        block *= _FULL_SCALE
        return block

    try:
        with opened() as sound:
            return AudioInfo(sound.samplerate, sound.channels, sound.frames), read
    except soundfile.SoundFileError:
        raise InputError(
            f"{path} is damaged, or is not WAV, FLAC, SPHERE, Ogg or MP3 audio. Convert it to WAV; "
            "for samples with no header, set corpus.raw_sample_rate and corpus.byte_order."
        ) from None


def _length_is_estimated(mp3: BinaryIO) -> bool:
    """An MP3 states its length only in an optional first frame. Otherwise it is a guess."""
    os.lseek(mp3.fileno(), 0, os.SEEK_SET)
    head = os.read(mp3.fileno(), limits.HEADER_BYTES)
    return b"\0Xing" not in head and b"\0Info" not in head


def _check_length(promised: int, available: int, path: PathLike) -> None:
    if promised > available:
        raise _truncated(path, f"its header promises {promised} bytes, but {available} follow")


def _truncated(path: PathLike, evidence: str) -> InputError:
    return InputError(f"{path} is truncated or damaged: {evidence}. Copy it again.")
