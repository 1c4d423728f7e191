"""Runs to a tolerance, and how often the result is truly within it, beside QMCPy.

python -m benchmarks.convergence six|more|fresh|hard [--seeds 10] [--estimator mean] [--start 64]
python -m benchmarks.convergence plot --seeds 3
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import qmcpy
from scipy import stats

from benchmarks.measuring import print_table
from benchmarks.problems import FRESH, HARD, MORE, SIX, Problem
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess, verdict
from workflows.sample import Sample
from workflows.scheduling.growth import grow, increment
from workflows.settings import Design, Tolerance

TABLES = {"six": SIX, "more": MORE, "fresh": FRESH, "hard": HARD}
BUDGET = 20_000
REPLICATES = 8


def stages(problem: Problem, goal: Goal, seed: int, budget: int) -> Iterator[tuple[int, Estimate]]:
    """The size and the estimate after each stage of a campaign with the default design."""
    design, noise = Design(), np.random.default_rng(seed)
    points, values, sizes = np.empty((0, problem.d)), np.empty((0, 1)), ()
    while (m := increment(design, len(points))) + len(points) <= budget:
        new = grow(design, points, m, seed, len(sizes))
        points = np.vstack([points, new])
        values = np.vstack([values, problem.evaluate(new, noise)[:, None]])
        sizes += (len(points),)
        sample = Sample(problem.space, design, points, values, ("y",), sizes)
        yield len(points), assess(sample, goal)["y"]


def ours(problem: Problem, seed: int, estimator: str) -> tuple[float, float, float]:
    """Runs, estimate and half-width at convergence; infinitely many runs if the budget ends."""
    goal, history = Goal(Tolerance(problem.rtol), estimator=estimator), []
    for n, found in stages(problem, goal, seed, BUDGET):
        history.append((n, {"y": found}))
        if verdict(history, goal).converged:
            return n, found.estimate, found.half_width
    return np.inf, np.nan, np.nan


def peer(
    problem: Problem, seed: int, rtol: float, start: int, limit: int = 2**22
) -> tuple[int, float, float]:
    """The same from QMCPy's CubQMCRepStudentT, from `start` runs in all its replicates."""
    noise = np.random.default_rng(seed)

    def function(u: np.ndarray) -> np.ndarray:
        return problem.evaluate(u.reshape(-1, problem.d), noise).reshape(u.shape[:-1])

    points = qmcpy.DigitalNetB2(problem.d, seed=seed, replications=REPLICATES)
    integrand = qmcpy.CustomFun(qmcpy.Uniform(points), function)
    rule = qmcpy.CubQMCRepStudentT(
        integrand, 0, rtol, n_init=start // REPLICATES, n_limit=limit, alpha=0.05
    )
    with warnings.catch_warnings(action="ignore"):  # that the limit was reached
        value, data = rule.integrate()
    return int(data.n_total), float(value), float(data.ci_half_width)


def summarise(problem: Problem, results: list[tuple[float, float, float]]) -> list[float]:
    """Median runs; and of those converged, the shares within the tolerance and the interval."""
    runs, estimates, half_widths = np.transpose(results)
    ended = np.isfinite(runs)
    errors = np.abs(estimates - problem.mean)[ended]
    within = errors <= problem.rtol * abs(problem.mean)
    return [np.median(runs), ended.mean(), within.mean(), (errors <= half_widths[ended]).mean()]


def table(name: str, seeds: int, estimator: str, start: int) -> None:
    ratios = []

    def row(problem: Problem) -> list[object]:
        runs, *shares = summarise(problem, [ours(problem, s, estimator) for s in range(seeds)])
        cells = [problem.name, problem.kind, problem.d, f"{problem.rtol:g}", f"{runs:,.0f}"]
        cells += [f"{share:.1%}" for share in shares]
        if problem.kind == "failed runs":  # QMCPy has no notion of them
            return [*cells, "–", "–", "–"]
        theirs = summarise(problem, [peer(problem, s, problem.rtol, start) for s in range(seeds)])
        ratios.append(runs / theirs[0])
        return [*cells, f"{theirs[0]:,.0f}", f"{theirs[2]:.1%}", f"{ratios[-1]:.2f}"]

    header = ["Problem", "Kind", "Inputs", "rtol", "Median runs", "Converged", "Within rtol"]
    header += ["Within interval", "QMCPy's runs", "QMCPy within rtol", "Ratio of runs"]
    title = f"Runs to tolerance: {name}, {seeds} seeds, estimator {estimator}"
    print_table(title, header, map(row, TABLES[name].values()))
    print(f"Geometric mean of the ratios: {stats.gmean(ratios):.2f}\n")


def plot(seeds: int, path: Path) -> None:
    figure, panels = plt.subplots(2, 3, figsize=(11, 6.5), sharex=True, layout="constrained")
    for problem, panel in zip(SIX.values(), panels.flat, strict=True):
        campaigns = [list(stages(problem, Goal(), seed, 1200)) for seed in range(seeds)]
        own = [[(n, e.estimate, e.half_width) for n, e in found] for found in campaigns]
        limits = 256, 512, 1024, 2048, 4096
        theirs = [
            [peer(problem, seed, 1e-12, limits[0], n) for n in limits] for seed in range(seeds)
        ]
        for label, results, colour in ("This project", own, "C0"), ("QMCPy", theirs, "C1"):
            runs, estimates, half_widths = np.transpose(results) / problem.mean
            runs = runs[:, 0] * problem.mean
            errors = np.sqrt(np.mean((estimates - 1) ** 2, axis=1))
            panel.loglog(runs, np.median(half_widths, 1), colour, label=f"{label}: half-width")
            panel.loglog(runs, errors, f"{colour}:", label=f"{label}: RMS error")
        ends = np.array([64, 4096])
        plain = 1.96 * campaigns[0][-1][1].std / problem.mean / np.sqrt(ends)
        panel.loglog(ends, plain, "0.6", label="1.96 s/√n")
        panel.axhline(problem.rtol, color="k", ls="--", lw=0.8, label="Tolerance")
        # Lower down, the known means have no more digits.
        panel.set(title=problem.name, ylim=(problem.rtol / 300, None))
    figure.supxlabel("Runs")
    figure.supylabel("Relative to the true mean")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[*TABLES, "plot"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--estimator", choices=["auto", "mean"], default="auto")
    parser.add_argument("--start", type=int, default=64, help="QMCPy's first runs")
    arguments = parser.parse_args()
    if arguments.what == "plot":
        plot(arguments.seeds, Path(__file__).parents[1] / "docs/convergence.png")
    else:
        table(arguments.what, arguments.seeds, arguments.estimator, arguments.start)
