"""Reads a function's compiled code. Stored digests rest on the results, which must not change."""

import dis
import inspect
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

from orchestrator.config.edits.files import digest

STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "STORE_SUBSCR", "STORE_SLICE")
ATTRIBUTES = ("LOAD_ATTR", "LOAD_METHOD")


def instructions(code: CodeType) -> Iterator[tuple[str, Any]]:
    """Yield the instructions of this code and of the code within, without lines and addresses."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from instructions(step.argval)
        elif isinstance(step.argval, frozenset):
            yield step.opname, sorted(map(repr, step.argval))
        else:
            yield step.opname, step.argval


def expressions(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """Group the instructions that start at one place in the source, as those of `a.b[k]` do."""
    starting_at: dict[Any, list[dis.Instruction]] = {}
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from expressions(step.argval)
        elif step.positions:
            place = step.positions.lineno, step.positions.col_offset
            starting_at.setdefault(place, []).append(step)
    yield from starting_at.values()


def closure_of(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            found[name] = cell.cell_contents
    return found


def values_read(function: FunctionType) -> dict[str, Any]:
    """Collect the globals, the closure and the default arguments that a function reads."""
    code, scope = function.__code__, function.__globals__
    read = {n: scope[n] for op, n in instructions(code) if op == "LOAD_GLOBAL" and n in scope}
    arguments = code.co_varnames[: code.co_argcount]
    defaults = dict(zip(reversed(arguments), reversed(function.__defaults__ or ()), strict=False))
    return read | closure_of(function) | defaults | (function.__kwdefaults__ or {})


def bytecode_digest(functions: Sequence[FunctionType]) -> str:
    return digest(repr([list(instructions(function.__code__)) for function in functions]))


def source_digest(functions: Sequence[FunctionType]) -> str | None:
    """Hash the functions' source, whatever its spacing. Returns None if one of them has none."""
    codes = [function.__code__ for function in functions]
    # A dataclass's __init__ is generated, and has no source.
    written = (c for c in codes if (c.co_name, c.co_filename) != ("__init__", "<string>"))
    try:
        texts = sorted(map(inspect.getsource, written))
    except (OSError, SyntaxError):
        return None
    return digest(" ".join(" ".join(texts).split()))
