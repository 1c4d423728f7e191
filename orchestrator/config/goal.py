"""The keys that say what to estimate and how well: `stop` and `statistics`."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import BeforeValidator

from orchestrator.config import values
from orchestrator.config.document import Place, Problem
from orchestrator.config.section import Level, Number, Section, as_list, key
from orchestrator.errors import suggest
from workflows.settings import Goal, Tolerance, array_name

_COMPARISON = re.compile(r"(.+?)\s*>\s*([-+.\deE]+)")


class ToleranceSection(Section):
    rtol: Number = key("The half-width to reach, as a share of the estimate", 0.0, ge=0)
    atol: Number = key("The half-width to reach, in the output's unit", 0.0, ge=0)


class StopSection(ToleranceSection):
    confidence: Number = key("The confidence level of the intervals", 0.95, ge=0.5, lt=1)
    outputs: dict[str, ToleranceSection] = key("Tolerances for 'name' or 'name > 1.5'", {})


class Statistics(Section):
    quantiles: Annotated[list[Level], BeforeValidator(as_list)] = key(
        "Levels of the quantiles to report", [0.05, 0.5, 0.95], max_length=100
    )
    exceedance: dict[str, Annotated[list[Number], BeforeValidator(as_list)]] = key(
        "For each output, thresholds whose probability of being exceeded is reported", {}
    )


def watched(key: str) -> tuple[str, str]:
    """The output that a key of `stop.outputs` is about, and the key in its usual spelling."""
    if comparison := _COMPARISON.fullmatch(key.strip()):
        return comparison[1], f"{comparison[1]} > {values.number(comparison[2])!r}"
    return key, key


def check_tolerances(stop: StopSection) -> None:
    for name, tolerance in stop.outputs.items():
        if not (tolerance.rtol or tolerance.atol):
            raise Problem(("stop", "outputs", name), "needs an rtol or an atol above 0.")
        try:
            watched(name)
        except ValueError as error:
            raise Problem(("stop", "outputs", name), f"the threshold {error}") from None


def unknown_output(
    stop: StopSection, statistics: Statistics, names: Sequence[str], open_arrays: bool = False
) -> Problem | None:
    """The first key that asks about an output that the simulation does not have."""
    asked: Iterable[tuple[Place, str]] = [
        *((("stop", "outputs", key), watched(key)[0]) for key in stop.outputs),
        *((("statistics", "exceedance", key), key) for key in statistics.exceedance),
    ]
    known = dict.fromkeys([*names, *map(array_name, names)])
    for place, name in asked:
        if name not in known and not (open_arrays and array_name(name) in known):
            return Problem(place, f"the simulation has no output '{name}'. {suggest(name, known)}")
    return None


def goal_of(stop: StopSection, estimator: str) -> Goal:
    return Goal(
        Tolerance(stop.rtol, stop.atol) if stop.rtol or stop.atol else None,
        {watched(key)[1]: Tolerance(t.rtol, t.atol) for key, t in stop.outputs.items()},
        stop.confidence,
        estimator,
    )
