"""What a Python callable computes: its code, that of its helpers, and the values that they read.

Source files are hashed too, but that is not enough. A notebook has none, and a script holds the
campaign's budget beside the model.
"""

import hashlib
import inspect
import logging
import os
from collections import abc, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from enum import Enum
from functools import cached_property, partial
from itertools import pairwise
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from orchestrator.config.edits.bytecode import (
    ATTRIBUTES,
    STORES,
    bytecode_digest,
    closure_of,
    expressions,
    instructions,
    source_digest,
    values_read,
)
from orchestrator.config.edits.files import Files, digest
from orchestrator.config.edits.origins import is_users

WRAPPED = ("py_func", "pyfunc", "__wrapped__", "_dispatcher")  # Numba, np.vectorize, decorators
MAX_DEPTH = 12
# Each mutable kind of container, with a type that has only its read-only methods.
_READ_ONLY = {abc.MutableSequence: tuple, abc.MutableSet: frozenset, abc.MutableMapping: Mapping}
Describe = Callable[[Any], Any]


class Behaviour:
    """Digests of the code that `function` can reach, and of the values that this code reads.

    The code may change some values itself, as it does a cache or a counter. Those are named in
    `changing` and left out, unless `whole` is set.
    """

    def __init__(self, function: Any, files: Files, whole: bool = False) -> None:
        self._files, self._whole = files, whole
        self._functions: dict[int, FunctionType] = {}  # by the id of their code
        self._followed: dict[int, FunctionType] = {}  # Closures may share their code.
        self._assigned: set[str] = set()
        self._methods: dict[str, set[str]] = defaultdict(set)  # those used on each name
        self._attributes: set[str] = set()
        self._read: dict[str, Any] = {"the function": function}
        self.source_files: dict[str, None] = {}  # the files of all code reached, libraries too
        # Describing a value can bring more functions, and with them more names of each kind.
        described, known = {}, (0, 0)
        while known != (len(self._followed), len(self._read)):
            known = len(self._followed), len(self._read)
            self._seen: dict[int, tuple[Any, Any]] = {}  # each value, with its description
            self._opaque: dict[str, None] = {}
            self.changing: dict[str, None] = {}
            described = {
                name: self._describe(value, name, 0)
                for name, value in self._unchanged_by_code(self._read).items()
            }
        self.values = {name: digest(repr(x)) for name, x in described.items() if x is not None}
        self.unchecked = [f"the object '{name}'" for name in self._opaque]

    @property
    def bytecode(self) -> str:
        """It is what really runs, but it changes with the version of Python."""
        return bytecode_digest(list(self._functions.values()))

    @property
    def source(self) -> str | None:
        return source_digest(list(self._functions.values()))

    def _unchanged_by_code(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the values that the code does not change, and note the others in `changing`."""
        steady = {}
        for key, value in values.items():
            name = key.partition(" in ")[0]
            in_place = any(_is_change(value, method) for method in self._methods.get(name, ()))
            if (name in self._assigned or in_place) and not self._whole:
                self.changing[name] = None
            else:
                steady[key] = value
        return steady

    def _follow(self, function: FunctionType) -> None:
        """Note a function of the user's, and the names, attributes and modules that it uses."""
        if id(function) in self._followed:
            return
        self._followed[id(function)] = function
        self._functions.setdefault(id(function.__code__), function)
        if function.__name__ not in ("__init__", "__post_init__"):  # These only set things up.
            self._note_changes(function.__code__)
        for op, name in instructions(function.__code__):
            if op in ATTRIBUTES:
                self._attributes.add(name)
            elif op == "IMPORT_NAME":
                self._files.add_module(name)
        for name, value in values_read(function).items():
            key = name
            while self._read.setdefault(key, value) is not value:
                key += f" in {function.__name__}"

    def _note_changes(self, code: CodeType) -> None:
        for steps in expressions(code):
            names = [step.argval for step in steps if isinstance(step.argval, str)]
            # In `self.calls += 1` or `config.cache[k] = v`, the rest of the object stays watched.
            if any(step.opname in STORES for step in steps):
                self._assigned.update(names[-1:])
            else:
                for name, attribute in pairwise(names):
                    self._methods[name].add(attribute)

    def _describe(self, value: Any, name: str, depth: int) -> Any:
        """Return plain data that changes when `value` does, or None if there is none."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Number | str | bytes | range | Enum | None):
            return repr(value)
        if id(value) not in self._seen:
            if depth > MAX_DEPTH:
                self._opaque[name] = None
                return None
            self._seen[id(value)] = value, None  # It may hold itself.
            inner = partial(self._describe, name=name, depth=depth + 1)
            parts = self._describe_parts(value, name, inner)
            self._seen[id(value)] = value, None if parts is None else digest(repr(parts))
        return self._seen[id(value)][1]

    def _describe_parts(self, value: Any, name: str, describe: Describe) -> Any:
        def named(values: Mapping[str, Any]) -> Any:
            return [
                (key, describe(x)) for key, x in self._unchanged_by_code(values).items()
            ] or None

        if isinstance(value, np.ndarray | Mapping | list | tuple | set | frozenset):
            return describe_collection(value, describe)
        if isinstance(value, os.PathLike):
            self._files.add_named(os.fspath(value), Path.cwd())
            return None
        if isinstance(value, partial):
            return describe((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return describe((value.__func__, value.__self__))
        self._note_source(value)
        if isinstance(value, FunctionType) and (not self._functions or is_own(value)):
            self._follow(value)
            return value.__code__.co_name, named(vars(value))
        if isinstance(value, ModuleType | type):
            return [named(part) for part in self._namespaces(value)] or None
        if is_own(type(value)) or is_dataclass(value) or isinstance(value, SimpleNamespace):
            slots = {slot: getattr(value, slot, None) for slot in getattr(value, "__slots__", ())}
            return describe(type(value)), named(getattr(value, "__dict__", slots))
        for wrapped in WRAPPED:
            if (inner := getattr(value, wrapped, None)) is not None:
                return describe(inner)
        if type(value).__module__.startswith("pandas") and hasattr(value, "axes"):
            return describe([value.to_numpy(), *(axis.to_numpy() for axis in value.axes)])
        if isinstance(value, FunctionType):  # A library's decorator holds what it wraps.
            held = (x for x in closure_of(value).values() if isinstance(x, FunctionType))
            return value.__name__, [describe(x) for x in held]
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return value.__name__
        if not isinstance(value, logging.Logger):
            self._opaque[name] = None
        return None

    def _note_source(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self.source_files[value.__code__.co_filename] = None
            return
        kind = value if isinstance(value, ModuleType | type) else type(value)
        if file := getattr(inspect.getmodule(kind), "__file__", None):
            self.source_files[file] = None

    def _namespaces(self, value: ModuleType | type) -> Iterator[dict[str, Any]]:
        """Yield the attributes that the code may use, of a user's module, class or base class."""
        for owner in filter(is_own, value.__mro__ if isinstance(value, type) else [value]):
            found = {key: _function_behind(x) for key, x in sorted(vars(owner).items())}
            yield {
                key: x
                for key, x in found.items()
                if (key in self._attributes or _is_special_method(key, x))
                and not inspect.ismemberdescriptor(x)
                and not inspect.isgetsetdescriptor(x)
            }


def _function_behind(attribute: Any) -> Any:
    if isinstance(attribute, property):
        return attribute.fget
    if isinstance(attribute, cached_property):
        return attribute.func
    return attribute.__func__ if isinstance(attribute, staticmethod | classmethod) else attribute


def _is_special_method(name: str, value: Any) -> bool:
    """Say whether Python calls this method without naming it, and the user has written it.

    Of the methods that a dataclass generates, only `__init__` counts.
    """
    is_written = isinstance(value, FunctionType) and is_own(value)
    is_generated = is_written and value.__code__.co_qualname.startswith("__create_fn__")
    return name.startswith("__") and is_written and (name == "__init__" or not is_generated)


def _is_change(value: Any, method: str) -> bool:
    """Say whether the value is one of Python's containers, and this method changes it in place."""
    return any(
        isinstance(value, mutable)
        and hasattr(value, method)
        and not hasattr(read_only, method)
        and method != "copy"
        for mutable, read_only in _READ_ONLY.items()
    )


def describe_collection(value: Any, describe: Describe) -> Any:
    """Describe an array or a container. An empty one is most likely a cache, and gives None."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()
    if isinstance(value, Mapping):
        return [(describe(key), describe(item)) for key, item in value.items()] or None
    if isinstance(value, set | frozenset):
        return sorted(map(repr, map(describe, value))) or None
    return list(map(describe, value)) or None


def is_own(thing: Any) -> bool:
    """Say whether a function, a class or a module is the user's own, and not a library's."""
    if isinstance(thing, FunctionType):
        return is_users(thing.__code__.co_filename)
    if isinstance(thing, type) and any(
        isinstance(x, FunctionType) and is_own(x) for x in vars(thing).values()
    ):
        return True
    module = thing if isinstance(thing, ModuleType) else inspect.getmodule(thing)
    return (
        module is None
        or module.__name__ == "__main__"
        or is_users(getattr(module, "__file__", None))
    )
