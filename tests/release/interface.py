"""The commands and the Python interface of whichever asrfx is imported, as JSON data.

Whatever may grow is a mapping, so that an addition is no loss.
"""

import dataclasses
import enum
import inspect
import json
import typing

import typer.main

import asrfx
import asrfx.transforms
from asrfx.cli.main import app


def commands():
    group = typer.main.get_command(app)
    return {name: _command(one) for name, one in {"": group, **group.commands}.items()}


def _command(command):
    hints = typing.get_type_hints(inspect.unwrap(command.callback), include_extras=True)
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p not in arguments]
    flags = {flag: p for p in options for flag in (*p.opts, *p.secondary_opts)}
    named = {f"argument {n}": p for n, p in enumerate(arguments, 1)} | flags
    return {
        "takes": {name: _parameter(p, hints[p.name]) for name, p in named.items()},
        "needs": [name for name, p in named.items() if p.required],
    }


def _parameter(p, hint):
    """From the annotation, as typer's own objects differ from version to version."""
    kind, info = typing.get_args(hint)
    while typing.get_args(kind) and typing.get_origin(kind) is not typing.Literal:
        kind = typing.get_args(kind)[0]  # of a list, or beside None
    choices = [c.value for c in kind] if isinstance(kind, enum.EnumType) else typing.get_args(kind)
    traits = {
        "repeats": p.multiple or p.nargs == -1,
        "any case": choices and not info.case_sensitive,
    }
    return {
        "default": None if p.required or p.default is None else str(p.default),
        "kind": kind.__name__ if kind in (bool, int, float) else "text",
        "choices": list(choices),
        "limits": [info.min, info.max],
    } | {trait: True for trait, holds in traits.items() if holds}


def python():
    found = {}
    for module in (asrfx, asrfx.transforms):
        for name in module.__all__:
            _describe(f"{module.__name__}.{name}", getattr(module, name), found)
    return found


def _describe(name, value, found):
    if inspect.isfunction(value):
        found[name] = _signature(value)
        _describe_returned(f"{name}()", inspect.signature(value).return_annotation, found)
    elif inspect.isclass(value):
        bases = [base for base in value.__mro__ if not _is_ours(base)]
        found[name] = {"bases": {b.__name__: True for b in bases if b.__name__[0] != "_"}}
        ours = {key for base in value.__mro__ if _is_ours(base) for key in vars(base)}
        for key in ours:
            if key[0] != "_" or (key == "__init__" and value is not asrfx.Model):  # see load_model
                _describe(f"{name}.{key}", getattr(value, key), found)
    else:
        found[name] = {}


def _describe_returned(name, kind, found):
    """Follow the fields of a returned object, whose class may have any name."""
    if _is_ours(kind) and dataclasses.is_dataclass(kind):
        for key, hint in typing.get_type_hints(kind).items():
            found[f"{name}.{key}"] = {}
            _describe_returned(f"{name}.{key}", hint, found)
    for inner in typing.get_args(kind):
        _describe_returned(name, inner, found)


def _is_ours(kind):
    return getattr(kind, "__module__", "").startswith("asrfx")


def _signature(function):
    takes, needs = {}, []
    for n, (name, p) in enumerate(inspect.signature(function).parameters.items()):
        takes[name] = {}
        if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
            takes[name]["position"] = n
        if p.kind in (p.KEYWORD_ONLY, p.POSITIONAL_OR_KEYWORD):
            takes[name]["by name"] = True
        if p.default is not p.empty:
            takes[name]["default"] = repr(p.default)
        elif p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            needs.append(name)
    return {"takes": takes, "needs": needs}


if __name__ == "__main__":
    print(json.dumps({"commands": commands(), "python": python()}))
