"""The estimates of a sample. Any error in a fit leaves its output with the plain figures."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from workflows.estimation.estimate import Estimate
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import Fitter, reproducible
from workflows.estimation.goal import Goal
from workflows.estimation.guards import MIN_RUNS, check_design, constant_note
from workflows.estimation.limits.limit import Aim, Limit
from workflows.estimation.output import Output
from workflows.estimation.statistics.mean import Mean
from workflows.notices import Code
from workflows.sample import Focus, Sample
from workflows.settings import array_name
from workflows.surrogates.region import MAX_NODES
from workflows.surrogates.shared import MANY_RUNS
from workflows.surrogates.values import plateaus

# Fit clip(RUNS_FITTED_ALONE // runs, LEAST_ALONE, MOST_ALONE) outputs separately.
RUNS_FITTED_ALONE, LEAST_ALONE, MOST_ALONE = 2400, 2, 16
MOST_LIMIT_OUTPUTS = 8  # The probabilities and quantiles of this many get fits of their own.

Result = TypeVar("Result")


class Assessment:
    """Fits the outputs of one sample as they are needed, and keeps the fits."""

    def __init__(self, sample: Sample, goal: Goal) -> None:
        self.sample, self.goal = sample, goal
        self._design = check_design(sample)
        # The runs of a rare choice must test a fit that has not seen them.
        self._fitter = Fitter(sample, informed=not self._design.unmet)
        self._limits: dict[int, dict[Aim, Limit]] = {}
        runs = int(np.isfinite(sample.values).any(1).sum())
        most = int(np.clip(RUNS_FITTED_ALONE // max(runs, 1), LEAST_ALONE, MOST_ALONE))
        # Up to one more output than that is still fitted alone, as shared fits cost as much.
        self._most_alone, self._most_unshared = (1, 1) if runs > MANY_RUNS else (most, most + 1)

    @cached_property
    def _limit_columns(self) -> list[int]:
        """The outputs whose probabilities and quantiles get fits of their own.

        Of too many, these are the ones whose limits lie nearest the outermost runs.
        """
        if not self.goal.has_limits or self.goal.estimator == "mean" or not self.sample.fair:
            return []
        fewest = {}
        for column, name in enumerate(self.sample.names):
            y, asked = self.sample.values[:, column], self.goal.limits(name).values()
            y = y[np.isfinite(y)]
            if asked and len(y) >= MIN_RUNS:
                fewest[column] = min(statistic.runs_on_rarer_side(y) for statistic in asked)
        return sorted(fewest, key=fewest.__getitem__)[:MOST_LIMIT_OUTPUTS]

    def limits(self, column: int) -> dict[Aim, Limit]:
        """The probabilities and quantiles of one output that have fits of their own."""
        if column not in self._limit_columns:
            return {}
        if column not in self._limits:
            goal, output, fair = self.goal, self._fitter.pooled(column), self._fitter.fair
            self._limits[column] = {
                statistic.aim: Limit(output, fair, statistic.aim, tolerance, goal.confidence)
                for key, statistic in goal.limits(self.sample.names[column]).items()
                if (tolerance := goal.tolerance(key))
            }
        return self._limits[column]

    def limits_by_key(self) -> dict[str, Limit]:
        return {
            key: self.limits(column)[statistic.aim]
            for column in sorted(self._limit_columns)
            for key, statistic in self.goal.limits(self.sample.names[column]).items()
        }

    def limits_in_need(self) -> list[Limit]:
        """The limits that focused runs would bring nearer to their tolerances, or else confirm."""
        estimates, excess = self.estimates, excesses(self.estimates, self.goal)
        limits = self.limits_by_key()
        keys = [key for key in limits if estimates[key].needs == Focus.LIMITS]
        short = [key for key in keys if estimates[key].doubt or excess[key] > 1]
        return [limits[key] for key in short or keys]

    @cached_property
    def _shared_estimates(self) -> dict[int, dict[str, Estimate]]:
        """The estimates from the shared fits, if there are too many outputs to fit each alone."""
        if len(self.sample.names) <= self._most_unshared:
            return {}
        return dict(self._apply(self._estimates, self._shared(), MAX_NODES))

    @cached_property
    def alone(self) -> list[int]:
        """The outputs with fits of their own: all, or those furthest from their tolerances."""
        if not self._shared_estimates:
            return list(range(len(self.sample.names)))
        excess = {
            column: max(excesses(estimates, self.goal).values(), default=0)
            for column, estimates in self._shared_estimates.items()
        }
        doubted = {
            column
            for column, estimates in self._shared_estimates.items()
            if any(
                e.doubt and not e.constant and self.goal.tolerance(k) for k, e in estimates.items()
            )
        }
        short = [column for column in excess if excess[column] > 1 or column in doubted]
        return sorted(short, key=lambda column: -excess[column])[: self._most_alone]

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        by_column = self._shared_estimates | dict(
            self._apply(self._estimates, self._own(), MAX_NODES)
        )
        found = {key: e for column in sorted(by_column) for key, e in by_column[column].items()}
        return found | self._fixed_elements(found)

    def each(self, function: Callable[[str, Figures], Result], nodes: int) -> dict[str, Result]:
        """`function` of each output's name and figures, from the fits that its estimate used."""
        shared = (pair for pair in self._shared() if pair[0] not in self.alone)
        found = dict(self._apply(function, shared, nodes)) if self._shared_estimates else {}
        found |= self._apply(function, self._own(), nodes)
        return {self.sample.names[column]: found[column] for column in sorted(found)}

    def _own(self) -> Iterator[tuple[int, Output | Exception | None]]:
        for column in self.alone:
            try:
                yield column, self._fitter.alone(column)
            except Exception as error:
                yield column, error

    def _shared(self) -> Iterator[tuple[int, Output | Exception | None]]:
        left, failure = dict.fromkeys(range(len(self.sample.names))), None
        try:
            for column, output in self._fitter.together():
                del left[column]
                yield column, output
        except Exception as error:
            failure = error
        yield from ((column, failure) for column in left)

    def _apply(
        self,
        function: Callable[[str, Figures], Result],
        outputs: Iterator[tuple[int, Output | Exception | None]],
        nodes: int,
    ) -> Iterator[tuple[int, Result]]:
        """`function` of each of `outputs`, which is an exception where its fit raised one."""
        for column, output in outputs:
            name = self.sample.names[column]
            try:
                if isinstance(output, Exception):
                    raise output
                result = function(name, self._figures(column, output, nodes))
            except Exception as error:  # Hours of runs must not be left without a result.
                failure = f"{type(error).__name__}: {error}"
                result = function(name, self._figures(column, None, nodes, failure))
            yield column, result

    def _figures(
        self, column: int, output: Output | None, nodes: int, failure: str | None = None
    ) -> Figures:
        sample, goal, focused = self.sample, self.goal, self.sample.focused
        focused = focused and focused._replace(values=focused.values[:, column])
        aims = [statistic.aim for statistic in goal.limits(sample.names[column]).values()]
        fitted = {} if failure else self.limits(column)
        return Figures(
            sample.values[:, column],
            output,
            self._design,
            confidence=goal.confidence,
            plain_only=goal.estimator == "mean",
            groups=goal.groups,
            nodes=nodes,
            focused=focused,
            limits={aim: fitted.get(aim) for aim in aims},
            failure=failure,
        )

    def _estimates(self, name: str, figures: Figures) -> dict[str, Estimate]:
        """An output's own name goes before a statistic that is spelled the same."""
        others = {
            key: statistic.estimate(figures)
            for key, statistic in self.goal.statistics(name).items()
            if key not in self.sample.names
        }
        return {name: Mean(name).estimate(figures), **others}

    def _fixed_elements(self, estimates: dict[str, Estimate]) -> dict[str, Estimate]:
        """Constant elements of an array that need no further runs, such as an initial condition.

        They qualify where other elements vary, and none of those rests on one value in some runs
        only. That would show a threshold, which a constant element may just not have reached yet.
        """
        arrays: dict[str, list[int]] = {}
        for column, name in enumerate(self.sample.names):
            if array_name(name) != name:
                arrays.setdefault(array_name(name), []).append(column)
        names, fixed = self.sample.names, {}
        for columns in arrays.values():
            varying = [column for column in columns if not estimates[names[column]].constant]
            if len(varying) in (0, len(columns)):
                continue
            if any(len(plateaus(y[np.isfinite(y)])) for y in self.sample.values.T[varying]):
                continue
            for column in sorted(set(columns) - set(varying)):
                n = int(np.isfinite(self.sample.values[:, column]).sum())
                for key in names[column], *self.goal.statistics(names[column]):
                    found = estimates[key]
                    if found.doubt and found.doubt.code is Code.ALL_RUNS_EQUAL:
                        notes = (constant_note(n, self.goal.confidence),)
                        fixed[key] = replace(found, doubt=None, notes=notes)
        return fixed


