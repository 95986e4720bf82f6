"""Opening, reading and replacing files, with a clear message for each way it can fail."""

import errno
import gzip
import io
import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from asrfx.errors import InputError
from asrfx.formats import limits

PathLike = str | os.PathLike[str]

_BLOCK = 2**20
_BAD_DESTINATION = {
    errno.EACCES,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EPERM,
    errno.EROFS,
}


def open_input(path: PathLike, buffer_bytes: int = io.DEFAULT_BUFFER_SIZE) -> io.BufferedReader:
    try:
        return io.BufferedReader(io.FileIO(os.fspath(path)), buffer_bytes)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file instead.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name. Check the path.") from None


def read_bytes(path: PathLike, limit: int = limits.FILE_BYTES) -> bytes:
    """Return a file's contents, decompressed if gzip or Unix compress packed it."""
    with open_input(path) as file:
        _check_size(os.fstat(file.fileno()).st_size, limit, path)
        data = _read_all(file, limit, path)
    if data.startswith(b"\x1f\x9d"):
        return _uncompress(data, limit, path)
    if not data.startswith(b"\x1f\x8b\x08"):
        return data
    try:
        return _read_all(gzip.GzipFile(fileobj=io.BytesIO(data)), limit, path)
    except (EOFError, OSError, zlib.error):
        raise InputError(f"{path}: the gzip data is truncated or damaged. Copy it again.") from None


@contextmanager
def open_output(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or device cannot be replaced
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        partial = target.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("xb") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        if error.errno not in _BAD_DESTINATION:
            raise
        raise InputError(
            f"{path} cannot be written: {error.strerror}. "
            "Name a file in a folder that exists and that you may write to."
        ) from None


def write_bytes(path: PathLike, data: bytes) -> None:
    with open_output(path) as file:
        file.write(data)


def write_lines(path: PathLike, lines: Iterable[str]) -> None:
    """Write UTF-8 with Unix line ends, whatever the platform and locale."""
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _uncompress(data: bytes, limit: int, path: PathLike) -> bytes:
    from unlzw3 import unlzw

    try:
        plain: bytes = unlzw(data)
    except (ValueError, IndexError):
        raise InputError(
            f"{path}: the data that Unix compress packed is truncated or damaged. Copy it again."
        ) from None
    _check_size(len(plain), limit, path)
    return plain


def _read_all(file: BinaryIO | gzip.GzipFile, limit: int, path: PathLike) -> bytes:
    data = io.BytesIO()
    while block := file.read(_BLOCK):
        data.write(block)
        _check_size(data.tell(), limit, path)
    return data.getvalue()


def _check_size(size: int, limit: int, path: PathLike) -> None:
    if size > limit:
        raise InputError(
            f"{path} is larger than {limit / 2**20:,.0f} MiB, the limit for a file of its kind. "
            "Check that it is the right file, or split it."
        )
