"""The part of a campaign that fits on a page: which runs, which outputs, which parameters."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.report import axes
from orchestrator.results.overview import title
from orchestrator.store.state import State
from workflows.estimation.estimate import max_error
from workflows.estimation.stopping import over_target
from workflows.settings import array_name
from workflows.space import Floats

Ids = NDArray[np.intp]
_LEADING = 6  # This many outputs, the *leading* ones, get every kind of chart.
_CELLS = 2_000_000  # The charts are computed from at most this many runs times columns.
_SHORTEST_ARRAY = 4  # The elements of a shorter array are shown as outputs, unless it is a curve.
_ELEMENT = re.compile(r"(.*)\[([0-9]{1,9})\]", re.DOTALL)


class View:
    """What the sections of the report share. `ids` are the runs that the charts use."""

    def __init__(self, state: State, summary: dict[str, Any]) -> None:
        self.summary, self.space, self.campaign = summary, state.space, state.campaign
        self.runs = runs = state.campaign.runs
        self.outputs: dict[str, dict[str, Any]] = {
            name: output for name, output in summary["outputs"].items() if "same_as" not in output
        }
        self.columns = {name: j for j, name in enumerate(runs.names) if name in self.outputs}
        self.arrays = _arrays(self.outputs, list(self.columns))
        self.leading = self._leading()
        self._inputs = state.inputs()

        size = self.campaign.history[-1].size if summary["stages"] else len(runs)
        successful = runs.in_hypercube(runs.successful(size))
        self.successful = len(successful)
        self.ids = self.affordable(successful)

    def affordable(self, ids: Ids) -> Ids:
        """Thin these runs out to as many as the charts can be computed from."""
        return some(ids, max(500, _CELLS // (self.space.d + len(self.columns))))

    def values(self, name: str) -> Floats:
        """An output at the runs in `ids`. It is NaN where a run lacks an optional output."""
        return self.runs.values[self.ids, self.columns[name]]

    def can_chart(self, name: str) -> bool:
        """Whether the output has more than one value to draw."""
        return name in self.columns and int(np.isfinite(self.values(name)).sum()) > 1

    def title(self, name: str) -> str:
        return title(name, self.outputs[name])

    def excess(self, name: str) -> float | None:
        """The half-width of an output's interval over its target, if it has one."""
        if (target := self.outputs[name]["target"]) is None:
            return None
        return over_target(self.campaign.history[-1].estimates[name].half_width, target)

    def _leading(self) -> list[str]:
        """Choose the leading outputs: probabilities, then those furthest from their targets.

        One element stands for each array, and is listed after the single outputs.
        """

        def is_probability(name: str) -> bool:
            return "reliability_index" in self.outputs[name]

        def urgency(name: str) -> tuple[bool, float, float]:
            excess = self.excess(name)
            spread = self.outputs[name]["std"] if _ELEMENT.fullmatch(name) else 0
            return is_probability(name), -1 if excess is None else excess, spread or 0

        array_of = {name: array for array, names in self.arrays.items() for name in names.values()}
        chosen: dict[tuple[bool, str], str] = {}
        for name in sorted(self.outputs, key=urgency, reverse=True):
            element = _ELEMENT.match(name)  # also the subject of 'y[3] > 1.5'
            array = element and array_of.get(element[0])
            key = f"{array}{name[element.end() :]}" if element and array else name
            chosen.setdefault((bool(array), key), name)
        first = set(list(chosen.values())[:_LEADING])
        leading = [name for name in self.outputs if name in first]

        def position(name: str) -> tuple[bool, bool, bool]:
            return not is_probability(name), self.excess(name) is None, name in array_of

        return sorted(leading, key=position)

    def why_it_leads(self, name: str) -> str | None:
        """Say why this element stands for its array. Any other output gives None."""
        for array, elements in self.arrays.items():
            if name in elements.values():
                watched = self.excess(name) is not None
                how = "has the widest interval for its target" if watched else "varies most"
                return f"Of the {len(elements):,} elements of {array}, this one {how}"
        return None

    def parameter(self, j: int, ids: Ids) -> tuple[axes.Axis, Floats]:
        """An axis for a parameter, and its values in these runs. Choices go by position."""
        parameter = self.space.parameters[j]
        if parameter.choices:
            u = self.runs.points[ids, j]
            if j in self.space.copula[0]:
                u = self.space.correlate(self.runs.points[ids])[:, j]
            return axes.categories(parameter.name, parameter.choices), parameter.quantile(u)
        values = self._inputs[parameter.name][ids].astype(float)
        return axes.fitting(parameter.name, values), values

    def spread_out(self, j: int, values: Floats) -> Floats:
        """Values of a discrete parameter, moved sideways so that their dots do not coincide."""
        if not self.space.parameters[j].discrete or np.ptp(values) == 0:
            return values
        width = 0.5 if self.space.parameters[j].choices else min(0.5, 0.06 * np.ptp(values))
        return values + width * np.random.default_rng(j).uniform(-0.5, 0.5, len(values))

    def by_influence(self, ids: Ids, y: Floats) -> list[int]:
        """Rank the parameters by how much the mean of `y` differs between their fifths."""
        fifths = np.minimum(5 * self.space.correlate(self.runs.points[ids]), 4).astype(np.int8)
        y = y - y.mean()
        between = [(np.bincount(k, y) ** 2 / np.bincount(k).clip(1)).sum() for k in fifths.T]
        return sorted(range(self.space.d), key=lambda j: -between[j])


def some(ids: Ids, limit: int) -> Ids:
    """Draw at most `limit` of `ids`, in order. A stride could align with the design."""
    if len(ids) <= limit:
        return ids
    return np.sort(np.random.default_rng(0).choice(ids, limit, replace=False))


def evenly(count: int, limit: int) -> Ids:
    """At most `limit` of `count` positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, limit)).round().astype(np.intp)


def half_width(output: dict[str, Any]) -> float:
    return max_error(output["estimate"], output["interval"])


def _arrays(outputs: dict[str, dict[str, Any]], names: list[str]) -> dict[str, dict[int, str]]:
    """For each array output, the names of its elements by index."""
    arrays: dict[str, dict[int, str]] = {}
    for name in names:
        if element := _ELEMENT.fullmatch(name):
            arrays.setdefault(array_name(name), {})[int(element[2])] = name
    return {
        array: dict(sorted(elements.items()))
        for array, elements in arrays.items()
        if len(elements) >= (2 if "at" in outputs[elements[min(elements)]] else _SHORTEST_ARRAY)
    }
