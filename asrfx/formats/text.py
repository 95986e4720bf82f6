"""The one place where bytes become text."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator

from asrfx.errors import InputError
from asrfx.formats.streams import PathLike, read_bytes

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Files said to be in these encodings are usually in Windows' superset.
ENCODING_REMEDY = "Set corpus.encoding (such as shift_jis, euc-jp or latin-1), or save it as UTF-8."
_SUPERSETS = {"shift_jis": "cp932", "iso8859-1": "cp1252"}
_NOT_TEXT = {
    "\x00": "a zero byte, which belongs in binary data and not in text",
    "\x1b": "an escape character, as in a terminal's colour codes",
}
_SAMPLE = 2**16  # bytes examined when telling encodings apart
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_KANA_PAIR = re.compile("[ぁ-ヶー]{2}")
_NOT_JAPANESE = re.compile("[^\x00-\x7f\u2010-\u266f\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]")
# The letters that Western, Central European and Turkish code pages all put at the same byte.
_AGREED_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü"
_NOT_AGREED = re.compile(f"[^\x00-\x7f{_AGREED_LETTERS}]")
_NOT_IN_A_WORD = re.compile(r"(?<![A-Za-z\x80-\xff])[\x80-\xff]+(?![A-Za-z\x80-\xff])")
_CAPITAL_INSIDE = re.compile("[a-z][À-Þ]")


class Undecodable(InputError):
    """Text whose encoding is not known."""


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Return a file's text in NFC, with Unix line ends and no byte-order mark.

    Unicode is recognised whatever `encoding` says, so that one setting serves a corpus in which
    only some files are in a legacy encoding.
    """
    return decode(read_bytes(path), path, encoding)


def read_rows(path: PathLike, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Return the number and the stripped text of each line that is not blank."""
    return rows_of(read_text(path, encoding))


def rows_of(text: str, blanks: str | None = None) -> Iterator[tuple[int, str]]:
    number = start = 0
    while start < len(text):  # a block at a time: a list of every line would triple the memory
        end = text.find("\n", start + 2**20)
        end = len(text) if end < 0 else end
        for line in text[start:end].split("\n"):
            number += 1
            if line and not line.isspace():
                yield number, line.strip(blanks)
        start = end + 1


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> str:
    """Like `read_text`, for bytes that came from `path`."""
    text = _decode(data, path, encoding and _codec(encoding))
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    for character, what in _NOT_TEXT.items():
        if character in text:
            line = text.count("\n", 0, text.index(character)) + 1
            raise InputError(f"{path}:{line}: found {what}. Check the path, or remove it.")
    # Joined files have marks in the middle, pasted text has zero-width spaces, and DOS ends
    # a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a")
    return unicodedata.normalize("NFC", text)


def parse_number(field: str, what: str, where: object) -> float:
    """Return `field` as a finite number, or say that `what` should have been one."""
    try:
        value = float(field)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {what} is {excerpt(field)}. Make it a number, such as 0.25.")
    return value


def parse_count(field: str, what: str, where: object) -> int:
    if not (field.isascii() and field.isdigit() and len(field) <= 18):
        raise InputError(f"{where}: {what} is {excerpt(field)}. Make it a whole number.")
    return int(field)


def excerpt(text: str) -> str:
    """Quote `text` for a message, shortened and with invisible characters spelt out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def check_token(token: str, what: str, path: PathLike) -> str:
    """Return `token` if it can be one field of a line."""
    if token.split() != [token]:
        raise InputError(
            f"{path}: the {what} {excerpt(token)} is empty or holds a space, "
            "which this format cannot express. Rename it."
        )
    return token


def _codec(encoding: str) -> str:
    try:
        b"\n\0\0\0".decode(encoding, "replace")  # refuses codecs that do not make text
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f"corpus.encoding is {encoding!r}, which is not a known text encoding. "
            "Use a name such as utf-8, shift_jis, euc-jp or latin-1."
        ) from None


def _decode(data: bytes, path: PathLike, declared: str | None) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if known := marked or _unmarked_utf16(data):
        try:
            return data.decode(known)
        except UnicodeDecodeError as error:
            raise _undecodable(error, path, known, "Save the file again as UTF-8.") from None
    if b"\x1b$B" in data and (text := _attempt(data, "iso2022_jp")):
        return text
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        not_utf8 = error
    if b"\0" in data:
        return data.decode("latin-1")  # for `decode` to refuse as binary
    remedy = ENCODING_REMEDY
    if declared:
        try:
            return _attempt(data, _SUPERSETS.get(declared, declared)) or data.decode(declared)
        except UnicodeDecodeError as error:
            raise _undecodable(error, path, declared, remedy) from None
    certain = _japanese(data) or _western(data)
    if certain is None:
        raise _undecodable(not_utf8, path, "UTF-8", remedy)
    return certain


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _unmarked_utf16(data: bytes) -> str | None:
    """Return the byte order in which the start of `data` has ASCII and no control characters."""
    sample = data[:_SAMPLE]
    if b"\0" not in sample:
        return None
    texts = {name: sample.decode(name, "ignore") for name in ("utf-16-le", "utf-16-be")}
    n_ascii = {name: len(text.encode("ascii", "ignore")) for name, text in texts.items()}
    best = max(n_ascii, key=n_ascii.__getitem__)
    # One stray zero in 8-bit text must not turn it into a page of ideographs.
    plausible = 10 * n_ascii[best] >= len(texts[best]) and not _CONTROL.search(texts[best])
    return best if plausible else None


def _japanese(data: bytes) -> str | None:
    """Return the text if exactly one Japanese encoding gives kana and nothing outlandish."""
    texts = filter(None, (_attempt(data, name) for name in ("cp932", "euc_jp")))
    fitting = [text for text in texts if _KANA_PAIR.search(text) and not _NOT_JAPANESE.search(text)]
    return fitting[0] if len(fitting) == 1 else None


def _western(data: bytes) -> str | None:
    """Return the text if it is Latin words on which the likely code pages agree."""
    text = data.decode("latin-1")
    doubts = (_NOT_AGREED, _NOT_IN_A_WORD, _CAPITAL_INSIDE)
    return None if any(doubt.search(text) for doubt in doubts) else text


def _undecodable(error: UnicodeDecodeError, path: PathLike, name: str, remedy: str) -> InputError:
    line = error.object[: error.start].decode(name, "replace").count("\n") + 1
    found = error.object[error.start : error.start + 4].hex(" ")
    return Undecodable(f"{path}:{line}: the bytes {found} are not {name} text. {remedy}")
