"""The design, the tolerances and the budget that the user asked for, already validated."""

import math
from dataclasses import dataclass

from workflows.alternatives import difference_of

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


@dataclass(frozen=True)
class Budget:
    """`runs` and `core_hours` count over the campaign's life, `walltime` (s) for one start."""

    runs: float = math.inf
    core_hours: float = math.inf
    walltime: float = math.inf


def array_name(name: str) -> str:
    """`y` for the output `y[3]`, and `b.y - a.y` for `b.y[3] - a.y[3]`; any other as it is."""
    if "] - " in name and (difference := difference_of(name)):
        return str(difference._replace(output=array_name(difference.output)))
    return name.rpartition("[")[0] if name.endswith("]") and "[" in name else name
