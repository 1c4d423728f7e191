"""The keys of `simulation.outputs`: where each output is found, and how a series is reduced."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from orchestrator.config import values
from orchestrator.config.document import Place, Problem
from orchestrator.config.formulas import formula_at, in_order
from orchestrator.config.section import NUMBER_OR_TEXT, Number, Section, Text, Word, as_list, key
from orchestrator.errors import suggest
from orchestrator.formats.expression import Expression, normal_name
from orchestrator.reading.entries import MAX_OUTPUTS, Outputs, Reader

_PLACE = ("simulation", "outputs")
# These keys are about reading a file, so they make no sense for a function.
_IN_FILES = ("file", "regex", "after", "until", "row", "skip")
_SPAN = ("from", "to", "count")
_AT = {"anyOf": [{"type": ["array", "number"]}, {"type": "object", "required": list(_SPAN)}]}


def _range(value: Any) -> Any:
    """Read `between`. An end that is empty or infinite leaves the range open on that side."""
    ends = [None if end in (math.inf, -math.inf) else end for end in as_list(value)]
    if len(ends) != 2:
        raise ValueError("a range is [low, high], with no decimal comma.")
    if None not in ends and values.number(ends[0]) > values.number(ends[1]):
        raise ValueError("a range is [low, high], with the lower end first.")
    return ends


def _places(value: Any) -> Any:
    """Read `at`, which is a list or a number of evenly spaced places."""
    if not isinstance(value, Mapping):
        return as_list(value)
    if set(value) != set(_SPAN):
        raise ValueError("takes a list, or {from: 0, to: 1, count: 11}.")
    if not 2 <= (count := values.whole(value["count"])) <= MAX_OUTPUTS:
        raise ValueError(f"count must be from 2 to {MAX_OUTPUTS:,}.")
    # Decimal arithmetic gives the place 0.3, where floats would give 0.30000000000000004.
    first, last = (Decimal(repr(values.number(value[end]))) for end in _SPAN[:2])
    return [float(first + (last - first) * i / (count - 1)) for i in range(count)]


Name = Annotated[Text, NUMBER_OR_TEXT]
Reduction = Literal["last", "first", "min", "max", "mean", "integral", "all"]


class OutputSection(Section):
    file: Text | None = key(
        "A file in the attempt's folder, with any * or {{name}}; default: stdout"
    )
    regex: Text | None = key("A regular expression; each match's first group is a value")
    key_: Text | None = Field(
        None, alias="key", description="A path into JSON or XML, or a variable of a structured file"
    )
    column: Name | None = key("A table's column: its name, or else its position from 1")
    row: Name | None = key("Only the rows whose first cell is this label or number")
    skip: Text | None = key("A regular expression; such lines are no rows")
    after: Text | None = key("Read only the lines after this regular expression")
    until: Text | None = key("Read only the lines before this regular expression")
    axis: Name | None = key("The column that the series runs along, such as time")
    between: Annotated[list[Number | None], BeforeValidator(_range)] | None = key(
        "A range of the axis, both ends included"
    )
    at: Annotated[list[Number], BeforeValidator(_places), WithJsonSchema(_AT)] | None = key(
        "Places on the axis to interpolate at", min_length=1, max_length=MAX_OUTPUTS
    )
    reduce: Annotated[Reduction, Word] | None = key("From a series to a value; default: last")
    unit: Name | None = key("Shown with the output")
    formula: Name | None = key("Computes the output from others and from the parameters")

    @property
    def reading_keys(self) -> list[str]:
        """The keys that say how the output is read: all that are set but `unit` and `formula`."""
        return list(self.model_dump(by_alias=True, exclude_none=True, exclude={"unit", "formula"}))

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if sum(way is not None for way in (self.regex, self.key_, self.column)) > 1:
            raise ValueError("takes only one of regex, key and column.")
        if self.formula is not None and self.reading_keys:
            raise ValueError(f"a formula is not read, so remove '{self.reading_keys[0]}'.")
        if self.axis is None and (self.between or self.at or self.reduce == "integral"):
            asked = "between" if self.between else "at" if self.at else "reduce: integral"
            raise ValueError(f"'{asked}' needs an 'axis', the column that the series runs along.")
        if self.at and (self.between or self.reduce == "integral"):
            raise ValueError("'at' goes with neither 'between' nor 'reduce: integral'. Remove one.")
        return self

    def reader(self) -> Reader:
        between = None
        if self.between:
            low, high = self.between
            between = -math.inf if low is None else low, math.inf if high is None else high
        at = tuple(self.at) if self.at else None
        where = self.file, self.regex, self.key_, self.column, self.after, self.until
        return Reader(*where, self.axis, between, at, self.reduce, self.row, self.skip)


def build_outputs(
    given: Mapping[str, OutputSection],
    optional: Sequence[str],
    parameters: Collection[str],
    kind: str,
    manual: Sequence[str] = (),
) -> Outputs:
    """Check the outputs and build their readers. `kind` is `program`, `function` or `manual`."""
    readers = {name: Reader() for name in manual}
    for name, output in given.items():
        if output.formula is None:
            _check_reader(name, output, kind, manual)
            if kind == "program" or output.reading_keys:
                readers[name] = output.reader()
    # JSON and functions name outputs themselves, so a formula's names can wait for the first run.
    all_named = kind != "function" and bool(readers) and not any(r.key for r in readers.values())
    formulas = _formulas(given, [*readers, *parameters] if all_named else None)
    lacking = set(optional)  # A formula of an optional output is optional too.
    for name, formula in formulas.items():
        if not {normal_name(other.partition("[")[0]) for other in lacking}.isdisjoint(
            formula.names
        ):
            lacking.add(name)
    for i, name in enumerate(optional):
        if (
            all_named
            and name.partition("[")[0] not in (known := [*readers, *formulas])
            and name not in known
        ):
            raise Problem(
                ("simulation", "optional", i), f"no output '{name}'. {suggest(name, known)}"
            )
    return Outputs(readers, formulas, frozenset(lacking))


def _formulas(given: Mapping[str, OutputSection], known: list[str] | None) -> dict[str, Expression]:
    found = {name: Expression(o.formula) for name, o in given.items() if o.formula is not None}
    reads = {}
    for name, expression in found.items():
        with formula_at((*_PLACE, name, "formula")):
            if known is not None:
                expression.reads([*known, *(other for other in found if other != name)])
            reads[name] = [o for o in found if o != name and normal_name(o) in expression.names]
    return {name: found[name] for name in in_order(reads, _PLACE)}


def _check_reader(name: str, output: OutputSection, kind: str, manual: Sequence[str]) -> None:
    place = (*_PLACE, name)
    for used in output.reading_keys:
        if kind == "manual" or (kind == "function" and used in _IN_FILES):
            raise Problem((*place, used), f"does not go with '{kind}'. Remove it.")
    if kind == "manual" and name not in manual:
        raise Problem(place, f"is not listed under 'manual'. {suggest(name, manual)}")
    if kind != "program":
        return
    if output.file and (os.path.isabs(output.file) or ".." in Path(output.file).parts):
        raise Problem((*place, "file"), "must lie in the attempt's folder, or runs would share it.")
    is_array = (output.file or "").lower().endswith(".npy")
    if output.axis is not None and output.column is None and output.key_ is None and not is_array:
        raise Problem((*place, "axis"), "goes with 'column' or 'key' only. Add what to read.")
    if output.reduce and not (is_array or {"regex", "column", "key"} & {*output.reading_keys}):
        raise Problem((*place, "reduce"), "needs a series. Add a 'column', a 'regex' or a 'key'.")
    if output.row is not None and output.column is None:
        raise Problem((*place, "row"), "goes with 'column' only. Add the column to read.")
    if output.skip is not None and output.column is None and output.regex is None:
        raise Problem((*place, "skip"), "goes with 'column' or 'regex' only. Remove it.")
    for used in ("regex", "after", "until", "skip"):
        check_regex(getattr(output, used), (*place, used))


def check_regex(pattern: str | None, place: Place) -> None:
    try:
        re.compile(pattern or "")
    except (re.error, OverflowError, RecursionError) as error:
        raise Problem(place, f"not a valid regular expression: {error}.") from None
