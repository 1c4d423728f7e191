"""Tries a quick simulation at awkward points, for faults that no check of the files can foresee."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from orchestrator.formats.formatting import listed
from orchestrator.formats.numerals import spell
from orchestrator.reading.entries import LABEL
from orchestrator.runner.planning import allowed
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome, Run
from orchestrator.simulation.slots import Slots, SupervisorError
from orchestrator.store.inputs import columns_of, numbers_at
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.output_names import OutputValues

Values = dict[str, Any]
Evaluate = Callable[..., list[AttemptResult]]  # It makes a run for each of its arguments.
_CANDIDATES = 256
_TAIL = 1e-3  # the probability beyond each extreme
_SHORT_DIGITS = 9  # Any solver reads the whole of a number with this many digits.
_JUMP = 1e-3  # Rounding the inputs so finely moves an output by less than this share.
_SECONDS = 15.0  # the time allowed for all points together


def attempts(slots: Slots, runs: list[Run], until: float = math.inf) -> list[AttemptResult]:
    """Make the runs and return a result for each. They are cut off at `until`, a monotonic time."""
    try:
        found = slots.run(Batch("check", runs), lambda: time.monotonic() > until) or []
    except SupervisorError as error:
        return [
            AttemptResult(r.id, r.attempt, Outcome.FAILED, 0, 0, error=str(error)) for r in runs
        ]
    for result in found:
        result.error = result.error or result.fault
    lost = [AttemptResult(run.id, run.attempt, Outcome.INTERRUPTED, 0, 0) for run in runs]
    return [*found, *lost[len(found) :]]


def probe(
    state: State, slots: Slots, first: Run, outputs: OutputValues
) -> tuple[list[str], list[Notice]]:
    """Try awkward points, and return their names and any warnings. `first` gave the `outputs`."""
    until, warnings = time.monotonic() + _SECONDS, []

    def at(*points: Values) -> list[AttemptResult]:
        return attempts(slots, [first._replace(values=values) for values in points], until)

    tried, good = [], []
    for name, of_all in _awkward_points(state).items():
        values = state.alternatives.given_to(first.alternative, of_all)
        tried.append(name)
        (result,) = at(values)
        if result.outputs is not None:
            good.append((values, result.outputs))
            continue
        cause = (result.error or f"no result within {_SECONDS:g} s").partition("\n")[0]
        text = f"It failed at {name} ({_shown(values, state)}): {cause}"
        warnings.append(Notice(Code.TRIAL_FAILED, text))
        if result.status is Outcome.INTERRUPTED:
            break
    if len(good) > 1 and all(found == outputs for _, found in good):
        text = "All points gave the same outputs. Check that the values reach the model."
        warnings.append(Notice(Code.TRIAL_OUTPUTS_EQUAL, text))
    if any(_required(state, found) != _required(state, outputs) for _, found in good):
        text = "The points gave different sets of outputs. Runs that differ so will fail."
        warnings.append(Notice(Code.TRIAL_OUTPUT_NAMES_VARY, text))
    if state.start.formats:
        misread = (found for pair in good for found in _on_misread_numbers(*pair, outputs, at))
        warnings += islice(misread, 1)
    if state.file.simulation.vectorized:
        warnings += _on_coupled_points([(first.values, outputs), *good], at)
    return tried, warnings


def _jumps(a: OutputValues, b: OutputValues, typical: OutputValues) -> list[str]:
    """List the outputs that differ by more than rounding explains."""
    return [
        name
        for name in a
        if name in b
        and not math.isclose(
            a[name], b[name], rel_tol=_JUMP, abs_tol=_JUMP * abs(typical.get(name, 0))
        )
    ]


def _on_coupled_points(alone: list[tuple[Values, OutputValues]], at: Evaluate) -> Iterator[Notice]:
    """Warn if a vectorized function mixes its points, as a sum along the wrong axis does."""
    together, typical = at(*(values for values, _ in alone)), alone[0][1]
    if together[0].status is Outcome.FAILED:
        yield Notice(
            Code.TRIAL_FAILED, f"It failed for several points at once: {together[0].error}"
        )
    for (values, outputs), result in zip(alone, together, strict=True):
        jumps = _jumps(outputs, result.outputs or {}, typical)
        if jumps and at(values)[0].outputs == outputs:  # Otherwise it is noise.
            yield Notice(
                Code.TRIAL_POINTS_COUPLED,
                f"'{jumps[0]}' at one point depends on the other points of the call. Check the "
                "axis of each sum, maximum or norm in the function.",
                (jumps[0],),
            )
            return


def _awkward_points(state: State) -> dict[str, Values]:
    """Find the points with the lowest values, the highest values and the longest numbers."""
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


def _on_misread_numbers(
    values: Values, outputs: OutputValues, typical: OutputValues, at: Evaluate
) -> Iterator[Notice]:
    """Warn if shorter numbers give another result, as when a solver reads only part of each."""

    def rounded(digits: int) -> dict[str, float]:
        short = {
            n: float(f"{x:.{digits}g}") if isinstance(x, float) else x for n, x in values.items()
        }
        return at(short)[0].outputs or {}

    short = rounded(_SHORT_DIGITS)
    for name in _jumps(outputs, short, typical)[:1]:
        # Noise or chaos would make two short spellings differ as well.
        shorter = rounded(_SHORT_DIGITS - 1)
        if name in shorter and name not in _jumps(short, shorter, typical):
            yield Notice(
                Code.TRIAL_NUMBERS_MISREAD,
                f"'{name}' goes from {outputs[name]:.6g} to {short[name]:.6g} when the inputs are "
                f"rounded to {_SHORT_DIGITS} digits, so the program seems to misread long "
                "numbers. Give the placeholders a format, such as {{x:.6e}}.",
                (name,),
            )


def _required(state: State, outputs: OutputValues) -> set[str]:
    return {name.partition(LABEL)[0] for name in outputs if not state.outputs.is_optional(name)}


def _shown(values: Values, state: State) -> str:
    return listed([f"{name} = {values[name]}" for name in state.space.names], 5)
