"""NIST SPHERE headers, and the shorten compression that LDC discs put behind them."""

import io
import wave
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.audio_faults import damaged, needs_decoder
from asrfx.formats.streams import PathLike
from asrfx.formats.text import excerpt, parse_count, parse_number

MAGIC = b"NIST_1A"


@dataclass(frozen=True)
class SphereHeader:
    size: int  # in bytes
    sample_rate: int
    channels: int
    n_samples: int | None  # per channel
    sample_bytes: int
    big_endian: bool
    coding: str  # "pcm", "ulaw" or "alaw"
    shortened: bool
    checksum: int | None


def read_header(file: BinaryIO, path: PathLike) -> SphereHeader:
    file.seek(len(MAGIC))
    size = parse_count(file.read(9).decode("latin-1").strip(), "the SPHERE header size", path)
    limits.check_range(size, 32, limits.HEADER_BYTES, "the SPHERE header size", path)
    text, ended, _ = file.read(size - 16).decode("latin-1").partition("end_head")
    if not ended:
        raise InputError(f"{path}: the SPHERE header is truncated. Copy the file again.")
    rows = (line.split(None, 2) for line in text.split("\n"))
    fields = {row[0]: row[2].strip() for row in rows if len(row) == 3}

    def count(name: str) -> int | None:
        return parse_count(fields[name], name, path) if name in fields else None

    coding = fields.get("sample_coding", "pcm").lower().replace("mu-law", "ulaw")
    byte_format = fields.get("sample_byte_format", "01")
    if shortened := coding.startswith(("pcm,embedded-shorten", "ulaw,embedded-shorten")):
        coding = coding.partition(",")[0]
    elif coding not in ("pcm", "ulaw", "alaw") or not byte_format.isdigit():
        found = coding if byte_format.isdigit() else byte_format
        raise InputError(
            f"{path}: asrfx cannot decode SPHERE samples coded as {excerpt(found)}. "
            "Convert the file with sph2pipe -p -f wav."
        )
    rate = parse_number(fields.get("sample_rate", ""), "the header's sample_rate", path)
    channels = count("channel_count")
    return SphereHeader(
        size=size,
        sample_rate=round(rate),
        channels=1 if channels is None else channels,
        n_samples=count("sample_count"),
        sample_bytes=count("sample_n_bytes") or (1 if coding.endswith("law") else 2),
        big_endian=not byte_format.startswith("0"),
        coding=coding,
        shortened=shortened,
        checksum=count("sample_checksum"),
    )


def header_bytes(samples: NDArray[np.int16], rate: int) -> bytes:
    """Return the header for one channel of little-endian samples."""
    lines = (
        "NIST_1A",
        "   1024",
        "channel_count -i 1",
        f"sample_count -i {len(samples)}",
        f"sample_rate -i {rate}",
        "sample_n_bytes -i 2",
        "sample_byte_format -s2 01",
        "sample_sig_bits -i 16",
        "sample_coding -s3 pcm",
        f"sample_checksum -i {_checksum(samples)}",
        "end_head\n",
    )
    return "\n".join(lines).encode().ljust(1024)


def decode_shorten(file: BinaryIO, header: SphereHeader, path: PathLike) -> NDArray[np.int16]:
    """Return all samples, (n_samples, channels), checked against the header."""
    expected = header.n_samples or 0
    limits.check_range(expected * header.channels, 1, limits.AUDIO_SAMPLES, "sample_count", path)
    file.seek(0)
    try:
        samples = (_shortened_pcm if header.coding == "pcm" else _shortened_ulaw)(file, header)
    except ImportError:
        raise needs_decoder(path, "shorten-compressed") from None
    if len(samples) != expected:
        raise damaged(path, f"it gives {len(samples)} samples, but its header promises {expected}")
    # That of µ-law sums the codes, of which two stand for zero, so samples cannot give it.
    if header.coding == "pcm" and header.checksum not in (None, _checksum(samples)):
        raise damaged(path, "its samples do not match the header's sample_checksum")
    return samples


def _shortened_pcm(file: BinaryIO, header: SphereHeader) -> NDArray[np.int16]:
    """Return as many samples as can be decoded."""
    import av

    blocks, n_decoded = [np.empty((0, header.channels), np.int16)], 0
    with (
        suppress(av.FFmpegError),
        av.open(io.BytesIO(file.read()), "r", "nistsphere", metadata_errors="ignore") as media,
    ):
        for frame in media.decode(audio=0):
            if frame.format.name != "s16p" or frame.layout.nb_channels != header.channels:
                break
            blocks.append(frame.to_ndarray().T.astype(np.int16))
            n_decoded += frame.samples
            if n_decoded > (header.n_samples or 0):
                break
    return np.concatenate(blocks)


def _shortened_ulaw(file: BinaryIO, header: SphereHeader) -> NDArray[np.int16]:
    """FFmpeg cannot decode this, the coding of telephone corpora."""
    import desphere

    try:
        with wave.open(io.BytesIO(desphere.transcode_bytes(file.read()))) as sound:
            data = sound.readframes(sound.getnframes())
        return np.frombuffer(data, np.int16).reshape(-1, header.channels)
    except (desphere.DesphereError, wave.Error, ValueError):
        return np.empty((0, header.channels), np.int16)


def _checksum(samples: NDArray[np.int16]) -> int:
    return int(samples.sum(dtype=np.int64)) % 2**16
