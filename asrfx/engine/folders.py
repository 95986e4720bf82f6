"""Writing files so that a kill leaves the old one or the new one, and only in our own folders."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asrfx.errors import InputError

MARKER = ".asrfx"


def claim_folder(folder: Path) -> None:
    """Make the folder ours, unless it already holds something that is not."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in folder.iterdir()}
        if names and MARKER not in names:
            raise InputError(
                f"{folder} holds files that asrfx did not make.\n"
                "  Move them away, or choose another folder with --exp."
            )
        (folder / MARKER).touch()
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}.\n  Choose another folder with --exp."
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if all goes well."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}.tmp")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, data: Any, indent: int | None = 1) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(data, indent=indent, ensure_ascii=False) + "\n", "utf-8")


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in one of our own files, or an empty one if it is missing or damaged."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}
