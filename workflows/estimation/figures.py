"""All figures of one output: from its fit where that does better, and else from the runs alone."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from workflows.estimation.control import Integral, few_runs_factor, integrate, plain_integral
from workflows.estimation.distribution import Distribution
from workflows.estimation.estimate import Estimate, finite, max_error
from workflows.estimation.guards import (
    MIN_RUNS,
    DesignCheck,
    constant_doubt,
    constant_note,
    small_sample_note,
    tail_doubt,
    too_few,
)
from workflows.estimation.interval import half_width
from workflows.estimation.output import Output
from workflows.estimation.plain import Figure, plain_probability, plain_quantile, plain_std
from workflows.estimation.sensitivity import sensitivity, withheld
from workflows.settings import Goal, Statistic
from workflows.space import Floats
from workflows.surrogates.region import FIRST_NODES, MAX_NODES
from workflows.surrogates.values import is_constant, rounding, sample_mean, scaled

FEW_RUNS = 60  # Fewer may all miss a region of over 5%, which a note then says.


class Figures:
    """`values` are the output at each point, NaN where it has none. `output` holds any fit."""

    def __init__(
        self,
        values: Floats,
        output: Output | None,
        design: DesignCheck,
        goal: Goal,
        nodes: int = MAX_NODES,
        failure: str | None = None,
    ) -> None:
        y, scale = scaled(values[np.isfinite(values)])
        self.y, self.scale = y, float(scale)
        self.constant = len(y) > 1 and is_constant(y)
        self.output = output if output and output.candidates and not self.constant else None
        self.design, self.goal, self.nodes, self.failure = design, goal, nodes, failure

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
            return plain, Figure(plain, None)
        value, evidence = self.integral
        bias = self.design.distortion * evidence.standard_error * math.sqrt(len(self.y))
        factor = few_runs_factor(len(self.y)) if self.output else 1
        half = factor * half_width(evidence, self.goal.confidence) + bias + rounding(self.y)
        return plain, Figure(value, (value - half, value + half))

    def _std(self) -> tuple[float, Figure]:
        if self.law and (fitted := self.law.std()):
            return float(self.y.std(ddof=1)), fitted
        plain = plain_std(self.y, self.goal.confidence)
        return plain.value, plain

    def _quantile(self, level: float) -> tuple[float, Figure]:
        plain = plain_quantile(self.y, level, self.goal.confidence)
        # Beyond the outermost run nothing tests the fit.
        if self.law is None or len(self.y) * min(level, 1 - level) < 1:
            return plain.value, plain
        return plain.value, min(self.law.quantile(level), plain, key=lambda figure: figure.width)

    def _probability(self, threshold: float, above: bool) -> tuple[float, Figure]:
        t, n = threshold / self.scale, len(self.y)
        events = int(np.count_nonzero(self.y > t if above else self.y < t))
        plain = plain_probability(events, n, self.goal.confidence)
        if self.law is None:
            return plain.value, plain
        fitted = self.law.probability(t, above)
        if 0 < events < n:
            return plain.value, min(fitted, plain, key=lambda figure: figure.width)
        # No run is beyond the threshold to test the fit there, so the runs' own bound stands.
        ends = [*(plain.interval or ()), fitted.value]
        return plain.value, Figure(fitted.value, (min(ends), max(ends)))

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
        if self.law:
            return sensitivity(self.law)
        if len(self.y) < MIN_RUNS:
            return withheld(f"it takes {MIN_RUNS} successful runs")
        return withheld(
            "the output does not vary" if self.constant else self.failure or "it has no fit"
        )

    def figure(self, statistic: Statistic | None) -> tuple[float, Figure]:
        """A statistic, or with None the mean: from the runs alone, and as it is reported."""
        kind, number = (statistic.kind, statistic.number) if statistic else ("mean", 0.0)
        if not len(self.y):
            return 0.0, Figure(0.0, None)
        plain, (value, interval) = {
            "mean": self._mean,
            "std": self._std,
            "quantile": lambda: self._quantile(number),
            "sobol": self._largest_index,
            ">": lambda: self._probability(number, above=True),
            "<": lambda: self._probability(number, above=False),
        }[kind]()
        if not np.isfinite([value, *(interval or ())]).all():
            raise FloatingPointError(f"the fit gives no finite {kind}")
        if self.goal.estimator == "mean":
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
        constant = self.constant and kind not in "<>"
        doubt = too_few(n, self.design) or self.design.doubt
        if constant:
            interval, doubt = None, doubt or constant_doubt(n, self.goal.confidence)
        elif not doubt and kind in ("mean", "std", "sobol"):  # The others do not feel a tail.
            doubt = self._tail_doubt
        if kind == "sobol" and not interval and not constant:
            doubt = doubt or self.sensitivity["withheld"]
        if kind in "<>":
            std = math.sqrt(plain * (1 - plain) * n / max(n - 1, 1))
        else:
            std = (
                finite(float((self.y - sample_mean(self.y)).std(ddof=1)) * self.scale)
                if n > 1
                else 0.0
            )
        notes = self._notes[: bool(self.failure)] if doubt else self._notes
        return Estimate(plain, value, interval, std, doubt, constant, notes)

    @cached_property
    def _tail_doubt(self) -> str | None:
        return tail_doubt(self.y, self.output, self.goal.confidence)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        n, notes = len(self.y), []
        if self.failure:
            notes.append(f"the fit failed ({self.failure}), so the figures are from the runs alone")
        if n < 2:
            return tuple(notes)
        if self.constant:
            notes.append(constant_note(n, self.goal.confidence))
        elif n < FEW_RUNS:
            notes.append(small_sample_note(n, self.goal.confidence))
        if self.output and self.output.missing is None and not self.output.training.usable.all():
            notes.append(
                "the runs without a value show no pattern, so they are taken for accidents and the "
                "fit stands in for them; if the parameters do cause them, the interval may miss"
            )
        return tuple(notes)
