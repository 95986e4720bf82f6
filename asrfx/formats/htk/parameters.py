"""HTK parameter files: a 12-byte header and then frames, perhaps compressed and checked."""

import os
import struct
from dataclasses import dataclass
from typing import Literal

import numpy as np

from asrfx.arrays import F32
from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.streams import PathLike, open_input, read_bytes, write_bytes

# In the order of their codes.
BASE_KINDS = (
    "WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC",
    "MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP",
)  # fmt: skip
# In the order in which HTK prints them.
QUALIFIERS = {
    "E": 0o100, "D": 0o400, "N": 0o200, "A": 0o1000, "T": 0o100000,
    "C": 0o2000, "K": 0o10000, "Z": 0o4000, "0": 0o20000, "V": 0o40000,
}  # fmt: skip

_HEADER = "iihH"  # frames, period in 100 ns, bytes per frame, kind
_HEADER_BYTES = 12
_NOT_FLOATS = ("WAVEFORM", "IREFC", "DISCRETE")
_SCALE_ROWS = 4  # compression's two float vectors count as four frames of shorts
_CRC_MODULUS = 36897


@dataclass(frozen=True, eq=False)
class Parameters:
    frames: F32  # (n_frames, dim)
    kind: str = "USER"  # such as MFCC_E_D_A; never with _C or _K, which describe only the file
    shift_ms: float = 10.0


def split_kind(kind: str) -> tuple[str, set[str]] | None:
    """Return a parameter kind's base and qualifiers, or None if it is not a kind."""
    base, *qualifiers = kind.upper().split("_")
    valid = base in BASE_KINDS and set(qualifiers) <= set(QUALIFIERS)
    return (base, set(qualifiers)) if valid else None


def join_kind(base: str, qualifiers: set[str]) -> str:
    return "_".join([base, *(letter for letter in QUALIFIERS if letter in qualifiers)])


def is_parameter_file(path: PathLike) -> bool:
    with open_input(path) as file:
        head, size = file.read(_HEADER_BYTES), os.fstat(file.fileno()).st_size
    return _fits(head, size, ">") or _fits(head, size, "<")


def read_parameters(path: PathLike) -> Parameters:
    data = read_bytes(path)
    natural = _fits(data, len(data), "<") and not _fits(data, len(data), ">")  # NATURALWRITEORDER
    order = "<" if natural else ">"
    n_rows, period, row_bytes, code = _header(data, order)
    qualifiers = {letter for letter, bit in QUALIFIERS.items() if code & bit}
    width = 2 if "C" in qualifiers else 4
    known = code & 0o77 < len(BASE_KINDS) and period > 0 and row_bytes > 0
    if known and (BASE_KINDS[code & 0o77] in _NOT_FLOATS or "V" in qualifiers):
        raise InputError(
            f"{path} holds {join_kind(BASE_KINDS[code & 0o77], qualifiers)} data, not feature "
            "vectors. Convert it with HCopy, or start from the audio."
        )
    if not known or row_bytes % width or n_rows < _SCALE_ROWS * (width == 2):
        raise InputError(f"{path} does not begin with an HTK parameter header. Check the path.")
    end = _HEADER_BYTES + n_rows * row_bytes
    expected = end + 2 * ("K" in qualifiers)
    if len(data) != expected:
        raise InputError(
            f"{path} is truncated or damaged: its header promises {expected} bytes, "
            f"but it has {len(data)}. Make it again."
        )
    body, dim = data[_HEADER_BYTES:end], row_bytes // width
    if "K" in qualifiers and _crc(body, order) != data[end:]:
        raise InputError(f"{path} is damaged: its checksum does not match. Make it again.")
    with np.errstate(all="ignore"):
        if width == 2:
            scale, bias = np.frombuffer(body, f"{order}f4", 2 * dim).reshape(2, dim)
            shorts = np.frombuffer(body, f"{order}i2", offset=8 * dim)
            frames = (shorts.reshape(-1, dim) + bias) / scale
        else:
            frames = np.frombuffer(body, f"{order}f4").reshape(-1, dim)
    if not np.isfinite(frames).all():
        raise InputError(f"{path} holds NaN or infinite features. Make it again.")
    kind = join_kind(BASE_KINDS[code & 0o77], qualifiers - {"C", "K"})
    return Parameters(frames.astype(np.float32), kind, period / 10_000)


def _header(data: bytes, order: str) -> tuple[int, ...]:
    return struct.unpack(order + _HEADER, data[:_HEADER_BYTES].ljust(_HEADER_BYTES, b"\0"))


def _fits(head: bytes, size: int, order: str) -> bool:
    n_rows, period, row_bytes, code = _header(head, order)
    spare = size - _HEADER_BYTES - n_rows * row_bytes
    return spare in (0, 2) and period > 0 and code & 0o77 < len(BASE_KINDS)


def write_parameters(
    path: PathLike,
    parameters: Parameters,
    *,
    compressed: bool = False,
    crc: bool = False,
    byte_order: Literal["big", "little"] = "big",
) -> None:
    """Write a file. Compression keeps 16 bits of each column's range."""
    frames, parts = parameters.frames, split_kind(parameters.kind)
    if parts is None or parts[0] in _NOT_FLOATS or "V" in parts[1]:
        raise InputError(f"{path}: {parameters.kind} is not a kind of feature vector. Use USER.")
    dim = limits.check_range(frames.shape[1], 1, limits.VECTOR_SIZE, "the vector size", path)
    code = BASE_KINDS.index(parts[0]) + sum(QUALIFIERS[letter] for letter in parts[1] - {"C", "K"})
    code += compressed * QUALIFIERS["C"] + crc * QUALIFIERS["K"]
    order = ">" if byte_order == "big" else "<"
    body = _compress(frames, order) if compressed else frames.astype(f"{order}f4").tobytes()
    row_bytes = dim * (2 if compressed else 4)
    period = round(parameters.shift_ms * 10_000)
    header = struct.pack(order + _HEADER, len(body) // row_bytes, period, row_bytes, code)
    write_bytes(path, header + body + (_crc(body, order) if crc else b""))


def _compress(frames: F32, order: str) -> bytes:
    """Store each column as the shorts A x - B, after the vectors A and B."""
    values = frames.astype(np.float64)
    bounded = values if len(values) else np.zeros((1, values.shape[1]))
    low, high = bounded.min(axis=0), bounded.max(axis=0)
    scale = (2 * 32767 / np.where(high - low > 1e-30, high - low, 1)).astype(np.float32)
    bias = (scale * (high + low) / 2).astype(np.float32)
    shorts = np.clip(np.rint(values * scale - bias), -32767, 32767)
    vectors = np.stack([scale, bias]).astype(f"{order}f4")
    return vectors.tobytes() + shorts.astype(f"{order}i2").tobytes()


def _crc(body: bytes, order: str) -> bytes:
    """HTK's check is the remainder of the body, read as one number whose digits are shorts."""
    digits = np.frombuffer(body, f"{order}u2").astype(">u2").tobytes()
    return struct.pack(f"{order}H", int.from_bytes(digits, "big") % _CRC_MODULUS)
