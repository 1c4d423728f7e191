"""All figures of one output: from its fit where that does better, and else from the runs alone."""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from workflows.estimation.control import Integral, few_runs_factor, integrate, plain_integral
from workflows.estimation.distribution import Distribution
from workflows.estimation.estimate import Estimate, finite, max_error
from workflows.estimation.guards import (
    EXPLAINED,
    MIN_RUNS,
    RARE,
    DesignCheck,
    constant_doubt,
    constant_note,
    pole_note,
    small_sample_note,
    tail_doubt,
    too_few,
)
from workflows.estimation.interval import half_width
from workflows.estimation.limits.limit import RUNS_A_SIDE, Limit
from workflows.estimation.limits.verdict import Judged, better_of, is_common, judge
from workflows.estimation.output import Output
from workflows.estimation.plain import Figure, holding, plain_probability, plain_quantile, plain_std
from workflows.estimation.rare_choices import RareChoice, RareChoices
from workflows.estimation.sensitivity import sensitivity, withheld
from workflows.notices import Code, Notice
from workflows.sample import Focus, Focused
from workflows.settings import Goal, Statistic
from workflows.space import Floats
from workflows.surrogates.region import FIRST_NODES, MAX_NODES
from workflows.surrogates.values import is_constant, rounding, sample_mean, scaled

FEW_RUNS = 60  # Fewer may all miss a region of over 5%, which a note then says.


