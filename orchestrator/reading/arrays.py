"""Reads an output from an array in a structured file. A large array is read in slabs."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from orchestrator.errors import Failure, FinalFailure, MissingOutput, suggest
from orchestrator.reading.entries import MAX_OUTPUTS, Reader
from orchestrator.reading.reduction import reduce_series, rows_in_range
from orchestrator.reading.series import Question, Reading, Row, Spot, Value

MAX_VALUES = 50_000_000  # of one variable
_SLAB = 200_000  # values that are read at a time
_SUBSCRIPT = re.compile(r"(.*)\[\s*((?:-?\d{1,12}|:)(?:\s*,\s*(?:-?\d{1,12}|:))*)\s*\]")
_UNWRITTEN = Question(
    "the masked values at its end are results that were never written",
    "If the series may end there, give 'between' or 'at'.",
)

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array in a file of any format, of which parts can be read."""

    shape: tuple[int, ...]
    take: Callable[[Index], Any]  # gives an array, masked where it has no value
    dimensions: tuple[str, ...] = ()  # their names, if the format has any


class _Selection(NamedTuple):
    """What a key such as `T[:, 0]` names."""

    name: str
    subscript: Index
    variable: Variable  # with the subscript applied


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Turn the many errors that libraries raise for a damaged file into one clear failure."""
    try:
        yield
    except (Failure, MemoryError):
        raise
    except Exception as error:
        raise Failure(f"it is a {kind} file that is cut or damaged\n{error!r:.200}") from None


def read_variable(
    names: Iterable[str], open_: Callable[[str], Variable], reader: Reader, reading: Reading
) -> Value:
    """The output from the variable that `reader.key` names, perhaps with a subscript.

    `names` are the file's variables, and `open_` gives one of them.
    """
    known = list(names)
    name, index, variable = _look_up(reader.key, known, open_)
    reading.noun = "value"
    reading.locate = lambda origin: Spot(_element_name(name, index, variable.shape, origin))
    if reader.axis is None and (reader.reduce in (None, "all") or not variable.shape):
        return _all_elements(variable)
    if reader.axis is None:
        if reader.reduce in ("first", "last"):
            _require_series(variable, name)
        return reduce_series(_rows(variable, repeat(0.0), reader, reading), reader, reading)
    axis = _look_up(reader.axis, known, open_).variable
    _require_series(axis, reader.axis)
    places = _floats(axis.take(())).filled(np.nan).ravel()
    if reader.reduce in ("min", "max", "mean") and not (reader.at or _is_series(variable)):
        return _over_slices(variable, axis, places, reader, reading)
    _require_series(variable, name)
    if len(places) != math.prod(variable.shape):
        raise Failure(f"'{name}' and its axis '{reader.axis}' differ in length")
    return reduce_series(_rows(variable, places.tolist(), reader, reading), reader, reading)


def _look_up(key: str | None, known: list[str], open_: Callable[[str], Variable]) -> _Selection:
    index: Index = ()
    name = (key or "").strip("/")
    if name not in known and (found := _SUBSCRIPT.fullmatch(name)):
        parts = found[2].replace(" ", "").split(",")
        name, index = found[1].strip(), tuple(slice(None) if p == ":" else int(p) for p in parts)
    if name not in known:
        advice = suggest(name, known) if known else "It has none."
        if key is None:
            raise FinalFailure(f"it needs a 'key' that names a variable. {advice}")
        raise MissingOutput(f"there is no variable '{name}'. {advice}")
    variable = open_(name)
    if index:
        variable = _subscripted(variable, index, name)
    if (size := math.prod(variable.shape)) > MAX_VALUES:
        raise FinalFailure(
            f"'{name}' has {size:,} values, past the limit of {MAX_VALUES:,}. Read a part of it, "
            f"such as {name}[-1]"
        )
    return _Selection(name, index, variable)


def _subscripted(variable: Variable, index: Index, name: str) -> Variable:
    shape = variable.shape
    pairs = zip(index, shape, strict=False)
    if len(index) > len(shape) or any(isinstance(i, int) and not -n <= i < n for i, n in pairs):
        raise MissingOutput(f"'{name}' has no such element: its shape is {list(shape)}")
    index = (*index, *[slice(None)] * (len(shape) - len(index)))
    free = [k for k, i in enumerate(index) if isinstance(i, slice)]

    def take(inner: Index) -> Any:
        given = dict(zip(free, inner, strict=False))
        return variable.take(tuple(given.get(k, i) for k, i in enumerate(index)))

    dimensions = tuple(variable.dimensions[k] for k in free) if variable.dimensions else ()
    return Variable(tuple(shape[k] for k in free), take, dimensions)


def _element_name(name: str, index: Index, shape: tuple[int, ...], origin: int) -> str:
    inner = iter(np.unravel_index(origin, shape) if math.prod(shape) else ())
    parts = [*(next(inner, ":") if isinstance(i, slice) else i for i in index), *inner]
    return f"{name}[{', '.join(map(str, parts))}]" if parts else name or "its value"


def _floats(array: Any) -> np.ma.MaskedArray:
    array = np.ma.asarray(array)
    if array.dtype.kind not in "biuf":
        raise FinalFailure(f"it holds no real numbers, but the type {array.dtype}")
    return array.astype(float)


def _all_elements(variable: Variable) -> Value:
    if (size := math.prod(variable.shape)) > MAX_OUTPUTS:
        raise FinalFailure(
            f"it has {size:,} values, past the limit of {MAX_OUTPUTS:,} outputs. Add a 'reduce'"
        )
    if not size:
        raise MissingOutput("it has no values")
    return Value(_floats(variable.take(())).filled(np.nan).tolist(), list(range(size)))


def _is_series(variable: Variable) -> bool:
    return sum(n > 1 for n in variable.shape) <= 1


def _require_series(variable: Variable, name: str) -> None:
    if not _is_series(variable):
        example = ", ".join([":", *"0" * (len(variable.shape) - 1)])
        raise FinalFailure(
            f"'{name}' has the shape {list(variable.shape)}, so it is no series. Choose one, as "
            f"with {name}[{example}], or reduce it with min, max or mean"
        )


def _rows(
    variable: Variable, places: Iterable[float], reader: Reader, reading: Reading
) -> Iterator[Row]:
    """The variable's values as rows, in C order. Masked values are left out."""
    shape, places, last = variable.shape or (1,), iter(places), -1
    inner = max(1, math.prod(shape[1:]))
    for first in range(0, shape[0], step := max(1, _SLAB // inner)):
        slab = _floats(variable.take((slice(first, first + step),) if variable.shape else ()))
        masks = np.ma.getmaskarray(slab).ravel()
        for start in range(0, slab.size, _SLAB):
            part, origin = slice(start, start + _SLAB), first * inner + start
            cells = zip(
                slab.data.ravel()[part].tolist(), masks[part].tolist(), places, strict=False
            )
            for k, (value, masked, place) in enumerate(cells, origin):
                if masked:
                    reading.skipped += 1
                else:
                    yield value, place, (last := k)
    ends_masked = 0 <= last < math.prod(shape) - 1 and _is_series(variable)
    if ends_masked and reader.needs_last_row and reading.assume(_UNWRITTEN, False, last + 1):
        yield math.nan, math.nan, last + 1


def _over_slices(
    variable: Variable, axis: Variable, places: Any, reader: Reader, reading: Reading
) -> Value:
    """The min, max or mean of a field, over the slices that count along its axis."""
    candidates = [k for k, n in enumerate(variable.shape) if n == len(places)]
    if variable.dimensions and axis.dimensions:
        candidates = [k for k in candidates if variable.dimensions[k] in axis.dimensions]
    if len(candidates) != 1:
        raise FinalFailure(
            f"its axis '{reader.axis}' fits no one dimension of the shape {list(variable.shape)}"
        )
    if not np.isfinite(places).all():
        raise MissingOutput(f"its axis '{reader.axis}' lacks a value")
    steps = [(float(k), place, k) for k, place in enumerate(places.tolist())]
    kept_slices = {origin for _, _, origin in rows_in_range(steps, reader, reading)}
    reading.used = 0
    stride, n = math.prod(variable.shape[candidates[0] + 1 :]), len(places)
    rows = _rows(variable, repeat(0.0), reader, reading)
    inside = ((y, x, origin) for y, x, origin in rows if origin // stride % n in kept_slices)
    return reduce_series(inside, Reader(reduce=reader.reduce), reading)
