"""What the user asked of a campaign, already validated."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from workflows.alternatives import Alternatives, difference_of

MAX_POINTS = 1_000_000
MAX_FOCUSED = 2000  # A fit could not use more focused runs, so the hypercube then grows alone.


@dataclass(frozen=True)
class Design:
    """How points are placed. A stage adds `step` points or, without one, grows by `factor`."""

    initial: int = 64
    method: str = "lhs"
    factor: float = 1.25
    step: int | None = None
    vacancies: str = "balanced"
    criterion: str = "discrepancy"
    throws: int | None = None
    # The runs in a focused stage. With 0 there are no such stages, and with None their size grows.
    focus: int | None = None


@dataclass(frozen=True)
class Tolerance:
    rtol: float = 0.0
    atol: float = 0.0

    def half_width(self, estimate: float) -> float:
        """The widest half-width that meets this tolerance."""
        return max(self.atol, self.rtol * abs(estimate))


NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Each pattern splits a key into the text before the output's name, that name, and the rest.
_STATISTICS = {
    ">": re.compile(rf"()(.+?)(\s*>\s*({NUMBER}))"),
    "<": re.compile(rf"()(.+?)(\s*<\s*({NUMBER}))"),
    "quantile": re.compile(rf"(quantile\(\s*)(.+?)(\s*,\s*({NUMBER})\s*\))"),
    "std": re.compile(r"(std\(\s*)(.+?)(\s*\))()"),
    "sobol": re.compile(r"(sobol\(\s*)(.+?)(\s*\))()"),
}


class Statistic(NamedTuple):
    """What a key such as `gain > 1.5` or `quantile(drag, 0.95)` asks for."""

    kind: str  # >, <, quantile, std or sobol
    output: str
    number: float  # the threshold or the level, where it has one
    around: tuple[str, str] = ("", "")  # the key's text on either side of the output's name

    @property
    def is_limit(self) -> bool:
        """Whether it is about one value of the output, which runs can be placed at."""
        return self.kind in (">", "<", "quantile")

    def key(self, output: str) -> str:
        """The same statistic of another output, such as an element of an array."""
        return output.join(self.around)


def statistic_of(key: str) -> Statistic | None:
    """Parse a key. The plain name of an output stands for its mean, and gives None."""
    for kind, pattern in _STATISTICS.items():
        if match := pattern.fullmatch(key):
            return Statistic(kind, match[2], float(match[4] or 0), (match[1], match[3]))
    return None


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
        return any(s.is_limit for s in filter(None, map(statistic_of, self.outputs)))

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

    def target(self, name: str, estimate: float) -> float | None:
        """The half-width that `name` is allowed, or None where it is not watched."""
        tolerance = self.tolerance(name)
        return tolerance.half_width(estimate) if tolerance else None


@dataclass(frozen=True)
class Budget:
    """`runs` and `core_hours` count over the campaign's life, `walltime` (s) for one start."""

    runs: float = math.inf
    core_hours: float = math.inf
    walltime: float = math.inf


@dataclass(frozen=True)
class Settings:
    seed: int
    design: Design = Design()
    goal: Goal = field(default_factory=Goal)
    budget: Budget = Budget()
    cores: int = 1
    retries: int = 0
    max_failed: float = 0.1

    @property
    def attempts_a_run(self) -> int:
        """How many attempts a run takes if none fails: one for each alternative."""
        return len(self.goal.alternatives) or 1


def array_name(name: str) -> str:
    """`y` for the output `y[3]`, and `b.y - a.y` for `b.y[3] - a.y[3]`; any other as it is."""
    if "] - " in name and (difference := difference_of(name)):
        return str(difference._replace(output=array_name(difference.output)))
    return name.rpartition("[")[0] if name.endswith("]") and "[" in name else name
