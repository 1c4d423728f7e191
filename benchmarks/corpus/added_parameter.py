"""What 64 earlier runs are worth once a parameter has been added, which they all had at its median.

python -m benchmarks.corpus.added_parameter [--problems 5] [--tuning]

Each estimate is made with and without those runs informing its fits.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import qmc

from benchmarks.corpus.cases import Case, cached, published_cases, results_folder, tuning_cases
from benchmarks.corpus.means import Tally, merged, ratio, share
from benchmarks.measuring import print_table
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.sample import Focused

EARLIER_RUNS = 64
SIZES = 24, 64, 156
LEAST_WIDTH = 0.005  # standard deviations; an exact fit must not rule a geometric mean


def estimates(case: Case) -> list[tuple[Estimate, Estimate]]:
    """At each size, the estimate without the earlier runs and with them."""
    space, rng = case.space, np.random.default_rng(case.number)
    u = space.correlate(qmc.LatinHypercube(space.d, rng=rng).random(EARLIER_RUNS))
    u[:, rng.integers(space.d)] = 0.5
    points = space.uncorrelate(u)
    values = case.evaluate(points)
    points, values = points[np.isfinite(values)], values[np.isfinite(values), None]
    earlier = Focused(points, values, np.zeros(len(points), bool), imported=len(points))
    return [
        (assess(sample, Goal())["y"], assess(replace(sample, focused=earlier), Goal())["y"])
        for sample in case.samples(0, SIZES)
    ]


def tally(case: Case) -> Tally:
    found: Tally = defaultdict(list)
    mean, std = case.truth["mean"][0], case.truth["std"][0]
    pairs = cached(results_folder("added-parameter"), str(case), partial(estimates, case))
    for n, pair in zip(SIZES, pairs, strict=True):
        if all(estimate.interval for estimate in pair):
            for key, estimate in zip(("without", "with"), pair, strict=True):
                error = abs(estimate.estimate - mean)
                found[f"{key} {n}"].append(error <= estimate.half_width + case.slack("mean"))
            without, informed = (max(e.half_width, LEAST_WIDTH * std) for e in pair)
            found[f"width {n}"].append(informed / without)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5, help="in each family")
    parser.add_argument("--tuning", action="store_true", help="in place of the published part")
    arguments = parser.parse_args()
    cases = (tuning_cases if arguments.tuning else published_cases)(arguments.problems)
    cases = [case for case in cases if case.space.d > 1]
    found = merged(map(tally, cases))
    print_table(
        f"A parameter was added: {len(cases)} problems",
        ["Runs", "Width with / without", "Holds without", "Holds with"],
        (
            [n, ratio(found[f"width {n}"]), share(found[f"without {n}"]), share(found[f"with {n}"])]
            for n in SIZES
        ),
    )


if __name__ == "__main__":
    main()
