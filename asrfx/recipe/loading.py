"""Loading a recipe: sweeps are expanded, and the whole is checked before any work."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from asrfx.errors import InputError, listing, nearest
from asrfx.formats.yaml_file import Document, Keys
from asrfx.recipe.consistency import inconsistencies
from asrfx.recipe.schema import Recipe
from asrfx.recipe.sources import find_recipe, merge, read_with_includes, with_overrides

MAX_SYSTEMS = 1000

Block = TypeVar("Block", bound=BaseModel)


@dataclass(frozen=True)
class LoadedRecipe:
    name: str
    settings: Recipe  # with one system for each point of a sweep
    places: dict[Keys, str]
    origins: dict[str, str]  # the name under which each system was written
    swept: dict[str, dict[str, str]]  # each system's values of the swept keys
    small: "LoadedRecipe | None" = None

    def fault(self, keys: Keys, message: str) -> str:
        """Prefix a message with the file, the line and the key that it is about."""
        return _fault(self.places, self.origins, keys, message)

    def select(self, names: Sequence[str]) -> list[str]:
        """The named systems, or else all that are evaluated. A sweep's name selects it all."""
        systems = self.settings.systems
        for name in names:
            if name not in systems and name not in self.origins.values():
                raise InputError(
                    f"{self.name} has no system '{name}'.\n  Did you mean "
                    f"'{nearest(name, systems)}'? It has {listing(list(systems), 40)}."
                )
        if not names:
            return [name for name, system in systems.items() if system.evaluate]
        return [name for name in systems if name in names or self.origins[name] in names]


def load_recipe(recipe: str | Path, overrides: Sequence[str] = ()) -> LoadedRecipe:
    path = find_recipe(recipe)
    document = with_overrides(read_with_includes(path), overrides)
    small = None
    if isinstance(changes := document.data.get("small"), dict):
        places = {keys[1:]: at for keys, at in document.places.items() if keys[:1] == ("small",)}
        smaller = merge(document, Document(changes, places))
        small = _check(path.stem, with_overrides(smaller, overrides), None)
    return _check(path.stem, document, small)


def _check(name: str, document: Document, small: LoadedRecipe | None) -> LoadedRecipe:
    data = dict(document.data)
    origins: dict[str, str] = {}
    swept: dict[str, dict[str, str]] = {}
    if isinstance(data.get("systems"), dict):
        written, data["systems"] = data["systems"], {}
        for origin, system in written.items():
            for values, variant in _variants(origin, system, origins, swept, document.places):
                full = "_".join([origin, *(f"{key}={value}" for key, value in values.items())])
                if full.casefold() in map(str.casefold, origins):
                    message = f"the system '{full}' comes twice.\n  Remove or rename one."
                    raise InputError(_fault(document.places, {}, ("systems", origin), message))
                data["systems"][full], origins[full], swept[full] = variant, origin, values
    settings = validated(Recipe, data, document.places, origins)
    loaded = LoadedRecipe(name, settings, document.places, origins, swept, small)
    if lines := [loaded.fault(*fault) for fault in inconsistencies(loaded.settings)]:
        raise InputError("\n".join(dict.fromkeys(lines)))
    return loaded


def validated(
    schema: type[Block], data: Any, places: dict[Keys, str], origins: dict[str, str] | None = None
) -> Block:
    """Return `data` under the schema, or raise one error that lists every fault with its place."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults: dict[Keys, list[str]] = {}
        for detail in error.errors():
            keys, message = _explain(schema, detail)
            faults.setdefault(keys, []).append(message)
        lines = [_fault(places, origins or {}, k, _either(texts)) for k, texts in faults.items()]
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _variants(
    name: str,
    system: Any,
    origins: dict[str, str],
    swept: dict[str, dict[str, str]],
    places: dict[Keys, str],
) -> Iterator[tuple[dict[str, str], Any]]:
    """Yield a system for each combination of its lists, and of the systems of a swept parent."""
    if not isinstance(system, dict):
        if system is not None:  # `name: null` removes an included system
            yield {}, system
        return
    axes = {
        (block, key): values
        for block, keys in system.items()
        if isinstance(keys, dict)
        for key, values in keys.items()
        if isinstance(values, list) and values and all(isinstance(v, str) for v in values)
    }
    parent = system.get("from")
    parents: list[Any] = [full for full, origin in origins.items() if origin == parent] or [parent]
    if len(origins) + len(parents) * prod(map(len, axes.values())) > MAX_SYSTEMS:
        message = f"the sweeps make over {MAX_SYSTEMS} systems.\n  Sweep fewer values."
        raise InputError(_fault(places, {}, ("systems", name), message))
    for parent, *point in product(parents, *axes.values()):
        values = dict(swept.get(parent, {})) if isinstance(parent, str) else {}
        variant: dict[str, Any] = system | {"from": parent}
        for (block, key), value in zip(axes, point, strict=True):
            variant[block] = variant[block] | {key: value}
            values[f"{block}.{key}" if key in values else key] = value
        yield values, variant


def _fault(places: dict[Keys, str], origins: dict[str, str], keys: Keys, message: str) -> str:
    if keys[:1] == ("systems",) and len(keys) > 1:
        keys = ("systems", origins.get(str(keys[1]), keys[1]), *keys[2:])
    place = next(places[keys[:n]] for n in range(len(keys), -1, -1) if keys[:n] in places)
    return f"{place}: {'.'.join(map(str, keys))}: {message}"


def _block_at(kind: Any, keys: Keys) -> tuple[Keys, Any]:
    """Follow `keys` through the schema as far as they lead. Return those keys, and the type."""
    for n, key in enumerate(keys):
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            named = {field.alias or name: field for name, field in kind.model_fields.items()}
            if key not in named:
                return keys[:n], kind
            kind = named[str(key)].annotation
        elif get_origin(kind) in (dict, list):
            kind = get_args(kind)[-1]
        else:
            return keys[:n], kind
        if len(options := get_args(kind)) == 2 and options[1] is type(None):
            kind = options[0]
    return keys, kind


def _explain(schema: type[BaseModel], detail: ErrorDetails) -> tuple[Keys, str]:
    keys, kind = _block_at(schema, detail["loc"])
    if detail["type"] == "extra_forbidden":
        key = str(detail["loc"][-1])
        valid = [field.alias or name for name, field in kind.model_fields.items()]
        hint = f"Did you mean '{nearest(key, valid)}'? The keys here are {', '.join(valid)}."
        return (*keys, key), f"unknown key.\n  {hint}"
    if detail["type"] == "missing":
        return keys, "this key is needed.\n  Add it."
    if detail["type"] == "value_error":
        return keys, str(detail["ctx"]["error"])
    wanted = detail["msg"].removeprefix("Input should be ").split(", unable")[0]
    if detail["type"] in ("model_type", "dict_type"):
        wanted = "indented lines of `key: value`"
    elif detail["type"] == "string_pattern_mismatch":
        wanted = "a name of letters, digits and the signs _ . = + -"
    found = "nothing" if detail["input"] is None else repr(detail["input"])[:60]
    return keys, f"found {found}.\n  Expected {wanted}."


def _either(messages: list[str]) -> str:
    """Join the complaints of each type that a key may have."""
    first, *others = dict.fromkeys(messages)
    return (
        ", or ".join([first[:-1], *(m.rpartition("Expected ")[2][:-1] for m in others)]) + first[-1]
    )
