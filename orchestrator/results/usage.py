"""How much of the cores that a campaign held went into its runs, and where the rest went."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

# The parts of the core time, as the summary names them and as a reader is told.
PARTS = {
    "runs": "runs that succeeded or are under way",
    "failed": "failed attempts",
    "interrupted": "attempts that were cut off",
    "overhead": "handing runs over",
    "idle": "slots with no run to start",
    "no_worker": "starting, stopping and lost workers",
    "no_slot": "cores outside any slot",
}
_LEAST_SHOWN = 0.005  # A part with a smaller share of the core time is not shown.


class Share(NamedTuple):
    description: str
    core_hours: float
    share: float


def allocation_summary(invocations: Collection[Mapping[str, float]]) -> dict[str, Any] | None:
    """Sum up the invocations' core-seconds by part. Returns None if no cores were ever held."""
    hours = {part: sum(each.get(part, 0.0) for each in invocations) / 3600 for part in PARTS}
    if not (total := sum(hours.values())):
        return None
    return {"core_hours": total, "used": hours["runs"] / total, "parts": hours}


def shares(allocation: Mapping[str, Any]) -> list[Share]:
    """The parts that are large enough to show. The runs come first."""
    total, parts = allocation["core_hours"], allocation["parts"]
    rest = sorted((p for p in PARTS if p != "runs"), key=lambda part: -parts[part])
    shown = ["runs", *(part for part in rest if parts[part] >= _LEAST_SHOWN * total)]
    return [Share(PARTS[part], parts[part], parts[part] / total) for part in shown]


def allocation_lines(allocation: Mapping[str, Any]) -> list[str]:
    used = f"{allocation['used']:.0%} of {allocation['core_hours']:.2g} core-hours used by runs"
    rest = [f"  {share:4.0%} {words}" for words, _, share in shares(allocation)[1:]]
    return [f"allocation: {used}", *rest]
