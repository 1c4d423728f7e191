"""What planning one stage costs with 10 inputs: `python -m benchmarks.planning`.

Times are of the CPU, so they do not depend on other work on the machine.
"""

import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.measuring import print_table
from benchmarks.problems import SIX
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.sample import Focus, Focused, Sample
from workflows.scheduling.focus import focused_points
from workflows.scheduling.growth import grow
from workflows.settings import Design, Tolerance
from workflows.space import Floats, Parameter, Space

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


def focused_row(
    name: str, model: Callable[[Floats], Floats], key: str, tolerance: Tolerance
) -> list[str]:
    """The estimate and the next stage, with 64 runs of the hypercube and 436 focused ones."""
    space = Space(tuple(Parameter(f"x{j}", stats.norm()) for j in range(WING.d)))
    goal, fair = Goal(outputs={key: tolerance}), grow(Design(), np.empty((0, space.d)), 64, 0, 0)
    points, values = np.empty((0, space.d)), model(space.to_numbers(fair))[:, None]
    sample = Sample(space, Design(), fair, values, ("y",), (64,))
    for stage, m in enumerate([32, 64, 140, 200, 16]):
        assessing, _ = cpu_timed(assess, sample, goal)
        placing, new = cpu_timed(focused_points, sample, goal, Focus.LIMITS, m, 0, stage)
        runs, points = 64 + len(points), np.vstack([points, new])
        values = model(space.to_numbers(points))[:, None]
        sample = replace(sample, focused=Focused(points, values, np.zeros(len(points), bool)))
    return [name, f"{runs}", f"{assessing:.2f} s", f"{placing:.2f} s"]


def focused_rows() -> Iterator[list[str]]:
    def smooth(z: Floats) -> Floats:
        return np.exp(z.sum(1) / 10) + 0.1 * np.sin(z[:, 0] * z[:, 1])

    def branched(z: Floats) -> Floats:
        return np.exp(np.abs(z[:, :3] + 0.2 * np.sin(z[:, 3:6])).max(1) + z[:, 6:].sum(1) / 10)

    tight = Tolerance(1e-4)  # so that the campaign goes on
    yield focused_row("A smooth limit", smooth, "y > 4", tight)
    yield focused_row("Six regions", branched, "y > 80", tight)
    yield focused_row("The same, a quantile", branched, "quantile(y, 0.9999)", tight)


if __name__ == "__main__":
    row(100, 1)  # This loads the compiled kernels.
    print_table("A focused stage", ["Problem", "Runs", "Estimate", "Placing"], focused_rows())
    header = ["Points", "Outputs", "Expansion", "Estimate", "Statistics", "Peak so far"]
    cases = (1000, 1), (1000, 10), (1000, 1000), (10_000, 1), (100_000, 1), (100_000, 30)
    print_table("Planning a stage", header, (row(*case) for case in cases))
