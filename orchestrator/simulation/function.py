"""Imports and calls a user's function, in whichever process that is."""

import importlib
import importlib.util
import inspect
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import Failure, suggest
from orchestrator.formats.expression import normal_name
from orchestrator.reading.returned import function_outputs
from orchestrator.simulation.messages import Function, Run
from orchestrator.simulation.vectorized import Vectorized

Answer = dict[str, float] | str  # the outputs of a run, or its error
Model = Callable[[Sequence[Run]], list[Answer]]


def load(function: Function, names: Sequence[str]) -> Model:
    """Import the function, check that it takes `names`, and return it as a `Model`."""
    sys.path[:0] = function.search
    try:
        target = _find(function)
    except (Exception, SystemExit) as error:
        if isinstance(error, Failure):
            raise
        raise Failure(f"cannot be imported. {_cause(error)}{_place(error)}") from None
    keywords, extras = _match(target, names, function.dispensable)

    def arguments(run: Run) -> dict[str, Any]:
        offered = {"seed": run.seed, "run_id": run.id}
        given = {keywords[name]: run.values[name] for name in keywords}
        return given | {name: offered[name] for name in extras}

    def answer(result: Any, run: Run) -> Answer:
        try:
            return function_outputs(result, function.outputs, run.values)
        except Exception as error:
            return describe(error)

    vectorized = Vectorized(target) if function.vectorized else None

    def call(runs: Sequence[Run]) -> list[Answer]:
        try:
            if vectorized:
                return list(map(answer, vectorized([arguments(run) for run in runs]), runs))
            return [answer(target(**arguments(run)), run) for run in runs]
        except Failure:
            raise
        except (Exception, SystemExit) as error:
            raise Failure(describe(error)) from None

    return call


def _find(function: Function) -> Callable[..., Any]:
    if function.given is not None:
        return function.given if callable(function.given) else pickle.loads(function.given)
    target: Any
    if function.module.endswith(".py"):
        name = Path(function.module).stem
        # Under its own name a multiprocessing pool can find it, unless that name is taken.
        name = f"{name}_simulation" if name in sys.modules else name
        spec = importlib.util.spec_from_file_location(name, function.module)
        assert spec is not None
        sys.modules[name] = target = importlib.util.module_from_spec(spec)
        # Not through the bytecode cache, which misses an edit made within the same second.
        exec(compile(Path(function.module).read_bytes(), function.module, "exec"), vars(target))
    else:
        target = importlib.import_module(function.module)
    for part in function.name.split("."):
        if not hasattr(target, part):
            known = [n for n, x in vars(target).items() if callable(x) and not n.startswith("_")]
            advice = suggest(part, known) if known else "It defines none."
            raise Failure(f"{Path(function.module).name} has no function '{part}'. {advice}")
        target = getattr(target, part)
    if not callable(target):
        raise Failure(f"'{function.name}' is not a function. Name one.")
    return target


def _match(
    target: Callable[..., Any], names: Sequence[str], dispensable: frozenset[str]
) -> tuple[dict[str, str], list[str]]:
    """Check the signature. Return each parameter's keyword, and `seed` or `run_id` if taken."""
    try:
        signature = inspect.signature(target).parameters.values()
    except ValueError:  # compiled functions may have none
        return {name: name for name in names}, []
    named = [p.name for p in signature if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    # Python spells the argument of `def f(µ)` with the Greek letter, not the micro sign.
    keywords = {name: normal_name(name) if normal_name(name) in named else name for name in names}
    takes_any = any(p.kind == p.VAR_KEYWORD for p in signature)
    keywords = {
        n: k for n, k in keywords.items() if takes_any or k in named or n not in dispensable
    }
    names = list(keywords.values())
    extras: list[str] = [name for name in ("seed", "run_id") if name in named and name not in names]
    unfilled = [name for name in named if name not in (*names, *extras)]
    if not takes_any:
        for name in names:
            if name not in named:
                advice = suggest(name, unfilled) if unfilled else "Add it to the function."
                raise Failure(f"has no keyword argument for the parameter '{name}'. {advice}")
    for p in signature:
        if p.default is p.empty and (p.name in unfilled or p.kind == p.POSITIONAL_ONLY):
            raise Failure(
                f"its argument '{p.name}' is no parameter. Add it under 'parameters' or give "
                "it a default."
            )
    return keywords, extras


def describe(error: BaseException) -> str:
    """Return the cause on one line, and then the traceback from the user's code on."""
    if isinstance(error, Failure):
        return str(error)
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename.startswith(os.path.dirname(__file__)):
        trace = trace.tb_next
    return (
        f"{_cause(error)}\n{''.join(traceback.format_exception(type(error), error, trace))[-6000:]}"
    )


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".split("\n")[0][:300]


def _place(error: BaseException) -> str:
    """Name the line of the user's module at which its import failed."""
    frames = traceback.extract_tb(error.__traceback__)
    first = next((frame for frame in frames if frame.name == "<module>"), None)
    return f" ({first.filename}, line {first.lineno})" if first else ""
