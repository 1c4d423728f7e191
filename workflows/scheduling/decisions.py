"""What a campaign can ask its controller to do next."""

from dataclasses import dataclass
from enum import StrEnum

from workflows.sample import Focus


@dataclass(frozen=True)
class Grow:
    """Plan `m` more points, of the hypercube or for a `focus`, and give them to `add_stage`."""

    m: int
    focus: Focus | None = None


@dataclass(frozen=True)
class Assess:
    """Estimate from `sample(stage)` and give the estimates to `add_estimates`."""

    stage: int


@dataclass(frozen=True)
class Wait:
    """Start the runs that `ask` gives, and `tell` what came of them."""


class Ending(StrEnum):
    """Why a campaign stopped. The values are the `status` of its summary."""

    CONVERGED = "converged"
    FINISHED = "finished"  # No tolerance was set, and the budget is spent.
    FAILED = "failed"
    BUDGET_EXHAUSTED = "budget_exhausted"
    PAUSED = "paused"
    RUNNING = "running"  # It has not stopped. Only a look from outside gives this.


@dataclass(frozen=True)
class Stop:
    status: Ending
    reason: str


def range_in_words(low: int, high: int) -> str:
    """Give a range of runs, without its lower end if that is 1 or under a tenth of the upper."""
    return f"up to {high:,}" if low == 1 or 10 * low < high else f"{low:,} to {high:,}"