class Figures:
    """`values` are the output at each point, NaN where it has none. `output` holds any fit.

    `focused` has the same output alone, and `limits` its statistics that have fits of their own.
    """

    def __init__(
        self,
        values: Floats,
        output: Output | None,
        design: DesignCheck,
        goal: Goal,
        nodes: int = MAX_NODES,
        failure: str | None = None,
        focused: Focused | None = None,
        limits: Mapping[tuple[str, float], Limit] | None = None,
    ) -> None:
        y, scale = scaled(values[np.isfinite(values)])
        self.y, self.scale = y, float(scale)
        self.constant = len(y) > 1 and is_constant(y)
        self.output = output if output and output.candidates and not self.constant else None
        self.design, self.goal, self.nodes, self.failure = design, goal, nodes, failure
        self.focused, self.limits = focused, limits or {}

    @cached_property
    def choices(self) -> RareChoices:
        found = []
        for choice, rows in self.design.unmet if self.focused else ():
            assert self.focused is not None
            rows = rows[np.isfinite(self.focused.values[rows])]
            if len(rows) > 1:
                y, points = self.focused.values[rows] / self.scale, self.focused.points[rows]
                g = self.output.fit(points) if self.output else np.full(len(y), sample_mean(self.y))
                found.append(RareChoice(choice.share, y, g))
        return RareChoices(found, self.goal.confidence)

    @cached_property
    def _all_equal(self) -> bool:
        """Whether no run differs, the focused ones included."""
        if not self.constant or self.focused is None:
            return self.constant
        others = self.focused.values[np.isfinite(self.focused.values)]
        return is_constant(np.append(self.y, others / self.scale))

    @cached_property
    def integral(self) -> Integral:
        return integrate(self.output) if self.output else plain_integral(self.y)

    @cached_property
    def law(self) -> Distribution | None:
        if self.output is None:
            return None
        nodes = FIRST_NODES if self.output.fit.max_nodes == FIRST_NODES else self.nodes
        return Distribution(self.output, self.integral.value, self.goal.confidence, nodes)

    # Each of these gives the figure from the runs alone, and the best one, in units of `scale`.

    def _mean(self) -> tuple[float, Figure]:
        plain = sample_mean(self.y)
        if len(self.y) < 2 or self.constant:
            known = self.choices.share and not self._all_equal
            return plain, self.choices.mean(Figure(plain, (plain, plain) if known else None))
        value, evidence = self.integral
        bias = self.design.distortion * evidence.standard_error * math.sqrt(len(self.y))
        factor = few_runs_factor(len(self.y)) if self.output else 1
        half = factor * half_width(evidence, self.goal.confidence) + bias + rounding(self.y)
        figure = Figure(value, (value - half, value + half))
        return plain, self.choices.mean(figure) if self.choices.share else figure

    def _std(self) -> tuple[float, Figure]:
        plain = plain_std(self.y, self.goal.confidence)
        figure = (self.law and self.law.std()) or plain
        if self.choices.share and not self._all_equal:
            figure = Figure(0.0, (0.0, 0.0)) if self.constant else figure
            figure = self.choices.std(figure, self.integral.value)
        return plain.value, figure

    def _counted(self, kind: str, number: float) -> Figure:
        """A quantile or a probability from the hypercube's runs alone."""
        if kind == "quantile":
            return plain_quantile(self.y, number, self.goal.confidence)
        t = number / self.scale
        events = int(np.count_nonzero(self.y > t if kind == ">" else self.y < t))
        return plain_probability(events, len(self.y), self.goal.confidence)

    def _of_distribution(self, kind: str, number: float, least_runs: int) -> Figure:
        """The fit counts only with `least_runs` on the rarer side, which test it there."""
        counted, n = self._counted(kind, number), len(self.y)
        share = number if kind == "quantile" else counted.value
        tested = n * min(share, 1 - share) > least_runs - 1e-9 or not self.design.fair
        if self.law is None or (kind == "quantile" and not tested):
            return counted
        if kind == "quantile":
            fitted = self.law.quantile(number)
        else:
            fitted = self.law.probability(number / self.scale, kind == ">")
        if not self.design.fair:
            return fitted
        if not tested or self._fit_doubt:
            return holding(counted, fitted.value)
        return min(fitted, counted, key=lambda figure: figure.width)

    def _judged(self, statistic: Statistic) -> Judged:
        kind, number = statistic.kind, statistic.number
        if not (limit := self.limits.get((kind, number))):
            return self._without_focus(statistic)
        counted = self._counted(kind, number)
        judged = judge(limit, counted, self.design.can_focus)
        if is_common(limit, counted):
            return better_of(judged, self._without_focus(statistic), limit)
        return judged

    def _without_focus(self, statistic: Statistic) -> Judged:
        kind, number = statistic.kind, statistic.number
        # A campaign may stop on a statistic with a tolerance, so that takes more runs to test.
        watched = self.goal.statistics(statistic.output).values()
        least = RUNS_A_SIDE if any((s.kind, s.number) == (kind, number) for s in watched) else 1
        if kind == "quantile" and self.choices.share:
            return Judged(
                self.choices.quantile(
                    partial(self._of_distribution, kind, least_runs=least), number
                )
            )
        figure = self._of_distribution(kind, number, least)
        if kind != "quantile":
            figure = self.choices.probability(figure, number / self.scale, kind == ">")
        return Judged(figure)

    def runs_above(self, threshold: float) -> int:
        """Of all runs, the focused ones too."""
        focused = np.count_nonzero(self.focused.values > threshold) if self.focused else 0
        return int(np.count_nonzero(self.y > threshold / self.scale) + focused)

    def _at_limit(self, statistic: Statistic) -> tuple[float, Figure]:
        return self._counted(statistic.kind, statistic.number).value, self._judged(statistic).figure

    def _largest_index(self) -> tuple[float, Figure]:
        """The largest sensitivity index, with the widest half-width of any."""
        found = self.sensitivity
        pairs = [
            (value, found[f"{key}_interval"][name])
            for key in ("first_order", "total", "correlation_ratio")
            for name, value in (found[key] or {}).items()
        ]
        if not pairs:
            return 0.0, Figure(0.0, None)
        value, half = max(value for value, _ in pairs), max(max_error(*pair) for pair in pairs)
        return value, Figure(value, (value - half, value + half))

    @cached_property
    def sensitivity(self) -> dict[str, Any]:
        if not self.design.fair:
            return withheld("the table is no fair sample, so it cannot test the fit")
        if self.law:
            mean = self.integral.value
            if abs(self.choices.added(lambda y: (y - mean) ** 2)[0]) > RARE * self.y.var():
                return withheld("a choice that the hypercube has not met adds to the variance")
            return sensitivity(self.law, self.goal.groups)
        if len(self.y) < MIN_RUNS:
            return withheld(f"it takes {MIN_RUNS} successful runs")
        return withheld(
            "the output does not vary" if self.constant else self.failure or "it has no fit"
        )

    def figure(self, statistic: Statistic | None) -> tuple[float, Figure]:
        """A statistic, or with None the mean: from the runs alone, and as it is reported."""
        kind = statistic.kind if statistic else "mean"
        if not len(self.y):
            return 0.0, Figure(0.0, None)
        if statistic and statistic.is_limit:
            plain, (value, interval) = self._at_limit(statistic)
        else:
            of_kind = {"mean": self._mean, "std": self._std, "sobol": self._largest_index}
            plain, (value, interval) = of_kind[kind]()
        if not np.isfinite([value, *(interval or ())]).all():
            raise FloatingPointError(f"the fit gives no finite {kind}")
        if not self.design.fair:
            interval = None
        elif self.goal.estimator == "mean":
            # The plain figure's error is its known distance from the better one, plus that one's.
            half = abs(plain - value) + max_error(value, interval)
            value, interval = plain, interval and (plain - half, plain + half)
        if kind in "<>" and interval:
            interval = max(interval[0], 0), min(interval[1], 1)
        unit = self.scale if kind in ("mean", "std", "quantile") else 1.0
        ends = interval and (finite(interval[0] * unit), finite(interval[1] * unit))
        return finite(plain * unit), Figure(finite(value * unit), ends)

    def estimate(self, statistic: Statistic | None = None) -> Estimate:
        plain, (value, interval) = self.figure(statistic)
        kind, n = statistic.kind if statistic else "mean", len(self.y)
        # Equal runs fix a quantile only if they are enough to bound it.
        constant = self._all_equal and kind not in "<>" and (kind != "quantile" or bool(interval))
        doubt, needs = self._design_doubt, self._design_needs
        remarks: tuple[Notice, ...] = ()
        if statistic and statistic.is_limit and n and not constant:
            judged = self._judged(statistic)
            if not doubt:
                doubt, needs, remarks = judged.doubt, needs or judged.needs, judged.notes
        elif self.constant:
            interval = None if constant else interval
            doubt = doubt or constant_doubt(n, self.goal.confidence)
        elif not doubt:
            doubt, needs = self._tail_doubt, needs or self._needs_for_moment(kind)
        if kind == "sobol" and not (interval or constant or doubt):
            reason = self.sensitivity["withheld"]
            doubt = Notice(Code.SENSITIVITY_WITHHELD, reason) if reason else None
        if kind in "<>":
            std = math.sqrt(plain * (1 - plain) * n / max(n - 1, 1))
        else:
            std = (
                finite(float((self.y - sample_mean(self.y)).std(ddof=1)) * self.scale)
                if n > 1
                else 0.0
            )
        notes = self._failure_note if doubt else (*self._failure_note, *self._notes, *remarks)
        needs = needs if self.design.can_focus else None
        return Estimate(plain, value, interval, std, doubt, constant, notes, needs and needs.value)

    @cached_property
    def _design_doubt(self) -> Notice | None:
        return too_few(len(self.y), self.design) or self.design.doubt

    @property
    def _design_needs(self) -> Focus | None:
        return None if too_few(len(self.y), self.design) else self.design.needs

    def _needs_for_moment(self, kind: str) -> Focus | None:
        """More runs of the rare choices, if most of the error is theirs."""
        if not self.choices.share or kind == "sobol" or self._tail_doubt:
            return None
        if kind == "mean":
            theirs, whole = self.choices.added(np.asarray)[1], self._mean()[1].error
        else:
            std = self._std()[1]
            theirs = self.choices.added(lambda y: (y - self.integral.value) ** 2)[1]
            whole = (std.value + std.error) ** 2 - std.value**2
        return Focus.CHOICES if theirs > whole / 2 else None

    @cached_property
    def _fit_doubt(self) -> bool:
        """Whether runs far from the rest are not explained by the fit."""
        assert self.output is not None
        unexplained = self.output.squared_error(self.output.fit) / self.y.var()
        return bool(self._tail_doubt) and unexplained > EXPLAINED**2

    @cached_property
    def _tail_doubt(self) -> Notice | None:
        return tail_doubt(self.y, self.output, self.goal.confidence)

    @property
    def _failure_note(self) -> tuple[Notice, ...]:
        if not self.failure:
            return ()
        text = f"the fit failed ({self.failure}), so the figures are from the runs alone"
        return (Notice(Code.FIT_FAILED, text),)

    @cached_property
    def _notes(self) -> tuple[Notice, ...]:
        n, notes = len(self.y), []
        if n < 2:
            return ()
        if len(self.choices.choices) < len(self.design.unmet):
            text = "the runs of a rare choice gave no value, so the estimate leaves it out"
            notes.append(Notice(Code.CHOICE_WITHOUT_VALUE, text))
        if self._all_equal:
            notes.append(constant_note(n, self.goal.confidence))
        elif n < FEW_RUNS:
            notes.append(small_sample_note(n, self.goal.confidence))
        if self.output and (note := pole_note(self.output)):
            notes.append(note)
        if self.output and self.output.missing is None and not self.output.training.usable.all():
            text = (
                "the runs without a value show no pattern, so they are taken for accidents and the "
                "fit stands in for them; if the parameters do cause them, the interval may miss"
            )
            notes.append(Notice(Code.FAILURES_TAKEN_AS_RANDOM, text))
        return tuple(notes)
