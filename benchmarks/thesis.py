"""Experiments I to III of the eLHS thesis, and our default: `python -m benchmarks.thesis`.

eLHS expands the first design once to each size, and eLHS-F expands the last one again; both take
random vacancies and the best of 10 throws by maximin. As in the thesis, the LHS and Sobol' designs
of Experiments I and II grow by random points.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.stats import qmc

from benchmarks.measuring import THESIS, grow, grown, print_table
from benchmarks.problems import SIX
from kernels.arrays import Floats
from kernels.design.criteria import min_distance
from kernels.design.hypercube import latin_hypercube
from kernels.design.strata import grade


def designs(
    first: int, step: int, shown: Sequence[int], d: int, rng: np.random.Generator, *, afresh: bool
) -> dict[str, list[Floats]]:
    """Each method's design at the sizes `shown`. `afresh`: a new LHS, and more of Sobol'."""
    start, last = latin_hypercube(first, d, rng=rng), shown[-1]
    sizes = range(first + step, last + 1, step)
    sobol = qmc.Sobol(d, rng=rng).random_base2((last - 1).bit_length())
    random = rng.random((last, d))

    def padded(points: Floats) -> list[Floats]:
        return [np.vstack([points[:first], random[first:n]]) for n in shown]

    return {
        "eLHS": [next(grow(start, [n], rng, **THESIS)) for n in shown],
        "eLHS-F": [x for x in grow(start, sizes, rng, **THESIS) if len(x) in shown],
        "LHS": [latin_hypercube(n, d, rng=rng) for n in shown] if afresh else padded(start),
        "Sobol'": [sobol[:n] for n in shown] if afresh else padded(sobol),
        "Monte Carlo": padded(random),
        "Our default": [x for x in grow(grown(d, [first], rng), sizes, rng) if len(x) in shown],
    }


def report(
    title: str,
    repeats: list[dict[str, list[Floats]]],
    measure: Callable[[Floats], float],
    form: str,
) -> None:
    """A table of `measure`, averaged over the repeats."""
    means = {
        name: np.mean([list(map(measure, repeat[name])) for repeat in repeats], axis=0)
        for name in repeats[0]
    }
    rows = ([name, *(format(x, form) for x in row)] for name, row in means.items())
    print_table(title, ["Points", *(f"{len(x):,}" for x in repeats[0]["eLHS"])], rows)


def main() -> None:
    rng = np.random.default_rng(0)
    for d in (2, 5, 100):
        repeats = [designs(500, 5, [505, 625, 750, 1000, 1500], d, rng, afresh=False)]
        report(f"Experiment I: grade, from 500 × {d} in steps of 5", repeats, grade, ".3f")

    repeats = [designs(100, 50, [150, 250, 500, 1000], 3, rng, afresh=False) for _ in range(10)]
    setting = "from 100 × 3 in steps of 50, mean of 10"
    report(f"Experiment II: minimum distance, {setting}", repeats, min_distance, ".4f")
    report(
        f"Experiment II: L2-star discrepancy, {setting}",
        repeats,
        lambda x: qmc.discrepancy(x, method="L2-star"),
        ".4f",
    )

    shown, problem = [200, 500, 1000, 2000, 5000, 10_000], SIX["thesis"]
    report(
        f"Experiment III: absolute error of the integral, {setting}",
        [designs(100, 50, shown, 3, rng, afresh=True) for _ in range(10)],
        lambda x: abs(problem.evaluate(x).mean() - problem.mean),
        ".1e",
    )


if __name__ == "__main__":
    main()
