"""Whether the estimates are good enough to stop, and if not, how far off they are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from workflows.estimation.assessment import assess, excesses, over_target
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.statistics.kinds import statistic_of
from workflows.notices import Code, Notice
from workflows.sample import Focus

__all__ = ["Verdict", "assess", "confirmed", "over_target", "verdict"]

# A half-width falls about as runs^−rate: at Monte Carlo's rate for noise, and far faster while a
# fit improves. It also scatters from stage to stage by about the given factor.
SLOW_RATE, FAST_RATE, SCATTER = 0.5, 3.0, 1.2
MAX_FORECAST_EXCESS = 10  # From further off, the range would be too wide to be of use.
# A probability or a quantile may converge only if it has moved by at most MAX_MOVE targets since
# the stage before, and its half-width then was at most MAX_EXCESS_BEFORE targets.
MAX_MOVE, MAX_EXCESS_BEFORE = 0.8, 2.5

History = Sequence[tuple[int, dict[str, Estimate]]]


@dataclass(frozen=True)
class Verdict:
    converged: bool
    worst: str | None = None  # the watched output furthest from its target
    target: float | None = None  # the half-width that it is allowed
    runs_range: tuple[int, int] | None = None  # for how many more runs the tolerance needs
    warnings: list[Notice] = field(default_factory=list)
    # Those of them that the next focused stages are not about to end.
    lasting_warnings: list[Notice] = field(default_factory=list)

    @property
    def runs_needed(self) -> int | None:
        """The geometric middle of that range, for a guess at the time to go."""
        return self.runs_range and round(math.sqrt(math.prod(self.runs_range)))


def verdict(history: History, goal: Goal) -> Verdict:
    """Judge the last stage of `history`: the design's size and the estimates after each stage."""
    n, estimates = history[-1] if history else (0, {})
    excess, warnings = excesses(estimates, goal), _warnings(estimates, goal)
    lasting = _warnings({name: e for name, e in estimates.items() if not e.needs}, goal)
    if not excess:
        return Verdict(False, warnings=warnings, lasting_warnings=lasting)
    doubted = [name for name in excess if estimates[name].doubt]
    short = [name for name in excess if excess[name] > 1]
    worst = max(short or doubted or excess, key=excess.__getitem__)
    target = goal.target(worst, estimates[worst].estimate)
    needed = runs_range(n, excess[worst]) if short and not doubted else None
    return Verdict(not short and not doubted, worst, target, needed, warnings, lasting)


def confirmed(
    before: dict[str, Estimate], now: dict[str, Estimate], goal: Goal
) -> dict[str, Estimate]:
    """`now`, with a doubt on each limit whose figure the stage before does not bear out.

    A fit that has just changed its shape has been tested by no run that it placed itself.
    """
    found = dict(now)
    for name, excess in excesses(now, goal).items():
        new, old = now[name], before.get(name)
        if old is None or new.needs != Focus.LIMITS or new.doubt or excess > 1:
            continue
        target = goal.target(name, new.estimate) or 0.0
        moved = abs(new.estimate - old.estimate) > MAX_MOVE * target
        if moved or old.half_width > MAX_EXCESS_BEFORE * target:
            text = "it has changed in the last stage, so one more must confirm it"
            found[name] = replace(new, doubt=Notice(Code.LIMIT_UNCONFIRMED, text))
    return found


def runs_range(n: int, excess: float) -> tuple[int, int] | None:
    """The further runs that narrow a half-width `excess` times, at the fast and the slow rate."""
    if not excess < MAX_FORECAST_EXCESS:
        return None
    low = n * (excess / SCATTER) ** (1 / FAST_RATE) - n
    high = n * (excess * SCATTER) ** (1 / SLOW_RATE) - n
    return max(1, math.floor(low)), math.ceil(high)


def _warnings(estimates: dict[str, Estimate], goal: Goal) -> list[Notice]:
    """One sentence for all the estimates that have the same doubt or note."""
    subjects: dict[Notice, list[str]] = {}
    for name, found in estimates.items():
        for remark in _remarks(name, found, goal):
            subjects.setdefault(remark, []).append(name)
    return [
        Notice(remark.code, f"For {_listed(names)}, {remark.text}.", tuple(names))
        for remark, names in subjects.items()
    ]


def _remarks(name: str, found: Estimate, goal: Goal) -> Iterator[Notice]:
    if found.doubt:
        yield Notice(found.doubt.code, f"the interval cannot be trusted yet: {found.doubt.text}")
    yield from found.notes
    tolerance = goal.tolerance(name)
    near_zero = 0 < found.half_width < math.inf and found.half_width >= abs(found.estimate)
    if near_zero and not found.needs and tolerance and not tolerance.atol:
        subject = "it" if statistic_of(name) else "the mean"
        yield Notice(
            Code.ESTIMATE_NEAR_ZERO,
            f"{subject} may be zero, and then rtol is never met: set atol as well",
        )


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in names[:3])
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3:,} more"
