"""HTK model lists, which give each logical model (a triphone, say) its physical model."""

from collections.abc import Mapping

from asrfx.errors import InputError
from asrfx.formats.htk.strings import quote, split_fields, unquote
from asrfx.formats.streams import PathLike, write_lines
from asrfx.formats.text import excerpt, read_rows


def read_model_list(path: PathLike, encoding: str | None = None) -> dict[str, str]:
    """Return logical name -> physical name. A name alone on its line stands for itself."""
    physical: dict[str, str] = {}
    for number, row in read_rows(path, encoding):
        where = f"{path}:{number}"
        names = [unquote(field, where, encoding) for field in split_fields(row)]
        if len(names) > 2:
            raise InputError(
                f"{where}: {excerpt(row)} has {len(names)} names. "
                "Write a model's name, and after it any model that it is tied to."
            )
        if physical.setdefault(names[0], names[-1]) != names[-1]:
            raise InputError(
                f"{where}: {names[0]} is tied to both {physical[names[0]]} and {names[-1]}. "
                "Keep one line."
            )
    if not physical:
        raise InputError(f"{path} names no models. Give it a line for each.")
    return physical


def write_model_list(path: PathLike, physical: Mapping[str, str]) -> None:
    pairs = (pair[: 1 + (pair[0] != pair[1])] for pair in physical.items())
    write_lines(path, (" ".join(map(quote, names)) for names in pairs))
