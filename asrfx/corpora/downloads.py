"""The free corpora: where each is published, how large it is, and how it is checked."""

import hashlib
import shutil
import sys
import tarfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from re import fullmatch
from typing import Literal
from urllib.parse import unquote, urlsplit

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
    into: str = ""  # a sub-folder, where a corpus joins two publishers' files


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
_ARABIC_COMMANDS = Download(
    _github(
        "abdulkaderghandoura/arabic-speech-commands-dataset",
        "72f3438212ff6cf8fbe5ae8068361840646429bd",
    ),
    400,
    r"LICENSE|dataset/.+\.wav",
    "4cf86bb94f842b2ab675b00def9044935bddd5c66bd195a4969df8d54d64c732",
)
_SEDAN = (
    "https://raw.githubusercontent.com/itsmusician/IR-Library/"
    "07cbb6f8779a4a448d02355c355f0cef8916b78d/Enclosed%20Spaces/Automobiles/2002%20Sedan/"
    "2002%20Sedan%20Speakers%20{}.wav"
)
_CABIN = tuple(
    Download(_SEDAN.format(seats), 0, None, digest, check="sha256", into="cabin")
    for seats, digest in (
        ("Front", "7c0eb6d8e7d7ecc5687d3408ed21788bb5d444d0d0386eaa55003ac1289236f3"),
        ("Rear", "748387100de11a5b1a6e5668ef5f6da64c579790b67f3674a91f4467ba2cbd0c"),
    )
)
DOWNLOADS: dict[str, tuple[Download, ...]] = {
    "an4": (_AN4,),
    "fsdd": (_FSDD,),
    "speechocean762": (_SPEECHOCEAN,),
    "speech_commands": (_SPEECH_COMMANDS,),
    "librispeech": _MINI_LIBRISPEECH,
    "librispeech_commands": (
        _MINI_LIBRISPEECH[0],
        replace(_SPEECH_COMMANDS, into="speech_commands"),
    ),
    "arabic_commands": (_ARABIC_COMMANDS, *_CABIN),
}
_RETRIES = 2
_NOT_AS_PUBLISHED = "does not hold what was published: its digest differs"


def content_digest(folder: Path, members: str) -> str:
    """Return the SHA-256 of the names and contents of the matching files."""
    names = (path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    digest = hashlib.sha256()
    for name in sorted(name for name in names if fullmatch(members, name)):
        digest.update(name.encode() + b"\0" + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def download(
    name: str, sources: Sequence[Download], kept: Path, folder: Path, *, progress: bool
) -> None:
    """Fill the empty `folder` with the corpus, or raise. Until then, what arrived is in `kept`."""
    if progress:
        size = sum(source.megabytes for source in sources)
        hosts = dict.fromkeys(str(urlsplit(source.url).hostname) for source in sources)
        sys.stderr.write(f"Downloading {name}, about {size} MB, from {' and '.join(hosts)}.\n")
    for source in sources:
        file = _fetch(source, kept, bar=progress and sys.stderr.isatty())
        if source.members is None:
            (folder / source.into).mkdir(exist_ok=True)
            shutil.copyfile(file, folder / source.into / unquote(file.name))
            continue
        try:
            _extract(file, source.members, folder / source.into, source.top_folder)
        except (tarfile.TarError, EOFError, zlib.error) as error:
            file.unlink()
            raise _failed(source, f"gave a damaged archive ({error})") from error
        if source.check == "contents" and content_digest(folder, source.members) != source.digest:
            file.unlink()
            raise _failed(source, _NOT_AS_PUBLISHED)
    shutil.rmtree(kept)


def _fetch(source: Download, kept: Path, *, bar: bool) -> Path:
    import pooch
    import requests

    pooch.get_logger().setLevel("WARNING")
    base, _, name = source.url.rpartition("/")
    digest = None if source.check == "contents" else f"{source.check}:{source.digest}"
    store = pooch.create(kept, base, registry={name: digest}, retry_if_failed=_RETRIES)
    try:
        return Path(store.fetch(name, downloader=pooch.HTTPDownloader(bar, timeout=30)))
    except requests.RequestException as error:
        status = error.response.status_code if error.response is not None else None
        why = f"the server answered {status}" if status else "the connection failed"
        raise _failed(source, f"could not be downloaded: {why}") from error
    except ValueError as error:
        raise _failed(source, _NOT_AS_PUBLISHED) from error


def _failed(source: Download, how: str) -> InputError:
    return InputError(
        f"{source.url} {how}.\n"
        "  Try again, or pass a local copy with --corpus DIR (with make, CORPUS=DIR)."
    )


def _extract(archive: Path, members: str, folder: Path, top_folder: bool) -> None:
    """Copy out plain files with plain names only, so that nothing lands outside `folder`."""
    with tarfile.open(archive, "r|*") as tar:
        for member in tar:
            name = member.name.removeprefix("./")
            name = name.partition("/")[2] if top_folder else name
            plain = all(fullmatch(r"\w[\w. -]*", part) for part in name.split("/"))
            if member.isfile() and plain and fullmatch(members, name):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with (folder / name).open("wb") as target:
                    shutil.copyfileobj(tar.extractfile(member), target)  # type: ignore[arg-type]
