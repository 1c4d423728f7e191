"""Reads the outputs in what a function returns."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from orchestrator.errors import Failure, MissingOutput
from orchestrator.reading.entries import Outputs, Reader
from orchestrator.reading.formulas import with_formulas
from orchestrator.reading.guesses import read_both_ways
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.remarks import Remark, with_remarks
from orchestrator.reading.series import Reading, Value
from orchestrator.reading.values import as_mapping, flatten, look_up


def function_outputs(result: Any, outputs: Outputs, values: Mapping[str, Any]) -> dict[str, float]:
    """A function's outputs by name, with the series that `outputs` names reduced or resampled.

    If `outputs` names any series, the other arrays are left out, since their lengths may vary too.
    """
    remarks: list[Remark] = []
    if outputs.readers and result is not None:
        named = as_mapping(result)
        found = {} if named is None else _scalars(named)
        for name, reader in outputs.readers.items():
            found.pop(name, None)
            read = partial(_from_series, result, name, reader)
            try:
                found[name], new = read_both_ways(read, name, reader, outputs.is_optional(name))
            except MissingOutput as failure:
                raise Failure(f"Output '{name}': {failure}") from None
            remarks += new
        result = found
    return with_remarks(with_formulas(flatten(result, outputs), outputs, values), remarks)


def _scalars(named: Mapping[Any, Any]) -> dict[Any, Any]:
    """The mapping without its arrays."""
    found = {}
    for name, value in named.items():
        if (inner := as_mapping(value)) is not None:
            found[name] = _scalars(inner)
        elif not isinstance(value, list | tuple) and not getattr(value, "ndim", 0):
            found[name] = value
    return found


def _from_series(result: Any, name: str, reader: Reader, reading: Reading) -> Value:
    source = reader.column or reader.key or name
    values = _series(result, source)
    places = [0.0] * len(values)
    if reader.axis is not None:
        places = _series(result, reader.axis, beside=look_up_column(result, source))
        if len(places) != len(values):
            raise Failure(f"Output '{name}': '{source}' and its axis differ in length")
    return reduce_series(zip(values, places, range(len(values)), strict=True), reader, reading)


def look_up_column(result: Any, path: str) -> Any:
    """A series by its name or else, in a DataFrame or a 2-D array, by its position from 1."""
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
    """A series as floats. An axis may also be the index of the pandas object `beside` it."""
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
