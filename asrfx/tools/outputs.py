"""Where a command may write: never over a file of another kind, and never outside its folder."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

from asrfx.engine.folders import MARKER
from asrfx.errors import InputError, listing

_UNSAFE = re.compile(r'^\.|[\x00-\x1f/\\:*?"<>|%]')
_LONGEST_NAME = 240  # bytes, leaving room for a suffix


def check_file(path: Path, kind: str, recognise: Callable[[Path], object]) -> None:
    """Refuse, before any work, a file that `recognise` does not take for an earlier output."""
    if path.is_dir():
        raise InputError(f"{path} is a folder.\n  Name a file for {kind}.")
    if path.is_file() and path.stat().st_size:
        try:
            ours = recognise(path)
        except InputError:
            ours = False
        if not ours:
            raise InputError(
                f"{path} exists and is not {kind}, so it is left as it is.\n"
                "  Choose another name, or remove it."
            )
    _make(path.parent)


def claim_folder(folder: Path) -> None:
    """Take a folder that is new, empty, or filled by an earlier command."""
    _make(folder)
    if any(folder.iterdir()) and not (folder / MARKER).exists():
        raise InputError(
            f"{folder} holds files that asrfx did not make.\n  Name a new or empty folder."
        )
    (folder / MARKER).touch()


def file_stems(ids: Iterable[str]) -> dict[str, str]:
    """Return a file name for each id, with whatever a path treats specially written as %XX."""
    stems = {name: _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name) for name in ids}
    counts = Counter(stem.casefold() for stem in stems.values())
    if clashing := [name for name, stem in stems.items() if counts[stem.casefold()] > 1]:
        raise InputError(
            f"the ids {listing(clashing)} differ only in case, which some disks ignore.\n"
            "  Rename them."
        )
    sizes = {name: len(stem.encode(errors="replace")) for name, stem in stems.items()}
    if long := [name for name, size in sizes.items() if size > _LONGEST_NAME]:
        raise InputError(f"the ids {listing(long, 2)} are too long to name files.\n  Rename them.")
    return stems


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(
            f"cannot make the folder {folder}: {error.strerror}.\n  Choose another place."
        ) from None
