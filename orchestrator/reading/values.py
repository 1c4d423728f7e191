"""Turns what a simulation returns into finite numbers by name."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.errors import Failure, FinalFailure, MissingOutput, suggest
from orchestrator.reading.entries import LABEL, MAX_OUTPUTS, Outputs

_MAX_DEPTH = 20


def flatten(result: Any, outputs: Outputs) -> dict[str, float]:
    """The numbers in `result`, with names such as `y`, `curve[3]` or `forces.drag`.

    An optional output that has no value is NaN.
    """
    if result is None:
        raise Failure("The function returned nothing; it must return its outputs")
    flat: dict[str, float] = {}
    named = as_mapping(result)
    for name, value in _leaves(named if named is not None else {"y": result}, ""):
        if name in flat:
            raise FinalFailure(f"Two outputs are named '{name}'")
        if len(flat) == MAX_OUTPUTS:
            raise FinalFailure(f"More outputs than the limit of {MAX_OUTPUTS:,}")
        lacking = value is None or (isinstance(value, float) and math.isnan(value))
        is_allowed = lacking and outputs.is_optional(name)
        flat[name] = math.nan if is_allowed else _finite(value, name.partition(LABEL)[0])
    if not flat and not outputs.optional:
        raise Failure("The simulation gave no output")
    return flat


def as_mapping(value: Any) -> Mapping[Any, Any] | None:
    """A mapping, a named tuple or a DataFrame's columns as a mapping, and None for all else."""
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return dict(value._asdict())
    if hasattr(value, "columns") and hasattr(value, "items"):
        if len(set(value.columns)) < len(value.columns):
            raise FinalFailure("Two columns of the DataFrame have the same name")
        return dict(value.items())
    return None


def _leaves(named: Mapping[Any, Any], prefix: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if depth > _MAX_DEPTH:
        raise FinalFailure(f"The outputs are nested deeper than {_MAX_DEPTH} levels")
    for key, value in named.items():
        name = f"{prefix}{key}".replace(LABEL, " ")
        if type(value) is float:  # This is by far the commonest case.
            yield name, value
        elif (inner := as_mapping(value)) is not None:
            yield from _leaves(inner, f"{name}.", depth + 1)
        elif labels := labels_of(value):
            for i, (label, item) in enumerate(zip(labels, value.tolist(), strict=True)):
                yield f"{name}[{i}]{LABEL}{label}", item
        else:
            for index, item in _elements(value, ()):
                yield f"{name}[{','.join(map(str, index))}]" if index else name, item


def labels_of(value: Any) -> list[str] | None:
    """The labels of a pandas Series, or None if it is no Series or its labels repeat."""
    index = getattr(value, "index", None)
    if not hasattr(index, "tolist") or not hasattr(value, "tolist"):
        return None
    labels = [str(label) for label in index.tolist()]  # type: ignore[union-attr]
    return labels if len(set(labels)) == len(labels) else None


def _elements(value: Any, index: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Any]]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and len(index) < _MAX_DEPTH:
        for i, item in enumerate(value):
            yield from _elements(item, (*index, i))
    else:
        yield index, value


def _finite(value: Any, name: str) -> float:
    try:
        number = float(None if isinstance(value, str | bytes) else value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise Failure(f"Output '{name}' is {value!r:.80}, not a real number") from None
    if not math.isfinite(number):
        raise Failure(f"Output '{name}' is {'NaN' if math.isnan(number) else number}")
    return number


def look_up(value: Any, path: str) -> Any:
    """What lies at a dotted path in mappings and lists."""
    while True:
        named = dict(enumerate(value)) if isinstance(value, list) else as_mapping(value) or {}
        items = {str(key): item for key, item in named.items()}
        if path in items:
            return items[path]
        part, _, path = path.partition(".")
        if part not in items:
            raise MissingOutput(
                f"there is no key '{part}'. {suggest(part, items) if items else ''}"
            )
        value = items[part]
