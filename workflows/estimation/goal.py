"""What the user wants to know of the outputs, and how well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from workflows.alternatives import Alternatives
from workflows.estimation.statistics.at_limit import AtLimit
from workflows.estimation.statistics.kinds import statistic_of
from workflows.estimation.statistics.protocol import Statistic
from workflows.settings import Tolerance, array_name


@dataclass(frozen=True)
class Goal:
    """What to estimate and how well. A key of `outputs` is an output's name or a `Statistic`."""

    default: Tolerance | None = None
    outputs: Mapping[str, Tolerance] = field(default_factory=dict)
    confidence: float = 0.95
    estimator: str = "auto"
    alternatives: Alternatives = field(default_factory=Alternatives)
    # Named sets of parameters that get Sobol' indices of their own.
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def has_tolerance(self) -> bool:
        return self.default is not None or bool(self.outputs)

    @property
    def has_limits(self) -> bool:
        return any(isinstance(statistic_of(key), AtLimit) for key in self.outputs)

    def tolerance(self, name: str) -> Tolerance | None:
        """The tolerance on `name`, or None where it is not watched. `y` covers each `y[i]`."""
        statistic = statistic_of(name)
        whole = statistic.key(array_name(statistic.output)) if statistic else array_name(name)
        # A difference may well be zero, and then no number of runs meets a relative tolerance.
        unwatched = self.default and self.default.rtol and self.alternatives.difference(name)
        default = None if unwatched else self.default
        return self.outputs.get(name) or self.outputs.get(whole) or default

    def statistics(self, name: str) -> dict[str, Statistic]:
        """Those statistics of the output `name` that have a tolerance, by their keys."""
        asked = filter(None, map(statistic_of, self.outputs))
        return {s.key(name): s for s in asked if s.output in (name, array_name(name))}

    def limits(self, name: str) -> dict[str, AtLimit]:
        """The probabilities and the quantiles among those."""
        return {key: s for key, s in self.statistics(name).items() if isinstance(s, AtLimit)}

    def target(self, name: str, estimate: float) -> float | None:
        """The half-width that `name` is allowed, or None where it is not watched."""
        tolerance = self.tolerance(name)
        return tolerance.half_width(estimate) if tolerance else None
