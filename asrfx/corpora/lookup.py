"""Finding a corpus's files, whatever their letter case or the system that copied them."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

RAW_SUFFIXES = (".raw", ".pcm")
# What a device recorded, which often lies beside a conversion of it.
DEVICE_SUFFIXES = (".m4a", ".aac", ".mp4", ".3gp", ".amr", ".webm", ".mka", ".caf", ".oga", ".wma")
_USUAL_SUFFIXES = (".wav", ".flac", ".sph", ".nist", ".ogg", ".opus", ".mp3", ".aif", ".aiff")
AUDIO_SUFFIXES = (*_USUAL_SUFFIXES, *RAW_SUFFIXES, *DEVICE_SUFFIXES)
_AUDIO_FOLDER = re.compile(r"(?i)(wave?|flac|mp3|audio|clip|sound|recording)s?([\d_-].*)?")


def entries(folder: Path | None) -> dict[str, Path]:
    """Return what `folder` holds by lower-case name, less hidden files and archive litter."""
    if folder is None or not folder.is_dir():
        return {}
    paths = sorted(folder.iterdir(), key=lambda path: path.name)
    return {p.name.lower(): p for p in paths if not p.name.startswith((".", "__MACOSX"))}


def child(folder: Path | None, *choices: str) -> Path | None:
    """Return the first of these lower-case relative paths that exists in `folder`, in any case."""
    for choice in choices:
        found = folder
        for part in choice.split("/"):
            found = entries(found).get(part)
        if found is not None:
            return found
    return None


def subfolders(folder: Path | None) -> list[Path]:
    return [path for path in entries(folder).values() if path.is_dir()]


def walk(folder: Path) -> Iterator[Path]:
    """Yield every visible file under `folder` in a fixed order, following each link once."""
    seen = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        here = Path(parent)
        if (real := here.resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (here / name for name in sorted(names) if not name.startswith("."))


def locate(written: str, *bases: Path) -> Path:
    """Return the file that a list names, trying each base. If it is nowhere, the first guess."""
    if len(written) > 2 and written[0] == written[-1] and written[0] in "\"'":
        written = written[1:-1]
    # os.path, unlike pathlib, does not raise on a name that is too long or holds a null.
    for spelling in _spellings(written):
        for base in bases:
            if os.path.isfile(path := base / spelling):  # noqa: PTH113
                return path
    return bases[0] / written


def _spellings(written: str) -> Iterator[str]:
    yield written
    portable = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
    yield unicodedata.normalize("NFC", portable)
    yield unicodedata.normalize("NFD", portable)


def token(name: str) -> str:
    """Make an id from a file or folder name. White space would break the files that list ids."""
    text = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return "_".join(unicodedata.normalize("NFC", text).split())


def holds_audio(name: str) -> bool:
    """Whether a folder's name says only that: wavs, say, or wav48_silence_trimmed."""
    return bool(_AUDIO_FOLDER.fullmatch(name))
