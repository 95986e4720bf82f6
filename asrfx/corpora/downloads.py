"""The free corpora: where each is published, and a digest of the files that asrfx reads."""

import hashlib
import shutil
import tarfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from re import fullmatch

from asrfx.errors import InputError


@dataclass(frozen=True)
class Download:
    url: str  # of a tar archive with one top folder
    members: str  # a regular expression for the paths to keep, below that folder
    digest: str  # of their contents, since an archive's own bytes change when it is made again


def _github(repository: str, commit: str) -> str:
    return f"https://github.com/{repository}/archive/{commit}.tar.gz"


DOWNLOADS = {
    "an4": Download(
        _github("cmusphinx/an4", "b567d132f43304e70a2b2eca6077f22255311812"),
        r"LICENSE|etc/an4\.dic|etc/an4_(train|test)\.(fileids|transcription)|wav/.+\.wav",
        "5c5d781ebf77584bb2d60b92ae7468137ef5a54432b891f68b806331d732da86",
    ),
    "fsdd": Download(
        _github("Jakobovski/free-spoken-digit-dataset", "26eb9aaf76e81b692f806f9140c2d2777410d7a1"),
        r"recordings/.+\.wav",
        "954ea1cf5c26624532853cc6ef905de1efeb89365398c0ce58fe829927db0667",
    ),
    "speechocean762": Download(
        _github("jimbozhang/speechocean762", "613968e3b0b789fc33936fb5eba1973176ba7d11"),
        r"WAVE/.+\.WAV|(train|test)/(wav\.scp|utt2spk|text)|resource/(text-phone|lexicon\.txt)",
        "831bf5063f7111659a3bf0354ecc4ca8925f6e57cc4fea69c37a40c95591fa7e",
    ),
}
_LOCAL_COPY = "pass a local copy with --corpus DIR (with make, CORPUS=DIR)"


def content_digest(folder: Path, members: str) -> str:
    """Return the SHA-256 of the names and contents of the matching files."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    digest = hashlib.sha256()
    for name in sorted(name for name in names if fullmatch(members, name)):
        digest.update(name.encode() + b"\0" + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def download(source: Download, folder: Path, *, progress: bool) -> None:
    """Fill the empty `folder` with the corpus, or raise."""
    import pooch
    import requests

    archive = folder / "archive"
    try:
        pooch.HTTPDownloader(progressbar=progress, timeout=30)(source.url, str(archive), None)
    except requests.RequestException as error:
        status = error.response.status_code if error.response is not None else None
        why = f"the server answered {status}" if status else "the connection failed"
        raise InputError(
            f"{source.url} could not be downloaded: {why}.\n"
            f"  Try again with a network, or {_LOCAL_COPY}."
        ) from error
    try:
        _extract(archive, source.members, folder)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise InputError(
            f"{source.url} gave a damaged archive ({error}).\n  Try again, or {_LOCAL_COPY}."
        ) from error
    archive.unlink()
    if (found := content_digest(folder, source.members)) != source.digest:
        raise InputError(
            f"{source.url} does not hold the expected files: their digest is {found[:16]}, "
            f"not {source.digest[:16]}.\n  Try again, or {_LOCAL_COPY}."
        )


def _extract(archive: Path, members: str, folder: Path) -> None:
    """Copy out plain files with plain names only, so that nothing lands outside `folder`."""
    with tarfile.open(archive, "r|*") as tar:
        for member in tar:
            name = member.name.partition("/")[2]
            plain = all(fullmatch(r"\w[\w.-]*", part) for part in name.split("/"))
            if member.isfile() and plain and fullmatch(members, name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as target:
                    shutil.copyfileobj(tar.extractfile(member), target)  # type: ignore[arg-type]
