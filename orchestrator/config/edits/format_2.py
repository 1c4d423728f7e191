"""The digests of a callable that format 2 stored, made again to compare. Never change them.

Some helpers are shared with today's rules. tests/orchestrator/config/test_fingerprint.py compares
the result with digests that release 0.2 made, so it fails if a change to a helper changes them.
"""

import inspect
import os
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from orchestrator.config.edits.bytecode import (
    ATTRIBUTES,
    STORES,
    bytecode_digest,
    expressions,
    instructions,
    source_digest,
    values_read,
)
from orchestrator.config.edits.callables import MAX_DEPTH, WRAPPED, describe_collection, is_own
from orchestrator.config.edits.files import Files, digest

_CHANGES_IN_PLACE = {
    *("append", "appendleft", "extend", "insert", "pop", "popitem", "popleft", "remove", "clear"),
    *("add", "discard", "update", "setdefault", "put", "write", "sort", "fill"),
}


class Behaviour:
    """Digests of a callable's code, and of the values that it reads but does not change itself."""

    def __init__(self, function: Any, files: Files) -> None:
        self._files = files
        self._functions: dict[int, FunctionType] = {}
        self._changed: set[str] = set()
        self._attributes: set[str] = set()
        self._read: dict[str, Any] = {"the function": function}
        self._open: set[int] = set()  # the values being described, which may hold themselves
        # Describing a value can bring more functions, and with them more names of each kind.
        described, known = {}, (0, 0)
        while known != (len(self._functions), len(self._read)):
            known = len(self._functions), len(self._read)
            described = {
                name: self._describe(value, 0)
                for name, value in list(self._read.items())
                if name.partition(" in ")[0] not in self._changed
            }
        self.values = {name: digest(repr(x)) for name, x in described.items() if x is not None}
        self.bytecode = bytecode_digest(list(self._functions.values()))
        self.source = source_digest(list(self._functions.values()))

    def _follow(self, function: FunctionType) -> None:
        if id(function.__code__) in self._functions and not function.__closure__:
            return
        self._functions.setdefault(id(function.__code__), function)
        if function.__name__ not in ("__init__", "__post_init__"):
            self._changed.update(_changed_names(function.__code__))
        for op, name in instructions(function.__code__):
            if op in ATTRIBUTES:
                self._attributes.add(name)
            elif op == "IMPORT_NAME":
                self._files.add_module(name)
        for name, value in values_read(function).items():
            is_another = name in self._read and self._read[name] is not value
            self._read.setdefault(f"{name} in {function.__name__}" if is_another else name, value)

    def _describe(self, value: Any, depth: int) -> Any:
        """Return plain data that changes when `value` does, or None if there is none."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Number | str | bytes | range | Enum | None):
            return repr(value)
        if id(value) in self._open or depth > MAX_DEPTH:
            return None
        self._open.add(id(value))
        try:
            return self._describe_parts(value, partial(self._describe, depth=depth + 1))
        finally:
            self._open.discard(id(value))

    def _describe_parts(self, value: Any, describe: Any) -> Any:
        if isinstance(value, np.ndarray | Mapping | list | tuple | set | frozenset):
            return describe_collection(value, describe)
        if isinstance(value, os.PathLike):
            self._files.add_named(os.fspath(value), Path.cwd())
            return None
        if isinstance(value, partial):
            return describe((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return describe((value.__func__, value.__self__))
        if isinstance(value, FunctionType) and (not self._functions or is_own(value)):
            self._follow(value)
            return "code"
        if isinstance(value, ModuleType | type):
            return self._describe_namespace(value, describe)
        for wrapped in WRAPPED:
            if (inner := getattr(value, wrapped, None)) is not None:
                return describe(inner)
        if type(value).__module__.startswith("pandas") and hasattr(value, "axes"):
            return describe([value.to_numpy(), *(axis.to_numpy() for axis in value.axes)])
        if is_own(type(value)) or is_dataclass(value) or isinstance(value, SimpleNamespace):
            slots = {slot: getattr(value, slot, None) for slot in getattr(value, "__slots__", ())}
            fields = getattr(value, "__dict__", slots).items()
            return describe([type(value), {k: v for k, v in fields if k not in self._changed}])
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return value.__name__
        return None

    def _describe_namespace(self, value: ModuleType | type, describe: Any) -> Any:
        """Describe the attributes of a user's own module or class that any of the code uses."""
        if not is_own(value):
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


def _changed_names(code: CodeType) -> Iterator[str]:
    for steps in expressions(code):
        calls = (step.argval for step in steps if step.opname in ATTRIBUTES)
        if any(step.opname in STORES for step in steps) or _CHANGES_IN_PLACE.intersection(calls):
            names = [step.argval for step in steps if isinstance(step.argval, str)]
            yield from [name for name in names if name not in _CHANGES_IN_PLACE][-1:]
