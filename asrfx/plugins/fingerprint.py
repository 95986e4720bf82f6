"""A digest of a function and of all that it draws on, for the keys of the stages that call it.

A notebook's function has no file, and a file's may lean on its neighbours. So this follows the
code itself: constants, defaults, closures and globals, and on into the user's other functions.
Libraries count by name alone. Files that the function opens are not seen.
"""

import hashlib
import logging
import site
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_DEEPEST = 100
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, Path, np.generic)


def fingerprint(function: Any, salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for part in _Walk(function).parts(function, 0):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()[:32]


@cache
def is_library(file: str) -> bool:
    """Whether a source file is Python's, an installed package's or ours."""
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    homes.append(str(Path(__file__).parents[1]))
    return file.startswith("<frozen") or any(map(Path(file).is_relative_to, homes))


class _Walk:
    def __init__(self, root: Any) -> None:
        self._package = _package(root)  # an installed plugin's own code is followed too
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each, so that no id is used again

    def parts(self, value: Any, depth: int) -> Iterator[str | bytes]:
        if isinstance(value, _ATOMS):
            yield repr(value)
        elif id(value) in self._seen:
            yield f"as {self._seen[id(value)][0]}"
        elif depth < _DEEPEST:
            self._seen[id(value)] = len(self._seen), value
            yield type(value).__name__
            for member in self._members(value):
                yield from [member] if isinstance(member, bytes) else self.parts(member, depth + 1)

    def _members(self, value: Any) -> Sequence[Any]:
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, np.ndarray):
            return [value.tolist() if value.dtype.hasobject else value.tobytes(), value.shape]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_varnames, value.co_consts]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property):
            return [value.fget]
        if isinstance(value, logging.Logger):  # which leads to every library's
            return []
        if isinstance(value, ModuleType):
            file = getattr(value, "__file__", None)
            return [_public(vars(value))] if self._follows(value, file) else [value.__name__]
        if isinstance(value, type):
            files = [f.__code__.co_filename for f in vars(value).values() if _is_function(f)]
            own = value.__module__ == "__main__" or any(self._follows(value, f) for f in files)
            return [_public(vars(value)), value.__bases__] if own else [value.__qualname__]
        if _is_function(value) and self._follows(value, value.__code__.co_filename):
            return _function_members(value)
        if wrapped := getattr(value, "__wrapped__", None):  # by numba or a cache, say
            return [wrapped]
        if _is_function(value):
            return [value.__module__, value.__qualname__]
        if hasattr(value, "__array__"):  # a tensor
            with suppress(Exception):
                return [np.asarray(getattr(value, "data", value))]
        return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)]

    def _follows(self, value: Any, file: str | None) -> bool:
        if file is None or _package(value) == "asrfx":
            return False
        return not is_library(file) or _package(value) == self._package


def _function_members(function: FunctionType) -> list[Any]:
    scope = function.__globals__
    used = {name: scope[name] for name in _names(function.__code__) if name in scope}
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is not yet filled
            closure.append(cell.cell_contents)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, used]


def _names(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))
    return [*code.co_names, *inner]


def _public(scope: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what Python adds: paths, and a module name that differs between runs."""
    return {k: v for k, v in scope.items() if not k.startswith("__") or _is_function(v)}


def _is_function(value: Any) -> bool:
    return isinstance(value, FunctionType)


def _package(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]
