"""What the summary says of alternatives: which is lower, how often, and what was not compared."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from orchestrator.formats.formatting import counted, listed
from orchestrator.reading.entries import LABEL
from orchestrator.store.state import State
from workflows.alternatives import Alternatives
from workflows.estimation.estimate import Estimate
from workflows.estimation.plain import plain_probability
from workflows.estimation.statistics.kinds import statistic_of
from workflows.estimation.statistics.probability import Above, Below
from workflows.notices import Code, Notice
from workflows.scheduling.runs import FAILED
from workflows.settings import array_name

# These doubts are about the size of the values. A count of their signs holds all the same.
_DOUBTS_ON_SIZE_ONLY = (
    Code.TOO_FEW_RUNS,
    Code.ALL_RUNS_EQUAL,
    Code.HEAVY_TAIL,
    Code.MEAN_MAY_NOT_EXIST,
)


def comparisons(state: State, outputs: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The `comparison` of each difference among the summary's `outputs`."""
    campaign = state.campaign
    if not (state.alternatives and campaign.history):
        return {}
    sample, estimates = campaign.sample(len(campaign.history) - 1), campaign.history[-1].estimates
    watched = {statistic_of(key): found for key, found in estimates.items() if not found.doubt}
    found, is_fair = {}, state.analysis is None or state.analysis.fair
    for name, y in zip(sample.names, sample.values.T, strict=True):
        if not (difference := state.alternatives.difference(name)):
            continue
        y, estimate = y[np.isfinite(y)], estimates[name]
        runs = {"lower": (y < 0).sum(), "equal": (y == 0).sum(), "higher": (y > 0).sum()}
        found[name] = {
            **difference._asdict(),
            "verdict": _verdict(estimate, bool(outputs[name].get("reading_in_doubt"))),
            "runs": {side: int(count) for side, count in runs.items()},
        }
        countable = is_fair and (not estimate.doubt or estimate.doubt.code in _DOUBTS_ON_SIZE_ONLY)
        for side, event in (("lower", Below(name, 0)), ("higher", Above(name, 0))):
            chance = None
            if known := watched.get(event):
                chance = _figure(known.estimate, known.interval)
            elif countable:
                confidence = campaign.settings.goal.confidence
                chance = _figure(*plain_probability(int(runs[side]), len(y), confidence))
            found[name][f"chance_{side}"] = chance
    return found


def _figure(estimate: float, interval: tuple[float, float] | None) -> dict[str, Any]:
    return {"estimate": estimate, "interval": interval and [*interval]}


def _verdict(difference: Estimate, may_be_misread: bool) -> str:
    """Say `lower` or `higher` only if the interval leaves out zero and is not in doubt."""
    if may_be_misread:
        return "undecided"
    if difference.constant and not difference.estimate:
        return "equal"
    if difference.constant:
        return "lower" if difference.estimate < 0 else "higher"
    if difference.doubt or not difference.interval:
        return "undecided"
    low, high = difference.interval
    if low <= 0 <= high:
        return "undecided"
    return "lower" if high < 0 else "higher"


def comparison_warnings(state: State, size: int) -> Iterator[Notice]:
    runs, alternatives = state.campaign.runs, state.alternatives
    if not (alternatives and len(ids := runs.successful(size))):
        return
    failed_under = state.partly_made.failed_under
    counts = Counter(name for run, name in failed_under.items() if runs.status[run] == FAILED)
    if counts:
        each = [f"{counted(n, 'run')} failed under '{name}'" for name, n in counts.most_common()]
        yield Notice(
            Code.ALTERNATIVE_FAILED,
            f"{listed(each, 5)}. Such a point is left out under all alternatives, so the "
            "comparison says nothing of it. Where a failure means a bad design, that flatters the "
            "one that failed.",
        )
    largest = np.fmax.reduce(np.abs(runs.values[ids]))
    seen = {name: x for name, x in zip(runs.names, largest, strict=True) if not np.isnan(x)}
    yield from output_warnings(alternatives, seen)


def output_warnings(alternatives: Alternatives, largest: Mapping[str, float]) -> Iterator[Notice]:
    """Warn of outputs that are not compared, and of alternatives that give the same outputs.

    `largest` has the largest absolute value of each output that any run has.
    """
    seen = {name.partition(LABEL)[0]: value for name, value in largest.items()}
    outputs = dict.fromkeys(map(alternatives.plain, seen))
    for other in alternatives.names[1:]:
        pairs = ((name, alternatives.difference(name)) for name in seen)
        differences = {d.output: name for name, d in pairs if d and d.alternative == other}
        compared = set(map(array_name, differences))
        first = alternatives.names[0]
        alone = {
            array_name(output): None
            for output in outputs
            if array_name(output) not in compared
            and {f"{first}.{output}", f"{other}.{output}"} & seen.keys()
        }
        if alone:
            names = listed([f"'{name}'" for name in alone], 5)
            yield Notice(
                Code.OUTPUT_NOT_COMPARED,
                f"'{other}' is not compared with '{first}' in {names}: only one of them has it, or "
                "its length or labels differ. Put curves on one axis with 'axis' and 'at'.",
            )
        if differences and not any(seen[name] for name in differences.values()):
            yield Notice(
                Code.ALTERNATIVES_ALIKE,
                f"'{other}' and '{first}' have given the same outputs so far. Check that their "
                "constants reach the model.",
            )
