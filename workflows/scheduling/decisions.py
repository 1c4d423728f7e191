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
    FINISHED = "finished"  # no tolerance was set, and the budget is spent
    FAILED = "failed"
    BUDGET_EXHAUSTED = "budget_exhausted"
    PAUSED = "paused"
    RUNNING = "running"  # as seen from outside, while it has not stopped


@dataclass(frozen=True)
class Stop:
    status: Ending
    reason: str


def range_in_words(low: int, high: int) -> str:
    """The lower end is left out if it is under a tenth of the upper one, or is just one run."""
    return f"up to {high:,}" if low == 1 or 10 * low < high else f"{low:,} to {high:,}"
