"""`--set KEY=VALUE`, where the key is dotted and the value is YAML."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any

from asrfx.errors import InputError
from asrfx.formats.yaml_file import Document, Keys, parse_yaml
from asrfx.recipe.sources import merge


def with_overrides(document: Document, overrides: Sequence[str]) -> Document:
    places = dict(document.places)
    for keys, value, place in map(_parsed, overrides):
        for n in range(1, len(keys)):  # a block that only --set makes lies in all that fill it
            before = places.setdefault(keys[:n], place)
            if before.startswith("--set") and place not in before.split(" and "):
                places[keys[:n]] = f"{before} and {place}"
        places |= dict.fromkeys(_paths(keys, value), place)
        for key in reversed(keys):
            value = {key: value}
        document = merge(document, Document(value, {}))
    return Document(document.data, places)


def new_systems(written: Document, changed: Document, overrides: Sequence[str]) -> Iterator[str]:
    """Yield a note for each system that `--set` adds, and refuse one that looks like a slip."""
    known, systems = written.data.get("systems"), changed.data.get("systems")
    if not (isinstance(known, dict) and isinstance(systems, dict)):
        return
    targets = [
        (keys[keys.index("systems") + 1 :], value, place)
        for keys, value, place in map(_parsed, overrides)
        if keys[:-1][:1] == ("systems",) or keys[:-1][:2] == ("small", "systems")
    ]
    whole = {keys[0] for keys, value, _ in targets if len(keys) == 1 and value is not None}
    whole |= {keys[0] for keys, _, _ in targets if keys[1:] == ("from",)}
    for name, place in {keys[0]: place for keys, _, place in targets}.items():
        if name in known:
            continue
        if name not in whole and (meant := _misspelt(name, list(known))):
            raise InputError(
                f"{place}: the recipe has no system '{name}'.\n  Did you mean '{meant}'? "
                f"To add a new one, give --set 'systems.{name}={{}}' as well."
            )
        if systems.get(name) is not None:
            yield f"--set adds a new system, '{name}'."


def _misspelt(name: str, known: list[str]) -> str | None:
    """`mono2` and `mono_big` are new names beside `mono`; `mno` and `Mono` are not."""
    spelt = {one.casefold(): one for one in known}
    for near in difflib.get_close_matches(name.casefold(), spelt, n=1):
        rest = name.removeprefix(spelt[near])
        if rest == name or rest[0].isalpha():
            return spelt[near]
    return None


def _parsed(override: str) -> tuple[tuple[str, ...], Any, str]:
    """Return the keys, the value, and the place to name in messages."""
    dotted, equals, text = override.partition("=")
    keys = tuple(dotted.strip().split("."))
    if not equals or not all(keys):
        raise InputError(
            f"--set {override}: expected KEY=VALUE.\n  For example, --set decode.beam=250."
        )
    return keys, parse_yaml(text, f"--set {dotted}").data, f"--set {dotted}"


def _paths(keys: Keys, value: Any) -> Iterator[Keys]:
    yield keys
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _paths((*keys, key), inner)
