"""Records in JSON: one a line, in a list, or in an object keyed by their ids."""

import json
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from asrfx.errors import InputError
from asrfx.formats.streams import PathLike
from asrfx.formats.text import excerpt, read_text

Record = dict[str, Any]

_SPACE = re.compile(r"\s*")
_NO_TEXT = re.compile("[\0\x1b\ud800-\udfff]")


def read_records(path: PathLike, encoding: str | None = None) -> Iterator[tuple[str, Record]]:
    """Yield each record's place and fields. Numbers stay as they were written, as strings."""
    for line, value, alone in _values(read_text(path, encoding), path):
        if alone and _is_keyed(value):
            found = [(f"{path}, at {excerpt(k)}", {"id": k} | v) for k, v in value.items()]
        elif isinstance(value := _unwrapped(value) if alone else value, list):
            found = [(f"{path}, item {n}", item) for n, item in enumerate(value, 1)]
        else:
            found = [(f"{path}:{line}", value)]
        for where, record in found:
            if not isinstance(record, dict):
                raise InputError(f'{where}: this is no record. Write it as {{"key": "value"}}.')
            yield where, record


def text_of(value: object, where: str) -> str:
    """Return a field as text, with what its escapes spell treated as in any other file."""
    if isinstance(value, list) and all(isinstance(word, str) for word in value):
        value = " ".join(value)
    if value is None:
        return ""
    if not isinstance(value, str):
        raise InputError(f"{where}: {excerpt(str(value))} is not text or a number. Correct it.")
    if found := _NO_TEXT.search(value):
        raise InputError(f"{where}: {excerpt(value)} holds {found[0]!r}, no letter. Remove it.")
    return unicodedata.normalize("NFC", value.replace("\ufeff", "").replace("\u200b", "")).strip()


def _values(text: str, path: PathLike) -> Iterator[tuple[int, Any, bool]]:
    """Yield each value's line, the value, and whether it is the file's only one."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    line, counted = 1, 0
    first = start = _after_space(text, 0)
    while start < len(text):
        line, counted = line + text.count("\n", counted, start), start
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}:{error.lineno}: this is not JSON ({error.msg.removesuffix(' at')}, column "
                f"{error.colno}). Correct the record that starts on line {line}."
            ) from None
        except RecursionError:
            raise InputError(f"{path}:{line}: this nests too deeply. Check the path.") from None
        end = _after_space(text, end)
        yield line, value, start == first and end == len(text)
        start = end


def _after_space(text: str, position: int) -> int:
    return _SPACE.match(text, position).end()  # type: ignore[union-attr]


def _is_keyed(value: Any) -> bool:
    return isinstance(value, dict) and all(isinstance(v, dict) for v in value.values())


def _unwrapped(value: Any) -> Any:
    """Return the list in {"data": [...]}."""
    if isinstance(value, dict) and len(value) == 1:
        return next((inner for inner in value.values() if isinstance(inner, list)), value)
    return value
