"""The free corpora: where each is published, how large it is, and how it is checked."""

import hashlib
import shutil
import sys
import tarfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from re import fullmatch
from typing import Literal
from urllib.parse import urlsplit

from asrfx.errors import InputError


@dataclass(frozen=True)
class Download:
    """One published file."""

    url: str
    megabytes: int
    members: str | None  # a regular expression for what to keep of a tar archive; None: no archive
    digest: str
    # "contents" is `content_digest`, for an archive whose bytes change when it is made again.
    check: Literal["contents", "sha256", "md5"] = "contents"
    top_folder: bool = True  # whether `members` lie in one, which is dropped


def _github(repository: str, commit: str) -> str:
    return f"https://github.com/{repository}/archive/{commit}.tar.gz"


_AN4 = Download(
    _github("cmusphinx/an4", "b567d132f43304e70a2b2eca6077f22255311812"),
    65,
    r"LICENSE|etc/an4\.dic|etc/an4_(train|test)\.(fileids|transcription)|wav/.+\.wav",
    "5c5d781ebf77584bb2d60b92ae7468137ef5a54432b891f68b806331d732da86",
)
_FSDD = Download(
    _github("Jakobovski/free-spoken-digit-dataset", "26eb9aaf76e81b692f806f9140c2d2777410d7a1"),
    16,
    r"recordings/.+\.wav",
    "954ea1cf5c26624532853cc6ef905de1efeb89365398c0ce58fe829927db0667",
)
_SPEECHOCEAN = Download(
    _github("jimbozhang/speechocean762", "613968e3b0b789fc33936fb5eba1973176ba7d11"),
    690,
    r"WAVE/.+\.WAV|(train|test)/(wav\.scp|utt2spk|text)|resource/(text-phone|lexicon\.txt)",
    "831bf5063f7111659a3bf0354ecc4ca8925f6e57cc4fea69c37a40c95591fa7e",
)
_SPEECH_COMMANDS = Download(
    "https://storage.googleapis.com/download.tensorflow.org/data/"
    "speech_commands_test_set_v0.02.tar.gz",
    113,
    r"LICENSE|README\.md|[a-z]+/.+\.wav",
    "cc2a00c1147c2254e9be3fa0f779d8c17421dc349b86366567a8edfa9acd51df",
    check="sha256",
    top_folder=False,
)
_OPENSLR = "https://www.openslr.org/resources"
_PART = r"LICENSE\.TXT|[\w-]+/\d+/\d+/.+\.(flac|trans\.txt)"
_MINI_LIBRISPEECH = tuple(
    Download(f"{_OPENSLR}/{name}", megabytes, members, digest, check="md5")
    for name, megabytes, members, digest in (
        ("31/train-clean-5.tar.gz", 332, _PART, "5df7d4e78065366204ca6845bb08f490"),
        ("31/dev-clean-2.tar.gz", 126, _PART, "6d7ab67ac6a1d2c993d050e16d61080d"),
        ("11/librispeech-lexicon.txt", 6, None, "28f72663f6bfed7cd346283c064c315b"),
        ("11/3-gram.pruned.3e-7.arpa.gz", 14, None, "8f67ec741827742eee05799ab7605b50"),
    )
)
DOWNLOADS: dict[str, tuple[Download, ...]] = {
    "an4": (_AN4,),
    "fsdd": (_FSDD,),
    "speechocean762": (_SPEECHOCEAN,),
    "speech_commands": (_SPEECH_COMMANDS,),
    "librispeech": _MINI_LIBRISPEECH,
}
_LOCAL_COPY = "pass a local copy with --corpus DIR (with make, CORPUS=DIR)"


def content_digest(folder: Path, members: str) -> str:
    """Return the SHA-256 of the names and contents of the matching files."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    digest = hashlib.sha256()
    for name in sorted(name for name in names if fullmatch(members, name)):
        digest.update(name.encode() + b"\0" + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def download(name: str, sources: Sequence[Download], folder: Path, *, progress: bool) -> None:
    """Fill the empty `folder` with the corpus, or raise."""
    if progress:
        size, host = sum(source.megabytes for source in sources), urlsplit(sources[0].url).hostname
        sys.stderr.write(f"Downloading {name}, about {size} MB, from {host}.\n")
    for source in sources:
        file = folder / source.url.rpartition("/")[2]
        _fetch(source.url, file, bar=progress and sys.stderr.isatty())
        if source.check != "contents":
            with file.open("rb") as stream:
                _verify(source, hashlib.file_digest(stream, source.check).hexdigest())
        if source.members is None:
            continue
        try:
            _extract(file, source.members, folder, source.top_folder)
        except (tarfile.TarError, EOFError, zlib.error) as error:
            raise InputError(
                f"{source.url} gave a damaged archive ({error}).\n  Try again, or {_LOCAL_COPY}."
            ) from error
        file.unlink()
        if source.check == "contents":
            _verify(source, content_digest(folder, source.members))


def _fetch(url: str, file: Path, *, bar: bool) -> None:
    import pooch
    import requests

    try:
        pooch.HTTPDownloader(progressbar=bar, timeout=30)(url, str(file), None)
    except requests.RequestException as error:
        status = error.response.status_code if error.response is not None else None
        why = f"the server answered {status}" if status else "the connection failed"
        raise InputError(
            f"{url} could not be downloaded: {why}.\n  Try again with a network, or {_LOCAL_COPY}."
        ) from error


def _verify(source: Download, found: str) -> None:
    if found != source.digest:
        raise InputError(
            f"{source.url} does not hold what was published: its digest is {found[:16]}, "
            f"not {source.digest[:16]}.\n  Try again, or {_LOCAL_COPY}."
        )


def _extract(archive: Path, members: str, folder: Path, top_folder: bool) -> None:
    """Copy out plain files with plain names only, so that nothing lands outside `folder`."""
    with tarfile.open(archive, "r|*") as tar:
        for member in tar:
            name = member.name.removeprefix("./")
            name = name.partition("/")[2] if top_folder else name
            plain = all(fullmatch(r"\w[\w.-]*", part) for part in name.split("/"))
            if member.isfile() and plain and fullmatch(members, name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as target:
                    shutil.copyfileobj(tar.extractfile(member), target)  # type: ignore[arg-type]
