"""The keys that say what to estimate and how well: `stop` and `statistics`."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from orchestrator.config import values
from orchestrator.config.checks import refuse
from orchestrator.config.comparisons import spelled_out
from orchestrator.config.document import Place, Problem
from orchestrator.config.section import Level, Number, Section, Texts, as_list, key
from orchestrator.errors import suggest
from workflows.alternatives import Alternatives
from workflows.estimation.goal import Goal
from workflows.estimation.statistics.kinds import KINDS, statistic_of
from workflows.estimation.statistics.protocol import NUMBER
from workflows.settings import MAX_FOCUSED, Tolerance, array_name
from workflows.space import Space

MAX_GROUPS = 100
# This matches a key that is meant as an event, but not an output's name such as <E> or A->B.
_LIKE_AN_EVENT = re.compile(
    rf"\s[<>](\s|$)|[<>=!]=|[≤≥]|^{NUMBER}\s*[<>]|\s[<>]\S+$|[<>]\s*[-+.\d]"
)
# The statistics that are written as functions, by their names.
_FUNCTIONS = {kind.example.partition("(")[0]: kind.example for kind in KINDS if "(" in kind.example}
_LIKE_A_STATISTIC = re.compile(rf"({'|'.join(_FUNCTIONS)})\s*\(", re.IGNORECASE)

Value = TypeVar("Value")


def _focus(value: Any) -> bool | int:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        value = value.strip().lower() == "true"
    if isinstance(value, bool):
        return value
    with suppress(ValueError):
        if 0 <= (runs := values.whole(value)) <= MAX_FOCUSED:
            return runs
    raise ValueError(f"must be false, true, or a number of runs up to {MAX_FOCUSED:,}.")


FocusSize = Annotated[bool | int | None, BeforeValidator(_focus)]


def focus_size(given: bool | int | None) -> int | None:
    """Convert `design.focus` into a number of runs, where None stands for the default."""
    return None if given is None or given is True else int(given)


def _members(value: Any) -> Any:
    names = sorted(value, key=str) if isinstance(value, set | frozenset) else as_list(value)
    if not names or any(name is None or isinstance(name, dict | list | tuple) for name in names):
        raise ValueError("a group is a list of parameters' names, as in material: [E, rho].")
    return names


class ToleranceSection(Section):
    rtol: Number = key("The half-width to reach, as a share of the estimate", 0.0, ge=0)
    atol: Number = key("The half-width to reach, in the output's unit", 0.0, ge=0)


class StopSection(ToleranceSection):
    confidence: Number = key("The confidence level of the intervals", 0.95, ge=0.5, lt=1)
    outputs: dict[str, ToleranceSection] = key(
        "Tolerances for 'y', 'y > 1.5', 'y < 0', 'std(y)', 'quantile(y, 0.95)' or 'sobol(y)'", {}
    )


class Statistics(Section):
    quantiles: Annotated[list[Level], BeforeValidator(as_list)] = key(
        "Levels of the quantiles to report", [0.05, 0.5, 0.95], max_length=100
    )
    exceedance: dict[str, Annotated[list[Number], BeforeValidator(as_list)]] = key(
        "For each output, thresholds whose probability of being exceeded is reported", {}
    )
    groups: dict[str, Annotated[Texts, BeforeValidator(_members)]] = key(
        "Named lists of parameters that get Sobol' indices together", {}, max_length=MAX_GROUPS
    )


def watched(key: str) -> tuple[str, str]:
    """Return the output that a key of `stop.outputs` is about, and the key of its estimate.

    The second is the key as written, except that `y>1` becomes `y > 1.0`, as in every release.
    """
    statistic = statistic_of(key.strip())
    return (statistic.output, statistic.usual_key) if statistic else (key, key)


def _spelled_out(place: Place, alternatives: Alternatives) -> list[str]:
    try:
        return spelled_out(str(place[-1]), alternatives)
    except ValueError as error:
        raise Problem(place, str(error)) from None


def by_usual_key(given: Mapping[str, Value], alternatives: Alternatives) -> dict[str, Value]:
    """Spell each key out for the alternatives. A value for `thick.drag` beats one for `drag`."""
    found = [(spelled_out(key, alternatives), value) for key, value in given.items()]
    found.sort(key=lambda pair: len(pair[0]) == 1)
    return {key: value for keys, value in found for key in keys}


def check_tolerances(stop: StopSection, statistics: Statistics, alternatives: Alternatives) -> None:
    for name in statistics.exceedance:
        _spelled_out(("statistics", "exceedance", name), alternatives)
    spellings: dict[str, str] = {}
    for name, tolerance in stop.outputs.items():
        keys = _spelled_out(("stop", "outputs", name), alternatives)
        first = spellings.setdefault(str([watched(key)[1] for key in keys]), name)
        if alternatives and first != name:
            raise Problem(("stop", "outputs", name), f"is the same as '{first}'. Keep one.")
        if not (tolerance.rtol or tolerance.atol):
            raise Problem(("stop", "outputs", name), "needs an rtol or an atol above 0.")
        if mistake := _mistake(keys[0].strip()):
            refuse(Problem(("stop", "outputs", name), mistake), since=2)


def check_groups(statistics: Statistics, space: Space) -> None:
    for group, names in statistics.groups.items():
        for i, name in enumerate(names):
            if name in names[:i]:
                mistake = f"'{name}' is listed twice. Remove one."
            elif name in space.constants:
                mistake = f"'{name}' is a constant, so it causes no variance. Remove it."
            elif name in space.formulas:
                mistake = f"'{name}' is a formula. List the parameters that it is computed from."
            elif name in space.names:
                continue
            elif len(words := re.findall(r"[^\s,;]+", name)) > 1:
                mistake = f"write the names as a list, as in [{', '.join(words):.60}]."
            else:
                mistake = f"there is no parameter '{name:.60}'. {suggest(name, space.names)}"
            raise Problem(("statistics", "groups", group, i), mistake)


def _mistake(key: str) -> str | None:
    """Say what is wrong with a key that is meant as a statistic. Any other may name an output."""
    statistic = statistic_of(key)
    subject = statistic.output if statistic else key
    if statistic and (mistake := statistic.mistake()):
        return mistake
    if statistic and statistic_of(subject):
        return f"'{subject}' is no output. Use a formula under simulation.outputs to combine them."
    if _LIKE_AN_EVENT.search(subject):
        return (
            "an event is an output, then > or <, then a number, as in 'margin < 0'. To compare "
            "two outputs, give their difference as a formula under simulation.outputs."
        )
    if _LIKE_A_STATISTIC.match(subject):
        *others, last = _FUNCTIONS.values()
        return f"write it as {', '.join(others)} or {last}."
    return None


def unknown_output(
    stop: StopSection,
    statistics: Statistics,
    alternatives: Alternatives,
    names: Sequence[str],
    open_arrays: bool = False,
    open_parts: bool = False,
) -> Problem | None:
    """Find the first key that asks about an output which the simulation does not have.

    With `open_arrays`, any `y[i]` counts as known if `y` is. With `open_parts`, so does `y.part`.
    """
    places: list[Place] = [("stop", "outputs", key) for key in stop.outputs]
    places += [("statistics", "exceedance", key) for key in statistics.exceedance]
    known = dict.fromkeys([*names, *map(array_name, names)])
    for place in places:
        keys = _spelled_out(place, alternatives)
        asked = [k if k in names or place[0] == "statistics" else watched(k)[0] for k in keys]
        unknown = [
            name
            for name in asked
            if name not in known
            and not (open_arrays and array_name(name) in known)
            and not (open_parts and any(f"{whole}." in name for whole in names))
        ]
        if len(unknown) == len(asked) > 1:  # The key names no alternative, so nor does the error.
            unknown = [alternatives.plain(asked[0])]
            known |= dict.fromkeys([alternatives.plain(name) for name in known])
        for name in unknown:
            return Problem(place, f"the simulation has no output '{name}'. {suggest(name, known)}")
    return None


def goal_of(
    stop: StopSection,
    estimator: str,
    alternatives: Alternatives,
    groups: dict[str, list[str]] | None = None,
) -> Goal:
    usual = by_usual_key(stop.outputs, alternatives)
    return Goal(
        Tolerance(stop.rtol, stop.atol) if stop.rtol or stop.atol else None,
        {watched(key)[1]: Tolerance(t.rtol, t.atol) for key, t in usual.items()},
        stop.confidence,
        estimator,
        alternatives,
        groups or {},
    )
