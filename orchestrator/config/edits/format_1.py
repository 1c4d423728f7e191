"""The digests that format 1 stored, made again so that they can be compared. Never change them."""

import inspect
import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.machinery import PathFinder
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

from orchestrator.config.edits.bytecode import instructions
from orchestrator.config.edits.files import digest
from orchestrator.formats.text import decode
from orchestrator.simulation.messages import Function, Program, Simulation
from orchestrator.simulation.placeholders import PLACEHOLDER, written

_HASHED_BYTES = 2**20  # This many bytes are read at each end of a large file.


def edits_since(stored: Mapping[str, str], simulation: Simulation, same_python: bool) -> list[str]:
    """List the edited parts. A callable's bytecode can be compared only under the `same_python`."""
    stored, now = dict(stored), _digests(simulation)
    for digests in (stored, now):
        if "the command" in digests:
            digests["the command"] = shlex.join(
                map(_without_spaces, shlex.split(digests["the command"]))
            )
    if isinstance(simulation.model, Function) and simulation.model.given and not same_python:
        return []
    return [name for name in {**stored, **now} if stored.get(name) != now.get(name)]


def _without_spaces(word: str) -> str:
    """Drop the spaces around a placeholder's name, and an empty format, as `written` does."""
    return PLACEHOLDER.sub(
        lambda found: "{{" + re.sub(r"\s+:", ":", found[1]).rstrip(":") + "}}", word
    )


def _digests(simulation: Simulation) -> dict[str, str]:
    model, home = simulation.model, simulation.home

    def near(path: Path | str) -> str:
        return str(path).removeprefix(f"{home}/")

    if isinstance(model, Program):
        command = [written(word) for step in model.steps for word in step]
        files = [Path(word) for word in command if word.startswith(f"{home}/")]
        sources = {name: template.source for name, template in model.templates.items()}
        return {
            "the command": shlex.join(map(near, command)),
            **{name: digest(decode(path.read_bytes())) for name, path in sources.items()},
            **{near(path): _file_digest(path) for path in (*files, *model.files.values())},
            **({"the case": ""} if model.case else {}),
        }
    if not isinstance(model, Function):
        return {}
    if model.given is not None:
        return {"the function": digest(repr(_behaviour(model.given, set())))}
    found = {"the function": f"{near(model.module)}:{model.name}"}
    if source := _source(model, home):
        found[near(source)] = _file_digest(source)
    return found


def _source(model: Function, home: Path) -> Path | None:
    if model.module.endswith(".py"):
        return Path(model.module)
    *packages, name = model.module.split(".")
    spec = PathFinder.find_spec(name, [str(home.joinpath(*packages))])
    return Path(spec.origin) if spec and spec.origin else None


def _behaviour(thing: Any, seen: set[int]) -> Any:
    """Describe a callable's code, with the numbers, the text and the helpers that it reads.

    Lists, mappings and names that it assigns are left out: they may be caches or counters.
    """
    if id(thing) in seen:
        return None
    seen.add(id(thing))
    if isinstance(thing, partial):
        given: dict[Any, Any] = {**dict(enumerate(thing.args)), **thing.keywords}
        return _behaviour(thing.func, seen), _plain(given)
    owner = getattr(thing, "__self__", thing)
    function = getattr(
        thing, "__func__", thing if inspect.isroutine(thing) else type(thing).__call__
    )
    if not isinstance(function, FunctionType):
        return getattr(thing, "__name__", type(thing).__name__)
    steps = list(instructions(function.__code__))
    read = {name: function.__globals__.get(name) for op, name in steps if op == "LOAD_GLOBAL"}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            read[name] = cell.cell_contents
    read |= getattr(owner, "__dict__", {}) | (function.__kwdefaults__ or {})
    for op, name in steps:
        if op in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            read.pop(name, None)
    helpers = [f for f in read.values() if getattr(f, "__globals__", None) is function.__globals__]
    defaults = _plain(dict(enumerate(function.__defaults__ or ())))
    return steps, _plain(read), defaults, [_behaviour(helper, seen) for helper in helpers]


def _plain(values: Mapping[Any, Any]) -> dict[Any, Any]:
    def is_plain(x: Any) -> bool:
        return all(map(is_plain, x)) if isinstance(x, tuple) else isinstance(x, Number | str)

    return {name: value for name, value in values.items() if is_plain(value)}


def _file_digest(path: Path) -> str:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return "not a file"
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HASHED_BYTES)
        if size <= _HASHED_BYTES:
            return digest(head if b"\0\0" in head else decode(head))
        file.seek(-_HASHED_BYTES, os.SEEK_END)
        return digest(b"%d" % size + head + file.read())
