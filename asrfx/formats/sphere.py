"""NIST SPHERE headers, and the shorten compression that LDC discs put behind them."""

import io
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from asrfx.errors import InputError
from asrfx.formats import limits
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
    coding: str  # "pcm", "ulaw", "alaw" or "shorten"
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
    if coding.startswith("pcm,embedded-shorten"):
        coding = "shorten"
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
    try:
        import av
    except ImportError:
        raise InputError(
            f"{path} is shorten-compressed. Install the decoder: pip install 'asrfx[shorten]'."
        ) from None
    expected = header.n_samples or 0
    limits.check_range(expected * header.channels, 1, limits.AUDIO_SAMPLES, "sample_count", path)
    file.seek(0)
    blocks, n_decoded = [], 0
    try:
        with av.open(io.BytesIO(file.read()), "r", "nistsphere", metadata_errors="ignore") as media:
            for frame in media.decode(audio=0):
                if frame.format.name != "s16p" or frame.layout.nb_channels != header.channels:
                    break
                blocks.append(frame.to_ndarray().T.astype(np.int16))
                n_decoded += frame.samples
                if n_decoded > expected:
                    break
    except av.FFmpegError:
        pass  # reported below, with how far decoding got
    if n_decoded != expected:
        raise InputError(
            f"{path}: the shorten data gives {n_decoded} samples, but the header promises "
            f"{expected}. The file is truncated or damaged: copy it again."
        )
    samples = np.concatenate(blocks)
    if header.checksum not in (None, _checksum(samples)):
        raise InputError(
            f"{path}: the samples do not match the header's sample_checksum. "
            "The file is damaged: copy it again."
        )
    return samples


def _checksum(samples: NDArray[np.int16]) -> int:
    return int(samples.sum(dtype=np.int64)) % 2**16
