"""What a Python callable computes: its code, that of its helpers, and the values that they read."""

import dis
import hashlib
import inspect
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from orchestrator.config.edits.files import Files, digest, is_users

_CHANGES_IN_PLACE = {
    *("append", "appendleft", "extend", "insert", "pop", "popitem", "popleft", "remove", "clear"),
    *("add", "discard", "update", "setdefault", "put", "write", "sort", "fill"),
}
_STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE")
_ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")
_WRAPPED = ("py_func", "pyfunc", "__wrapped__", "_dispatcher")  # Numba, np.vectorize, decorators
_MAX_DEPTH = 12


class Behaviour:
    """Values that the code itself changes, such as caches and counters, are left out."""

    def __init__(self, function: Any, files: Files) -> None:
        self._files = files
        self._functions: dict[int, FunctionType] = {}
        self._changed: set[str] = set()
        self._attributes: set[str] = set()
        self._read: dict[str, Any] = {"the function": function}
        self._open: set[int] = set()  # the values being described, which may hold themselves
        self._opaque: list[str] = []
        # Describing a value can bring more functions, and with them more names of each kind.
        described, known = {}, (0, 0)
        while known != (len(self._functions), len(self._read)):
            known = len(self._functions), len(self._read)
            self._opaque.clear()
            described = {
                name: self._describe(value, name, 0)
                for name, value in list(self._read.items())
                if name.partition(" in ")[0] not in self._changed
            }
        self.values = {name: digest(repr(x)) for name, x in described.items() if x is not None}
        self.unchecked = [f"the object '{name}'" for name in dict.fromkeys(self._opaque)]

    @property
    def bytecode(self) -> str:
        """It is what really runs, but it changes with the version of Python."""
        return digest(repr([list(instructions(f.__code__)) for f in self._functions.values()]))

    @property
    def source(self) -> str | None:
        codes = [function.__code__ for function in self._functions.values()]
        # A dataclass's __init__ is generated, and has no source.
        written = (c for c in codes if (c.co_name, c.co_filename) != ("__init__", "<string>"))
        try:
            texts = sorted(map(inspect.getsource, written))
        except (OSError, SyntaxError):
            return None
        return digest(" ".join(" ".join(texts).split()))

    def _follow(self, function: FunctionType) -> None:
        if id(function.__code__) in self._functions and not function.__closure__:
            return
        self._functions.setdefault(id(function.__code__), function)
        steps, read = list(instructions(function.__code__)), {}
        if function.__name__ not in ("__init__", "__post_init__"):  # these only set things up
            self._changed.update(_changed_names(function.__code__))
        self._attributes.update(name for op, name in steps if op in _ATTRIBUTES)
        for op, name in steps:
            if op == "LOAD_GLOBAL" and name in function.__globals__:
                read[name] = function.__globals__[name]
            elif op == "IMPORT_NAME":
                self._files.add_module(name)
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # not assigned yet
                read[name] = cell.cell_contents
        arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
        read |= dict(zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False))
        for name, value in (read | (function.__kwdefaults__ or {})).items():
            is_another = name in self._read and self._read[name] is not value
            self._read.setdefault(f"{name} in {function.__name__}" if is_another else name, value)

    def _describe(self, value: Any, name: str, depth: int) -> Any:
        """Plain data that changes when `value` does, or None."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Number | str | bytes | range | Enum | None):
            return repr(value)
        if id(value) in self._open or depth > _MAX_DEPTH:
            return None
        self._open.add(id(value))
        try:
            return self._describe_parts(
                value, name, partial(self._describe, name=name, depth=depth + 1)
            )
        finally:
            self._open.discard(id(value))

    def _describe_parts(self, value: Any, name: str, describe: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
        if isinstance(value, Mapping):  # an empty one is a cache, most likely
            return [(describe(key), describe(item)) for key, item in value.items()] or None
        if isinstance(value, list | tuple | np.ndarray):
            return list(map(describe, value)) or None
        if isinstance(value, set | frozenset):
            return sorted(map(repr, map(describe, value))) or None
        if isinstance(value, os.PathLike):
            self._files.add_named(os.fspath(value), Path.cwd())
            return None
        if isinstance(value, partial):
            return describe((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return describe((value.__func__, value.__self__))
        if isinstance(value, FunctionType) and (not self._functions or _is_own(value)):
            self._follow(value)
            return "code"
        if isinstance(value, ModuleType | type):
            return self._describe_namespace(value, describe)
        for wrapped in _WRAPPED:
            if (inner := getattr(value, wrapped, None)) is not None:
                return describe(inner)
        if type(value).__module__.startswith("pandas") and hasattr(value, "axes"):
            return describe([value.to_numpy(), *(axis.to_numpy() for axis in value.axes)])
        if _is_own(type(value)) or is_dataclass(value) or isinstance(value, SimpleNamespace):
            slots = {slot: getattr(value, slot, None) for slot in getattr(value, "__slots__", ())}
            fields = getattr(value, "__dict__", slots).items()
            return describe([type(value), {k: v for k, v in fields if k not in self._changed}])
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return value.__name__
        if not isinstance(value, logging.Logger):
            self._opaque.append(name)
        return None

    def _describe_namespace(self, value: ModuleType | type, describe: Any) -> Any:
        """Of the user's own module or class, the attributes that any of the code asks for."""
        if not _is_own(value):
            return None
        wanted = sorted((self._attributes | {"__call__", "__init__"}) - self._changed)
        found = {key: inspect.getattr_static(value, key, None) for key in wanted}
        parts = {key: getattr(x, "fget", getattr(x, "__func__", x)) for key, x in found.items()}
        return describe(
            {
                key: x
                for key, x in parts.items()
                if x is not None and not inspect.ismethoddescriptor(x)
            }
        )


def _is_own(thing: Any) -> bool:
    if isinstance(thing, FunctionType):
        return is_users(thing.__code__.co_filename)
    if isinstance(thing, type) and any(
        isinstance(x, FunctionType) and _is_own(x) for x in vars(thing).values()
    ):
        return True
    module = thing if isinstance(thing, ModuleType) else inspect.getmodule(thing)
    return (
        module is None
        or module.__name__ == "__main__"
        or is_users(getattr(module, "__file__", None))
    )


def _changed_names(code: CodeType) -> Iterator[str]:
    """The names in each target of an assignment, and in each call such as `calls.append(x)`."""
    starting_at: dict[Any, list[dis.Instruction]] = {}
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _changed_names(step.argval)
        elif step.positions:
            place = step.positions.lineno, step.positions.col_offset
            starting_at.setdefault(place, []).append(step)
    for steps in starting_at.values():
        calls = (step.argval for step in steps if step.opname in _ATTRIBUTES)
        if any(step.opname in _STORES for step in steps) or _CHANGES_IN_PLACE.intersection(calls):
            names = [step.argval for step in steps if isinstance(step.argval, str)]
            # In `self.calls += 1` or `config.cache[k] = v`, the rest of the object stays watched.
            yield from [name for name in names if name not in _CHANGES_IN_PLACE][-1:]


def instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Its instructions and those of the code within, without line numbers and addresses."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from instructions(step.argval)
        elif isinstance(step.argval, frozenset):
            yield step.opname, sorted(map(repr, step.argval))
        else:
            yield step.opname, step.argval
