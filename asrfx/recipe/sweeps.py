"""From the systems as they are written to one for each point of a sweep, with copies filled in."""

from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import PurePath
from typing import Any

from asrfx.errors import InputError, nearest
from asrfx.formats.yaml_file import Document, Keys
from asrfx.recipe.places import located
from asrfx.recipe.sources import merge

MAX_SYSTEMS = 1000
_PROJECTIONS = ("transform", "filterbank_transform")
_NOT_COPIED = ("label", "evaluate", "like")

_Point = tuple[dict[str, str], Any]  # the values of the swept keys, and the system's keys


class Sweeps:
    """Keys are not yet checked here, so whatever is of the wrong type is passed on as it is."""

    def __init__(self, places: dict[Keys, str]) -> None:
        self.systems: dict[str, Any] = {}
        self.origins: dict[str, str] = {}  # the name under which each was written
        self.values: dict[str, dict[str, str]] = {}
        self._places = places
        self._written: dict[str, Any] = {}

    def add(self, name: str, system: Any) -> None:
        """`name: null` removes an included system, and so its copies."""
        points: Iterator[_Point] = iter([({}, system)])
        if isinstance(system, dict):
            if "like" in system and "best_of" in system:
                raise self._error(name, "both like and best_of are set.\n  Keep one.")
            key = "best_of" if system.get("best_of") else "like"
            if (source := system.get(key)) and self._source(name, key, source) is None:
                system = None
            elif key == "best_of":
                points = self._best(name, system)
            else:
                system = _copy(self._written[source], system) if source else system
                points = self._points(name, system)
        self._written[name] = system
        for values, keys in points if system is not None else ():
            full = "_".join([name, *(f"{key}={value}" for key, value in values.items())])
            if full.casefold() in map(str.casefold, self.systems):
                raise self._error(
                    name, f"the system '{full}' comes twice.\n  Remove or rename one."
                )
            self.systems[full], self.origins[full], self.values[full] = keys, name, values

    def _source(self, name: str, key: str, source: Any) -> Any:
        if not isinstance(source, str) or source not in self._written:
            known = nearest(str(source), self._written)
            hint = f"Did you mean '{known}'?" if known else "Remove the key."
            raise self._error(name, f"no system '{source}' stands before this one.\n  {hint}", key)
        if isinstance(keys := self._written[source], dict) and keys.get("best_of"):
            remedy = f"Write best_of: {keys['best_of']} instead."
            raise self._error(name, f"'{source}' is itself a choice.\n  {remedy}", key)
        return keys

    def _members(self, name: Any) -> list[Any]:
        """The systems of a sweep, or else the name itself."""
        return [full for full, origin in self.origins.items() if origin == name] or [name]

    def _points(self, name: str, system: dict[str, Any]) -> Iterator[_Point]:
        """Each combination of the system's lists, and of the systems of a swept parent."""
        axes = dict(_lists(system))
        parents = self._members(system.get("from"))
        if len(self.systems) + len(parents) * prod(map(len, axes.values())) > MAX_SYSTEMS:
            message = f"the sweeps make over {MAX_SYSTEMS} systems.\n  Sweep fewer values."
            raise self._error(name, message)
        for parent, *point in product(parents, *axes.values()):
            values = dict(self.values.get(parent, {})) if isinstance(parent, str) else {}
            variant: dict[str, Any] = system | {"from": parent}
            for path, value in zip(axes, point, strict=True):
                variant = _with(variant, path, value)
                # A system's name is a folder's, so a file stands in it by its last part.
                shown = PurePath(value).name if path[-1] in ("matrix", "model") else value
                values[".".join(path[-2:]) if path[-1] in values else path[-1]] = shown
            yield values, variant

    def _best(self, name: str, system: dict[str, Any]) -> Iterator[_Point]:
        """A choice among each set of the sweep's systems that differ only in their projection."""
        for key in system.keys() & {*_PROJECTIONS, "features"}:
            message = "best_of takes a projection as it is.\n  Remove this key, or use `like`."
            raise self._error(name, message, key)
        groups: dict[str, list[str]] = {}
        for member in self._members(system["best_of"]):
            keys = self.systems[member] if isinstance(self.systems[member], dict) else {}
            rest = {key: keys[key] for key in keys if key not in _PROJECTIONS}
            groups.setdefault(repr(rest), []).append(member)
        for members in groups.values():
            first = self.values[members[0]]
            fixed = {k: v for k, v in first.items() if all(self.values[m][k] == v for m in members)}
            keys = _copy(self.systems[members[0]], system) | {"best_of": members}
            for values, variant in self._points(name, keys):
                yield (fixed if len(groups) > 1 else {}) | values, variant

    def _error(self, name: str, message: str, *keys: str) -> InputError:
        return InputError(located(self._places, {}, ("systems", name, *keys), message))


def _lists(system: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    """Yield the lists of single values in the system's blocks, and in their `options`."""
    for block, keys in system.items():
        if isinstance(keys, dict):
            found: dict[tuple[str, ...], Any] = {(block, key): keys[key] for key in keys}
            if isinstance(options := keys.get("options"), dict):
                found |= {(block, "options", key): options[key] for key in options}
            for path, values in found.items():
                if isinstance(values, list) and values and all(isinstance(v, str) for v in values):
                    yield path, values


def _with(keys: dict[str, Any], path: tuple[str, ...], value: str) -> dict[str, Any]:
    return keys | {path[0]: _with(keys[path[0]], path[1:], value) if path[1:] else value}


def _copy(source: Any, own: dict[str, Any]) -> dict[str, Any]:
    given = source if isinstance(source, dict) else {}
    copied = {key: value for key, value in given.items() if key not in _NOT_COPIED}
    return dict(merge(Document(copied, {}), Document(own, {})).data)
