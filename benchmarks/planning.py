"""What planning one stage costs with 10 inputs: `python -m benchmarks.planning`."""

import resource
from functools import partial

import numpy as np

from benchmarks.measuring import print_table, timed
from benchmarks.problems import SIX
from workflows.estimation.statistics import describe
from workflows.estimation.stopping import assess
from workflows.sample import Sample
from workflows.scheduling.growth import grow
from workflows.settings import Design, Goal, Tolerance

# The dearest kind of output: it takes every term allowed, and never meets this tolerance.
PROBLEM, GOAL = SIX["wing"], Goal(Tolerance(1e-12))


def row(n: int, outputs: int) -> list[str]:
    design, repeats = Design(), 3 if n * outputs <= 10_000 else 1
    old = grow(design, np.empty((0, PROBLEM.d)), n * 4 // 5, 0, 0)
    growing, new = timed(partial(grow, design, old, n - len(old), 0, 1), repeats)
    points = np.vstack([old, new])
    values = PROBLEM.evaluate(points)[:, None] ** np.linspace(1, 2, outputs)
    names = tuple(f"y[{k}]" for k in range(outputs))
    sample = Sample(PROBLEM.space, design, points, values, names, (len(old), n))
    assessing, _ = timed(partial(assess, sample, GOAL), repeats)
    describing, _ = timed(partial(describe, sample, GOAL, [0.05, 0.5, 0.95], {}), repeats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = growing, assessing, growing + assessing, describing
    return [f"{n:,}", f"{outputs:,}", *(f"{s:.2f} s" for s in seconds), f"{peak:.0f} MB"]


if __name__ == "__main__":
    header = ["Points", "Outputs", "Expansion", "Estimate", "Both", "Statistics", "Peak so far"]
    cases = (1000, 1), (10_000, 1), (100_000, 1), (1000, 1000)
    print_table("Planning a stage", header, (row(*case) for case in cases))
