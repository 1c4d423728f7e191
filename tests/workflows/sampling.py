"""Samples grown as a campaign grows them, for the tests of estimates."""

from functools import cache

import numpy as np

from benchmarks.problems import Problem, cube
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess, verdict
from workflows.sample import Sample
from workflows.scheduling.growth import grow, increment
from workflows.settings import Design, Tolerance

DEFAULT, UNWATCHED = Design(), Goal()


@cache
def design_of(d, n, seed=0, design=DEFAULT):
    return grow(design, np.empty((0, d)), n, seed, 0)


def sample_of(where, points, values, imported=0, design=DEFAULT):
    values = np.asarray(values, float).reshape(len(points), -1)
    names = ("y",) if values.shape[1] == 1 else tuple(f"y[{k}]" for k in range(values.shape[1]))
    return Sample(where, design, points, values, names, (len(points),), imported)


def sampled(problem, n, seed=0, design=DEFAULT):
    points = design_of(problem.d, n, seed, design)
    return sample_of(problem.space, points, problem.evaluate(points, seed))


def problem_of(function, d=2, mean=0.0, rtol=0.01):
    return Problem("", "", cube(d), function, mean, rtol)


def campaign(problem, seed=0, goal=None, design=DEFAULT, budget=5000, start=None, verdicts=None):
    """The size, estimates and verdict where a campaign ends. `verdicts` gets each stage's."""
    goal, history = goal or Goal(Tolerance(problem.rtol)), []
    points = design_of(problem.d, design.initial, seed, design) if start is None else start
    while True:
        values = problem.evaluate(points, seed)
        imported = 0 if start is None else len(start)
        sample = sample_of(problem.space, points, values, imported, design)
        history.append((len(points), assess(sample, goal)))
        found, m = verdict(history, goal), increment(design, len(points))
        if verdicts is not None:
            verdicts[len(points)] = found
        if found.converged or len(points) + m > budget:
            return *history[-1], found
        points = np.vstack([points, grow(design, points, m, seed, len(history))])


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]
