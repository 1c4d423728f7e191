"""Imports and calls a user's function, in whichever process that is."""

import importlib
import importlib.util
import inspect
import math
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.errors import suggest
from orchestrator.simulation.messages import MAX_OUTPUTS, Failure, Function, Run

Answer = dict[str, float] | str  # the outputs of a run, or its error
Model = Callable[[Sequence[Run]], list[Answer]]


def load(function: Function, names: Sequence[str]) -> Model:
    """The function, checked against the parameters' `names`, as a map from runs to answers."""
    sys.path[:0] = function.search
    try:
        target = _find(function)
    except (Exception, SystemExit) as error:
        if isinstance(error, Failure):
            raise
        raise Failure(f"cannot be imported. {_cause(error)}{_place(error)}") from None
    extras = _match(target, names)

    def arguments(run: Run) -> dict[str, Any]:
        offered = {"seed": run.seed, "run_id": run.id}
        return run.values | {name: offered[name] for name in extras}

    def call(runs: Sequence[Run]) -> list[Answer]:
        try:
            if function.vectorized:
                results = _call_with_arrays(target, [arguments(run) for run in runs])
            else:
                results = [target(**arguments(run)) for run in runs]
        except (Exception, SystemExit) as error:
            raise Failure(describe(error)) from None
        return [_answer(result) for result in results]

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


def _match(target: Callable[..., Any], names: Sequence[str]) -> list[str]:
    """Check the signature, and give which of `seed` and `run_id` it asks for."""
    try:
        signature = inspect.signature(target).parameters.values()
    except ValueError:  # compiled functions may have none
        return []
    named = [p.name for p in signature if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    extras: list[str] = [name for name in ("seed", "run_id") if name in named and name not in names]
    unfilled = [name for name in named if name not in (*names, *extras)]
    if not any(p.kind == p.VAR_KEYWORD for p in signature):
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
    return extras


def _call_with_arrays(target: Callable[..., Any], rows: list[dict[str, Any]]) -> list[Any]:
    import numpy as np

    columns = {}
    for name in rows[0]:
        column = [row[name] for row in rows]
        columns[name] = np.array(column, object if len(set(map(type, column))) > 1 else None)
    result = target(**columns)

    def split(value: Any, name: str) -> list[Any]:
        array = np.column_stack(value) if isinstance(value, tuple) else np.asarray(value)
        if array.shape[:1] != (len(rows),):
            raise Failure(
                f"Output '{name}' has shape {array.shape}, but a vectorized function must "
                f"return a row for each of the {len(rows)} points"
            )
        return array.tolist()

    if not isinstance(result, Mapping):
        return split(result, "y")
    parts = [split(value, name) for name, value in result.items()]
    return [
        {name: part[i] for name, part in zip(result, parts, strict=True)} for i in range(len(rows))
    ]


def _answer(result: Any) -> Answer:
    try:
        return flatten(result)
    except Failure as failure:
        return str(failure)


def flatten(result: Any) -> dict[str, float]:
    """Finite outputs by name, from a number, a 1-D array or a mapping of either."""
    if result is None:
        raise Failure("The function returned nothing; it must return its outputs")
    if hasattr(result, "_asdict"):
        result = result._asdict()
    outputs: dict[str, float] = {}
    for name, value in result.items() if isinstance(result, Mapping) else [("y", result)]:
        if hasattr(value, "tolist"):
            value = value.tolist()
        many = isinstance(value, list | tuple)
        if len(outputs) + (len(value) if many else 1) > MAX_OUTPUTS:
            raise Failure(f"More outputs than the limit of {MAX_OUTPUTS:,}")
        for i, item in enumerate(value if many else [value]):
            label = f"{name}[{i}]" if many else str(name)
            outputs[label] = _finite(item, label)
    if not outputs:
        raise Failure("The simulation gave no output")
    return outputs


def _finite(value: Any, name: str) -> float:
    try:
        number = float(None if isinstance(value, str | bytes) else value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        advice = "; flatten it to one dimension" if isinstance(value, list | tuple) else ""
        raise Failure(f"Output '{name}' is {value!r:.80}, not a real number{advice}") from None
    if not math.isfinite(number):
        raise Failure(f"Output '{name}' is {'NaN' if math.isnan(number) else number}")
    return number


def describe(error: BaseException) -> str:
    """The cause on one line, then the traceback from the user's code on."""
    if isinstance(error, Failure):
        return str(error)
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename == __file__:
        trace = trace.tb_next
    return (
        f"{_cause(error)}\n{''.join(traceback.format_exception(type(error), error, trace))[-6000:]}"
    )


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".split("\n")[0][:300]


def _place(error: BaseException) -> str:
    """The line of the user's module at which its import failed."""
    frames = traceback.extract_tb(error.__traceback__)
    first = next((frame for frame in frames if frame.name == "<module>"), None)
    return f" ({first.filename}, line {first.lineno})" if first else ""
