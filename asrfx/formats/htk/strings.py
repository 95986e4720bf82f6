"""HTK's quoting of names, shared by its dictionaries, labels, lists, models and lattices."""

import re

from asrfx.formats.streams import PathLike
from asrfx.formats.text import decode

DOUBLE_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
QUOTED = rf"{DOUBLE_QUOTED}|'(?:[^'\\\n]|\\.)*'"

_FIELD = re.compile(rf"(?:{QUOTED})(?!\S)|\S+")
_WHOLLY_QUOTED = re.compile(QUOTED)
# HTK lets a backslash precede anything. Here it stays before letters, wildcards, ` and _, where it
# is more likely to be part of a Windows path or of an X-SAMPA phone.
_ESCAPE = re.compile(rb"""\\([0-3][0-7][0-7]|[!-$&-)+-/:->@\[-^{-~])""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def split_fields(line: str) -> list[str]:
    """Split at spaces outside quotes. Fields keep their quotes, which tell names from numbers."""
    return _FIELD.findall(line) if '"' in line or "'" in line else line.split()


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field) is not None


def unquote(field: str, where: PathLike, encoding: str | None = None) -> str:
    """Return the name that a field spells. A quote that is never closed is an apostrophe."""
    return unescape(field[1:-1] if _WHOLLY_QUOTED.fullmatch(field) else field, where, encoding)


def unescape(field: str, where: PathLike, encoding: str | None = None) -> str:
    """Undo backslash escapes. HTK writes each byte outside ASCII as three octal digits."""
    if "\\" not in field:
        return field
    data = _ESCAPE.sub(
        lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], field.encode()
    )
    return decode(data, where, encoding)


def without_double_quotes(field: str) -> str:
    """For dictionaries and n-grams, in which 'EM and 'N' are words as they stand."""
    return field[1:-1] if field[0] == '"' and _WHOLLY_QUOTED.fullmatch(field) else field


def quote(name: str, *, always: bool = False) -> str:
    """Return `name` as a field that HTK reads back unchanged."""
    plain = re.fullmatch(r"""[^\s"'\\][^\s\\]*""", name) and name not in (".", "///")
    if plain and not always and not is_number(name):
        return name
    escaped = re.sub(r'["\\]', r"\\\g<0>", name).replace("\n", r"\012").replace("\r", r"\015")
    return f'"{escaped}"'
