"""Error and bias of the plain mean on grown designs: `python -m benchmarks.growth`."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.stats import qmc

from benchmarks.measuring import THESIS, campaign_sizes, grown, print_table
from benchmarks.problems import MORE, PROBLEMS, SIX, Problem
from kernels.arrays import Floats
from kernels.design.hypercube import latin_hypercube

Method = Callable[[int, np.random.Generator], Floats]
BY_FIFTY = range(100, 1001, 50)


def errors(method: Method, problems: Iterable[Problem], repeats: int) -> Floats:
    """(problems, repeats) errors of the mean. Problems of one dimension share their designs."""
    rng, designs, found = np.random.default_rng(0), {}, []
    for problem in problems:
        if problem.d not in designs:
            designs[problem.d] = np.vstack([method(problem.d, rng) for _ in range(repeats)])
        y = problem.evaluate(designs[problem.d], rng).reshape(repeats, -1)
        found.append(np.nanmean(y, axis=1) - problem.mean)
    return np.array(found)


def rms(values: Floats) -> Floats:
    return np.sqrt(np.mean(values**2, axis=1))


def fresh(n: int, problems: Iterable[Problem]) -> Floats:
    return rms(errors(lambda d, rng: latin_hypercube(n, d, rng=rng), problems, 1000))


def six_problems() -> None:
    methods: dict[str, tuple[Method, int]] = {
        "Monte Carlo": (lambda d, rng: rng.random((1000, d)), 200),
        "The thesis's eLHS-F": (lambda d, rng: grown(d, BY_FIFTY, rng, **THESIS), 60),
        "Balanced": (lambda d, rng: grown(d, BY_FIFTY, rng, criterion=None), 200),
        "Scrambled Sobol', 1,024": (lambda d, rng: qmc.Sobol(d, rng=rng).random(1024), 200),
        "Balanced and paired (default)": (lambda d, rng: grown(d, BY_FIFTY, rng), 100),
    }
    unit, rows = fresh(1000, SIX.values()), []
    for name, (method, repeats) in methods.items():
        found = errors(method, SIX.values(), repeats)
        rows.append([name, repeats, *(f"{x:.3f}" for x in rms(found) / unit)])
    bias = found.mean(axis=1) / found.std(axis=1)
    rows.append(["The default's bias / its standard deviation", "", *(f"{x:+.1f}" for x in bias)])
    title = "RMSE of the mean after growing 100 → 1,000 by 50, over a fresh Latin hypercube's"
    print_table(title, ["Design", "Repeats", *SIX], rows)


def more_problems(n: int = 472, repeats: int = 60) -> None:
    found = errors(lambda d, rng: grown(d, campaign_sizes(n), rng), MORE.values(), repeats)
    ratios = rms(found) / fresh(n, MORE.values())
    rows = (
        [problem.name, problem.d, problem.kind, f"{ratio:.2f}", f"{e.mean() / e.std():+.1f}"]
        for problem, ratio, e in zip(MORE.values(), ratios, found, strict=True)
    )
    header = ["Problem", "Inputs", "Kind", "RMSE / fresh LHS", "Bias / standard deviation"]
    print_table(f"The default, grown 64 → {n} by 1.25×, {repeats} repeats", header, rows)


def criteria(n: int = 200, repeats: int = 12) -> None:
    names = ["thesis", "lognormal", "borehole", "sobol-g", "maximum", "peak"]
    problems = [PROBLEMS[name] for name in names]
    unit, rows = fresh(n, problems), []
    for name in ("discrepancy", "maximin", "phi_p", "maxpro"):
        found = errors(
            lambda d, rng, name=name: grown(d, [n // 2, n], rng, criterion=name),
            problems,
            repeats,
        )
        rows.append([name, *(f"{x:+.2f}" for x in found.mean(axis=1) / unit)])
    title = f"Bias of the mean by criterion at {n} points, over a fresh Latin hypercube's RMSE"
    print_table(f"{title}, {repeats} repeats", ["Criterion", *names], rows)


if __name__ == "__main__":
    six_problems()
    more_problems()
    criteria()
