"""What planning one stage costs with 10 inputs: `python -m benchmarks.planning`.

Times are of the CPU, so they do not depend on other work on the machine.
"""

import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.problems import SIX
from workflows.estimation.statistics import describe
from workflows.estimation.stopping import assess
from workflows.sample import Sample
from workflows.scheduling.growth import grow
from workflows.settings import Design, Goal, Tolerance
from workflows.space import Floats

WING, GOAL = SIX["wing"], Goal(Tolerance(1e-12))


def costly_output(points: Floats) -> Floats:
    """Positive, skewed and with an oblique jump, so that every kind of surrogate is fitted."""
    return WING.evaluate(points) ** 4 * (1 + 3 * (points[:, :5].sum(1) > 3))


def cpu_timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def row(n: int, outputs: int) -> list[str]:
    old = grow(Design(), np.empty((0, WING.d)), n * 4 // 5, 0, 0)
    growing, new = cpu_timed(grow, Design(), old, n - len(old), 0, 1)
    points = np.vstack([old, new])
    values = costly_output(points)[:, None] ** np.linspace(1, 2, outputs)
    names = tuple(f"y[{k}]" for k in range(outputs))
    sample = Sample(WING.space, Design(), points, values, names, (len(old), n))
    assessing, _ = cpu_timed(assess, sample, GOAL)
    describing, _ = cpu_timed(describe, sample, GOAL, [0.05, 0.5, 0.95], {})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = growing, assessing, describing
    return [f"{n:,}", f"{outputs:,}", *(f"{s:.2f} s" for s in seconds), f"{peak:.0f} MB"]


if __name__ == "__main__":
    row(100, 1)  # This loads the compiled kernels.
    header = ["Points", "Outputs", "Expansion", "Estimate", "Statistics", "Peak so far"]
    cases = (1000, 1), (1000, 10), (1000, 1000), (10_000, 1), (100_000, 1), (100_000, 30)
    print_table("Planning a stage", header, (row(*case) for case in cases))
