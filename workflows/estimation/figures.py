"""What is known of one output, and what stands against it. Every statistic is made from this."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from workflows.estimation.control import Integral, integrate, plain_integral
from workflows.estimation.distribution import Distribution
from workflows.estimation.guards import (
    EXPLAINED,
    MIN_RUNS,
    RARE,
    DesignCheck,
    constant_note,
    pole_note,
    small_sample_note,
    tail_doubt,
    too_few,
)
from workflows.estimation.limits.limit import Aim, Limit
from workflows.estimation.output import Output
from workflows.estimation.rare_choices import RareChoice, RareChoices
from workflows.estimation.sensitivity import sensitivity, withheld
from workflows.notices import Code, Notice
from workflows.sample import Focus, Focused
from workflows.space import Floats
from workflows.surrogates.region import FIRST_NODES
from workflows.surrogates.values import is_constant, sample_mean, scaled

FEW_RUNS = 60  # Fewer may all miss a region of over 5%, which a note then says.


class Figures:
    """`values` are the output at each point, NaN where it has none. `output` holds any fit.

    `focused` has the same output at the focused runs. `limits` has an entry for each probability
    and quantile that carries a tolerance, which is None if that has no fit of its own. `failure` is
    the error that a fit raised. With `plain_only` the user wants the figures of the runs alone.
    """

    def __init__(
        self,
        values: Floats,
        output: Output | None,
        design: DesignCheck,
        *,
        confidence: float,
        plain_only: bool,
        groups: Mapping[str, Sequence[str]],
        nodes: int,
        focused: Focused | None,
        limits: Mapping[Aim, Limit | None],
        failure: str | None = None,
    ) -> None:
        y, scale = scaled(values[np.isfinite(values)])
        self.y, self.scale = y, float(scale)
        self.constant = len(y) > 1 and is_constant(y)
        self.output = output if output and output.candidates and not self.constant else None
        self.design, self.focused, self.limits, self.failure = design, focused, limits, failure
        self.confidence, self.plain_only, self.groups = confidence, plain_only, groups
        self.nodes = nodes  # of each Sobol' sequence, at which the fit stands for the distribution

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
        return RareChoices(found, self.confidence)

    @cached_property
    def all_equal(self) -> bool:
        """Whether no run differs, the focused ones included."""
        if not self.constant or self.focused is None:
            return self.constant
        others = self.focused.values[np.isfinite(self.focused.values)]
        return is_constant(np.append(self.y, others / self.scale))

    @cached_property
    def integral(self) -> Integral:
        return integrate(self.output) if self.output else plain_integral(self.y)

    @cached_property
    def distribution(self) -> Distribution | None:
        if self.output is None:
            return None
        nodes = FIRST_NODES if self.output.fit.max_nodes == FIRST_NODES else self.nodes
        return Distribution(self.output, self.integral.value, self.confidence, nodes)

    def runs_above(self, threshold: float) -> int:
        """Of all runs, the focused ones too."""
        focused = np.count_nonzero(self.focused.values > threshold) if self.focused else 0
        return int(np.count_nonzero(self.y > threshold / self.scale) + focused)

    @cached_property
    def sensitivity(self) -> dict[str, Any]:
        if not self.design.fair:
            return withheld("the table is no fair sample, so it cannot test the fit")
        if self.distribution:
            mean = self.integral.value
            if abs(self.choices.added(lambda y: (y - mean) ** 2)[0]) > RARE * self.y.var():
                return withheld("a choice that the hypercube has not met adds to the variance")
            return sensitivity(self.distribution, self.groups)
        if len(self.y) < MIN_RUNS:
            return withheld(f"it takes {MIN_RUNS} successful runs")
        return withheld(
            "the output does not vary" if self.constant else self.failure or "it has no fit"
        )

    @cached_property
    def design_doubt(self) -> Notice | None:
        return too_few(len(self.y), self.design) or self.design.doubt

    @property
    def design_needs(self) -> Focus | None:
        return None if too_few(len(self.y), self.design) else self.design.needs

    @cached_property
    def has_unexplained_tail(self) -> bool:
        """Whether runs far from the rest are not explained by the fit."""
        assert self.output is not None
        unexplained = self.output.squared_error(self.output.fit) / self.y.var()
        return bool(self.tail_doubt) and unexplained > EXPLAINED**2

    @cached_property
    def tail_doubt(self) -> Notice | None:
        return tail_doubt(self.y, self.output, self.confidence)

    @property
    def failure_notes(self) -> tuple[Notice, ...]:
        if not self.failure:
            return ()
        text = f"the fit failed ({self.failure}), so the figures are from the runs alone"
        return (Notice(Code.FIT_FAILED, text),)

    @cached_property
    def notes(self) -> tuple[Notice, ...]:
        n, notes = len(self.y), []
        if n < 2:
            return ()
        if len(self.choices.choices) < len(self.design.unmet):
            text = "the runs of a rare choice gave no value, so the estimate leaves it out"
            notes.append(Notice(Code.CHOICE_WITHOUT_VALUE, text))
        if self.all_equal:
            notes.append(constant_note(n, self.confidence))
        elif n < FEW_RUNS:
            notes.append(small_sample_note(n, self.confidence))
        if self.output and (note := pole_note(self.output)):
            notes.append(note)
        if self.output and self.output.missing is None and not self.output.training.usable.all():
            text = (
                "the runs without a value show no pattern, so they are taken for accidents and the "
                "fit stands in for them; if the parameters do cause them, the interval may miss"
            )
            notes.append(Notice(Code.FAILURES_TAKEN_AS_RANDOM, text))
        return tuple(notes)
