"""Named arrays and one JSON header in a NumPy `.npz` file. Nothing in it is ever unpickled."""

import json
import math
import threading
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from asrfx.errors import InputError

Arrays = Mapping[str, np.ndarray]

MAX_BYTES = 16 << 30
_HEADER = "header.json"
_EPOCH = (1980, 1, 1, 0, 0, 0)  # so that equal contents make equal files
_NUMPY_HEADERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}
_CHUNK = 1 << 20  # bytes
_parsing = threading.Lock()


def write_arrays(path: Path, arrays: Arrays, header: Any = None) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER, _EPOCH), json.dumps(header, ensure_ascii=False))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy", _EPOCH), "w", force_zip64=True) as out:
                np.lib.format.write_array(out, np.asarray(array, order="C"), allow_pickle=False)


def read_arrays(path: Path) -> tuple[dict[str, np.ndarray], Any]:
    """Return the arrays and the header."""
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
                raise ValueError(f"it unpacks to {size} bytes, and the limit is {MAX_BYTES}")
            members = [member for member in archive.infolist() if member.filename != _HEADER]
            arrays = {m.filename.removesuffix(".npy"): _read_array(archive, m) for m in members}
            return arrays, json.loads(archive.read(_HEADER))
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {error.strerror}.\n  Check the path.") from error
    except (
        zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError,
        SyntaxError, TokenError,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} is damaged, or was not written by asrfx: {error}.\n"
            "  Copy it again, or run the command that made it."
        ) from error


def read_numpy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran's order, and its type."""
    # NumPy parses it with `ast`, which two threads of Python 3.11 cannot use at once (gh-106905).
    with _parsing:
        return _NUMPY_HEADERS[np.lib.format.read_magic(stream)[0]](stream)


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:  # the shape is checked before memory is taken for it
        shape, fortran, dtype = read_numpy_header(stream)
        if dtype.hasobject:
            raise ValueError(f"{member.filename} holds pickled objects")
        if (size := math.prod(shape) * dtype.itemsize) != member.file_size - stream.tell():
            raise ValueError(f"{member.filename} does not have the size that it declares")
        data = np.empty(size, np.uint8)
        for start in range(0, size, _CHUNK):
            data.data[start : start + _CHUNK] = stream.read(_CHUNK)
        return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
