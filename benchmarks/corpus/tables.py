"""`analyze` on tables of the corpus's problems: fair ones, and ones of other designs.

python -m benchmarks.corpus.tables [--problems 5] [--unfair-problems 1] [--tuning]

Each problem gets one table of each kind. Its size is 40, 100 or 250 rows, in turn.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special, stats
from scipy.stats import qmc

import orchestrator
from benchmarks.corpus.cases import (
    LEVELS,
    Case,
    cached,
    published_cases,
    results_folder,
    tuning_cases,
)
from benchmarks.corpus.means import Tally, merged, share
from benchmarks.corpus.statistics import MAX_INPUTS, figures, reference_indices
from benchmarks.measuring import print_table
from workflows.space import Floats

SIZES = 40, 100, 250
FIGURES = "mean", "std", "quantile", "exceedance", "sobol", "plain mean", "histogram"
Kind = Callable[[int, int, Generator], Floats]  # n points in the unit cube of d dimensions


def factorial(n: int, d: int, rng: Generator) -> Floats:
    """A full grid, or with many parameters a random part of one with three levels."""
    count = max(3, round(n ** (1 / d)))
    levels = np.linspace(0.02, 0.98, count)
    if count**d > 2 * n:
        return np.unique(rng.choice(levels, (n, d)), axis=0)
    return np.stack(np.meshgrid(*[levels] * d), -1).reshape(-1, d)


def clustered(n: int, d: int, rng: Generator) -> Floats:
    centres = rng.normal(size=(8, d))
    return special.ndtr(0.95 * centres[rng.integers(8, size=n)] + 0.3 * rng.normal(size=(n, d)))


def one_at_a_time(n: int, d: int, rng: Generator) -> Floats:
    return np.where(np.arange(n)[:, None] % d == np.arange(d), rng.random((n, d)), 0.5)


def other_scores(n: int, d: int, rng: Generator, scale: float = 1, shift: float = 0) -> Floats:
    """Every parameter's normal score is stretched or shifted."""
    return special.ndtr(shift + scale * rng.normal(size=(n, d)))


def correlated(n: int, d: int, rng: Generator) -> Floats:
    z = rng.normal(size=(n, d))
    z[:, -1] = 0.6 * z[:, 0] + 0.8 * z[:, -1] if d > 1 else z[:, 0]
    return special.ndtr(z)


FAIR: dict[str, Kind] = {
    "Random": lambda n, d, rng: rng.random((n, d)),
    "Sobol'": lambda n, d, rng: qmc.Sobol(d, rng=rng).random_base2(n.bit_length())[:n],
    "Latin hypercube": lambda n, d, rng: qmc.LatinHypercube(d, rng=rng).random(n),
}
UNFAIR: dict[str, Kind] = {
    "Factorial": factorial,
    "8 clusters": clustered,
    "One at a time": one_at_a_time,
    "Narrower, × 0.75": partial(other_scores, scale=0.75),
    "Narrower, × 0.9": partial(other_scores, scale=0.9),
    "Wider, × 1.3": partial(other_scores, scale=1.3),
    "Shifted by 0.4": partial(other_scores, shift=0.4),
    "Shifted by 0.15": partial(other_scores, shift=0.15),
    "A correlation of 0.6": correlated,
}


def analysed(case: Case, kind: str) -> tuple[dict[str, Any], Floats]:
    """The summary, and the values that the report's histogram shows."""
    space, rng = case.space, np.random.default_rng(zlib.crc32(f"{case} {kind}".encode()))
    n = SIZES[(case.number + zlib.crc32(case.family.encode())) % len(SIZES)]
    points = (FAIR | UNFAIR)[kind](n, space.d, rng)
    campaign = {
        "parameters": {parameter.name: parameter.distribution for parameter in space.parameters},
        "correlations": [list(entry) for entry in space.correlations],
        "statistics": {"quantiles": LEVELS, "exceedance": {"y": [case.truth["threshold"][0]]}},
    }
    result = orchestrator.analyze(
        campaign, space.to_physical(points) | {"y": case.evaluate(points)}
    )
    return result.summary, result.runs["y"][np.isfinite(result.runs["y"])]


def tally(case: Case, kind: str) -> Tally:
    """For each figure that is given with no warning against it, whether it holds."""
    name = f"{case}-{zlib.crc32(kind.encode())}"
    summary, shown = cached(results_folder("tables"), name, partial(analysed, case, kind))
    codes, output = {notice["code"] for notice in summary["notices"]}, summary["outputs"]["y"]
    if codes & {"fit_failed", "statistics_failed"}:
        raise RuntimeError(f"{case}, {kind}: {summary['warnings']}")
    found: Tally = defaultdict(list)
    found["said"].append("table_not_fair" in codes)
    found["thinned"].append("table_thinned" in codes)
    if "table_not_fair" in codes:
        return found
    pairs = {"mean": (output["estimate"], output["interval"]), **figures(output)}
    held = defaultdict(list)
    for statistic, (_, ends) in pairs.items():
        truth, slack = case.truth[statistic][0], case.slack(statistic)
        if ends:
            held[statistic.split()[0]].append(ends[0] - slack <= truth <= ends[1] + slack)
    found.update({figure: [np.mean(marks)] for figure, marks in held.items()})
    # These two have no interval. They hold if they are as close as 95% of random samples are.
    error = abs(output["mean"] - case.truth["mean"][0])
    found["plain mean"].append(error <= 1.96 * case.truth["std"][0] / len(shown) ** 0.5)
    reference = cached("quantiles", str(case), lambda: np.sort(case.reference_values()[0])[8::16])
    found["histogram"].append(stats.ks_2samp(shown, reference, method="asymp").pvalue > 0.05)
    indices = output["sensitivity"]
    if indices["total"] and case.space.d <= MAX_INPUTS and not case.family.startswith("failing"):
        truth, error = cached("indices", str(case), partial(reference_indices, case))
        ends = np.array(
            [[*indices[f"{key}_interval"].values()] for key in ("first_order", "total")]
        )
        slack = 2 * error + 1e-7
        found["sobol"].append(
            np.mean((ends[..., 0] - slack <= truth) & (truth <= ends[..., 1] + slack))
        )
    return found


def silent_misses(found: Tally, figure: str) -> str:
    """As a share of all tables."""
    misses = len(found[figure]) - sum(found[figure])
    return f"{misses / len(found['said']):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5, help="in each family")
    parser.add_argument("--unfair-problems", type=int, default=1, help="in each family")
    parser.add_argument("--tuning", action="store_true", help="in place of the published part")
    arguments = parser.parse_args()
    cases_of = tuning_cases if arguments.tuning else published_cases
    for title, kinds, cases, cell in [
        ("Figures that hold", FAIR, cases_of(arguments.problems), lambda t, f: share(t[f])),
        ("Silent misses", UNFAIR, cases_of(arguments.unfair_problems), silent_misses),
    ]:
        groups = {kind: merged(tally(case, kind) for case in cases) for kind in kinds if cases}
        groups["**All**"] = merged(groups.values())
        rows = (
            [kind, share(t["said"]), share(t["thinned"]), *(cell(t, figure) for figure in FIGURES)]
            for kind, t in groups.items()
            if cases
        )
        print_table(
            f"{title}: {len(cases)} problems",
            ["Table", "No fair sample", "Thinned", *FIGURES],
            rows,
        )


if __name__ == "__main__":
    main()
