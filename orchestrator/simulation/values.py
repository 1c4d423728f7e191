"""From what a simulation returns to finite numbers by name."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.errors import suggest
from orchestrator.formats.expression import ExpressionError, normal
from orchestrator.simulation.messages import (
    LABEL,
    MAX_OUTPUTS,
    Failure,
    FinalFailure,
    MissingOutput,
    Outputs,
    Reader,
    with_remarks,
)
from orchestrator.simulation.series import reduce_series, why_not_finite

_MAX_DEPTH = 20


def flatten(result: Any, outputs: Outputs) -> dict[str, float]:
    """`y`, `curve[3]`, `field[1,2]` or `forces.drag`. An optional one with no value is left out."""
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
        if not (lacking and outputs.is_optional(name)):
            flat[name] = _finite(value, name.partition(LABEL)[0])
    if not flat and not outputs.optional:
        raise Failure("The simulation gave no output")
    return flat


def as_mapping(value: Any) -> Mapping[Any, Any] | None:
    """Of a mapping, a named tuple, or the columns of a pandas DataFrame."""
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
        if type(value) is float:  # by far the commonest, so first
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
    """Those of a pandas Series or of its stand-in, unless they repeat."""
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


def function_outputs(result: Any, outputs: Outputs, values: Mapping[str, Any]) -> dict[str, float]:
    """What a function returned, with the series that `outputs` names reduced or resampled.

    Its other arrays are then left out, since their lengths may vary too.
    """
    remarks: list[str] = []
    if outputs.readers and result is not None:
        named = as_mapping(result)
        found = {} if named is None else _scalars(named)
        for name, reader in outputs.readers.items():
            found.pop(name, None)
            doubts: list[str] = []
            optional = outputs.is_optional(name)
            try:
                found[name] = _from_series(result, name, reader, optional, doubts)
                remarks += [f"'{name}' {doubt}" for doubt in doubts]
            except MissingOutput as failure:
                if not optional:
                    raise Failure(f"Output '{name}': {failure}") from None
        result = found
    return with_remarks(with_formulas(flatten(result, outputs), outputs, values), remarks)


def _scalars(named: Mapping[Any, Any]) -> dict[Any, Any]:
    found = {}
    for name, value in named.items():
        if (inner := as_mapping(value)) is not None:
            found[name] = _scalars(inner)
        elif not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
            found[name] = value
    return found


def _from_series(result: Any, name: str, reader: Reader, optional: bool, remarks: list[str]) -> Any:
    source = reader.column or reader.key or name
    columns = [_series(result, source)]
    if reader.axis is not None:
        columns.append(_series(result, reader.axis, beside=look_up_column(result, source)))
        if len(columns[0]) != len(columns[1]):
            raise Failure(f"Output '{name}': '{source}' and its axis differ in length")
    value = reduce_series(zip(*columns, strict=True), reader, remarks)
    if not optional and (cause := why_not_finite(value, reader, "")):
        raise MissingOutput(cause)
    return value


def look_up_column(result: Any, path: str) -> Any:
    """By name or else, in a DataFrame or a 2-D array, by its position from 1."""
    named = as_mapping(result)
    if path.isdigit() and path not in map(str, named or ()):
        is_pair = isinstance(result, tuple)  # as in `return t, y`
        columns = list(
            named.values() if named else result if is_pair else zip(*result, strict=True)
        )
        if not 1 <= int(path) <= len(columns):
            raise Failure(f"There is no column {path}: it has {len(columns)}, counted from 1")
        return columns[int(path) - 1]
    return look_up({"y": result} if named is None else result, path)


def _series(result: Any, path: str, beside: Any = None) -> list[float]:
    """The axis of a pandas object may be its index."""
    index = getattr(beside, "index", None)
    try:
        found = look_up_column(result, path)
    except MissingOutput:
        if not hasattr(index, "tolist") or path not in ("index", getattr(index, "name", None)):
            raise
        found = index
    try:
        items = found.tolist() if hasattr(found, "tolist") else found
        return [math.nan if item is None else float(item) for item in items]
    except (TypeError, ValueError):
        if found is None:
            raise MissingOutput(f"'{path}' is None") from None
        raise Failure(f"'{path}' is not a 1-D series of numbers") from None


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


def with_formulas(
    flat: dict[str, float], outputs: Outputs, values: Mapping[str, Any]
) -> dict[str, float]:
    """A formula reads outputs and, failing those, the run's parameters."""
    for name, formula in outputs.formulas.items():
        known = {**values, **_regrouped(flat)}
        present = set(map(normal, known))
        if any(outputs.is_optional(n) and n not in present for n in formula.names):
            continue
        try:
            computed = flatten({name: formula(known, arrays=True)}, outputs)
        except ExpressionError as error:
            raise FinalFailure(f"The formula of output '{name}': {error}") from None
        if computed.keys() & flat.keys():
            raise FinalFailure(f"The simulation gives '{name}' itself. Rename the formula")
        flat = flat | computed
    return flat


def _regrouped(flat: Mapping[str, float]) -> dict[str, Any]:
    """With the elements of each 1-D array in a list, and NaN for those that it lacks."""
    grouped: dict[str, Any] = {}
    for name, value in flat.items():
        if element := re.fullmatch(r"(.*)\[(\d{1,5})\]", name.partition(LABEL)[0]):
            items = grouped.setdefault(element[1], [])
            items += [math.nan] * (int(element[2]) - len(items)) + [value]
        else:
            grouped[name] = value
    return grouped