def over_target(half_width: float, target: float) -> float:
    """half_width / target. Above 1, the tolerance is not met."""
    if target:
        return half_width / target
    return np.inf if half_width else 0.0


def excesses(estimates: dict[str, Estimate], goal: Goal) -> dict[str, float]:
    """For each watched estimate, its half-width over the one that it is allowed."""
    return {
        name: over_target(found.half_width, target)
        for name, found in estimates.items()
        if (target := goal.target(name, found.estimate)) is not None
    }


_last: list[tuple[bytes, Assessment]] = []


def assessment_of(sample: Sample, goal: Goal) -> Assessment:
    """The last one is kept, as the summary, the report and predictions use the same fits."""
    digest = hashlib.sha256(repr((sample.names, sample.sizes, sample.imported, goal)).encode())
    digest.update(bytes([sample.design.focus == 0, sample.fair]))
    for array in sample.points, sample.values, *(sample.focused or ()):
        digest.update(np.ascontiguousarray(array).data)
    for key, found in _last:
        if key == digest.digest() and found.sample.space is sample.space:
            return found
    kept = [
        found._fitter.of_hypercube for _, found in _last if _same_hypercube(found.sample, sample)
    ]
    _last.clear()  # first, to free its memory
    found = Assessment(sample, goal)
    found._fitter.of_hypercube.update(*kept)
    _last[:] = [(digest.digest(), found)]
    return found


def _same_hypercube(a: Sample, b: Sample) -> bool:
    same_points = a.space is b.space and np.array_equal(a.points, b.points)
    return same_points and np.array_equal(a.values, b.values, equal_nan=True)


def assess(sample: Sample, goal: Goal) -> dict[str, Estimate]:
    """An estimate of each output's mean, and of each statistic that has a tolerance."""
    with reproducible():
        return dict(assessment_of(sample, goal).estimates)
