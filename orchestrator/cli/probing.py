"""Tries a quick simulation at awkward points, for faults that no check of the files can foresee."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from orchestrator.formats.formatting import listed
from orchestrator.formats.numerals import spell
from orchestrator.runner.planning import allowed
from orchestrator.simulation.messages import LABEL, AttemptResult, Run
from orchestrator.store.inputs import columns_of, numbers_at
from orchestrator.store.state import State

Values = dict[str, Any]
_CANDIDATES = 256
_TAIL = 1e-3  # the probability beyond each extreme
_SHORT_DIGITS = 9  # of a number that any solver reads whole
_JUMP = 1e-3  # of an output's size; rounding the inputs so little cannot move it by more
_SECONDS = 15.0  # after which no further point is begun


def probe(
    state: State, first: Run, outputs: dict[str, float], attempt: Callable[[Run], AttemptResult]
) -> tuple[list[str], list[str]]:
    """The names of the points that were tried, and warnings. `outputs` are those of `first`."""
    until, warnings = time.monotonic() + _SECONDS, []
    results: dict[str, dict[str, float] | None] = {}

    def at(values: Values) -> AttemptResult:
        return attempt(first._replace(values=values))

    points = _awkward_points(state)
    for name, values in points.items():
        if time.monotonic() < until:
            result = at(values)
            results[name] = result.outputs
            if result.outputs is None:
                cause = (result.error or "it was interrupted").partition("\n")[0]
                warnings.append(f"It failed at {name} ({_shown(values, state)}): {cause}")
    found = [outputs, *(result for result in results.values() if result is not None)]
    if len(found) > 2 and all(result == outputs for result in found):
        warnings.append("All points gave the same outputs. Check that the values reach the model.")
    if any(_required(state, result) != _required(state, outputs) for result in found):
        warnings.append("The points gave different sets of outputs. Runs that differ so will fail.")
    for name, values in points.items() if state.start.formats else ():
        if (long := results.get(name)) and time.monotonic() < until:
            misread = list(_misread(values, long, outputs, at))
            warnings += misread
            if misread:
                break
    return list(results), warnings


def _awkward_points(state: State) -> dict[str, Values]:
    """Each parameter at its lowest, at its highest, and with the most characters."""
    space, width = state.space, state.start.defaults.number_width
    survey = space.survey(_CANDIDATES)
    survey = np.vstack([survey, np.full((2, space.d), [[_TAIL], [1 - _TAIL]])])
    lengths = np.vectorize(lambda x: len(spell(float(x), "", width)))
    longest = survey[
        lengths(numbers_at(space, survey, state.start, None)[:, : space.d]).argmax(0),
        range(space.d),
    ]
    points = np.vstack([survey, longest])
    points = points[allowed(state, points)]
    if not len(points):
        return {}
    numbers = numbers_at(space, points, state.start, None)
    rows = {
        "the lowest values": points.sum(axis=1).argmin(),
        "the highest values": points.sum(axis=1).argmax(),
        "the longest numbers": lengths(numbers).sum(axis=1).argmax(),
    }
    columns = columns_of(space, numbers)
    return {
        name: {key: column.item(row) for key, column in columns.items()} | state.constants
        for name, row in rows.items()
    }


def _misread(
    values: Values,
    outputs: dict[str, float],
    typical: dict[str, float],
    at: Callable[[Values], AttemptResult],
) -> Iterator[str]:
    """A solver that reads only part of a long number gives another result for a shorter one."""

    def rounded(digits: int) -> dict[str, float]:
        short = {
            n: float(f"{x:.{digits}g}") if isinstance(x, float) else x for n, x in values.items()
        }
        return at(short).outputs or {}

    def jumps(name: str, a: dict[str, float], b: dict[str, float]) -> bool:
        slack = _JUMP * abs(typical.get(name, 0))
        return name in b and not math.isclose(a[name], b[name], rel_tol=_JUMP, abs_tol=slack)

    short = rounded(_SHORT_DIGITS)
    for name in [name for name in outputs if jumps(name, outputs, short)][:1]:
        # Noise and chaos also set two short spellings apart.
        if name in (shorter := rounded(_SHORT_DIGITS - 1)) and not jumps(name, short, shorter):
            yield (
                f"'{name}' goes from {outputs[name]:.6g} to {short[name]:.6g} when the inputs are "
                f"rounded to {_SHORT_DIGITS} digits, so the program seems to misread long "
                "numbers. Give the placeholders a format, such as {{x:.6e}}."
            )


def _required(state: State, outputs: dict[str, float]) -> set[str]:
    return {name.partition(LABEL)[0] for name in outputs if not state.outputs.is_optional(name)}


def _shown(values: Values, state: State) -> str:
    return listed([f"{name} = {values[name]}" for name in state.space.names], 5)
