"""The syntax of HTK's configuration files: settings, modules, #include, and files in layers."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from asrfx.errors import InputError
from asrfx.formats import limits
from asrfx.formats.htk.strings import QUOTED, is_number, unquote
from asrfx.formats.streams import PathLike, read_bytes
from asrfx.formats.text import Undecodable, decode, excerpt, parse_number, rows_of

ConfigFiles = PathLike | Sequence[PathLike]

_SETTING = re.compile(rf"(?:(\w+)\s*:\s*)?(\w+)\s*=\s*({QUOTED}|[^\s#]+)\s*(#.*)?")
_INCLUDE = re.compile(rf"#\s*include(?:\s*({QUOTED})|\s+(\S+))")


class Settings:
    """What one of HTK's modules sees: the lines addressed to it, and then those addressed to none.

    A later line, or a later file, takes the place of an earlier one.
    """

    def __init__(self, files: ConfigFiles, module: str) -> None:
        self.paths = _listed(files)
        self.own: dict[str, tuple[str, str]] = {}  # key: (value, file and line)
        self._general: dict[str, tuple[str, str]] = {}
        self._module, self._n_files = module, 0
        for path in self.paths:
            self._read(Path(path))
        self._values = self._general | self.own

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __str__(self) -> str:
        return describe(self.paths)

    def get(self, key: str, default: bool | float | str) -> Any:
        """Return a setting as the type of its default."""
        if key not in self:
            return default
        value, where = self._values[key]
        if isinstance(default, str):
            return value
        if not isinstance(default, bool):
            return parse_number(value, key, where)
        if value.upper() not in ("T", "TRUE", "F", "FALSE"):
            raise InputError(f"{where}: {key} is {excerpt(value)}. Set it to T or F.")
        return value[0] in "Tt"

    def refusal(self, key: str, remedy: str) -> InputError:
        value, where = self._values[key]
        shown = value if value.isidentifier() or is_number(value) else excerpt(value)
        return InputError(f"{where}: asrfx cannot express {key} = {shown}. {remedy}")

    def _read(self, path: Path) -> None:
        self._n_files += 1
        limits.check_range(self._n_files, 1, limits.CONFIG_FILES, "the count of #includes", path)
        data = read_bytes(path, limits.HEADER_BYTES)
        try:
            text = decode(data, path)
        except Undecodable:  # settings are ASCII, so the encoding of the comments is of no account
            text = decode(data.decode("utf-8", "replace").encode(), path)
        for number, row in rows_of(text):
            where, comment = f"{path}:{number}", row
            if setting := _SETTING.fullmatch(row):
                module, key, value, comment = setting.groups("")
                if module.upper() in ("", self._module):
                    values = self.own if module else self._general
                    values[key.upper()] = unquote(value, where), where
            elif not row.startswith("#"):
                raise InputError(f"{where}: {excerpt(row)} is not a setting. Write KEY = VALUE.")
            if included := _INCLUDE.match(comment):
                self._read(_locate(unquote(included[1] or included[2], where), path, where))


def describe(files: ConfigFiles) -> str:
    return " with ".join(map(str, _listed(files)))


def _listed(files: ConfigFiles) -> list[PathLike]:
    return [files] if isinstance(files, str | os.PathLike) else list(files)


def _locate(name: str, including: Path, where: str) -> Path:
    beside = including.parent / name
    if beside.is_file():
        return beside
    if Path(name).is_file():
        return Path(name)
    raise InputError(
        f"{where}: this includes {excerpt(name)}, which is no file. Correct the path or, "
        "if the line is a remark, begin it with another word than 'include'."
    )
