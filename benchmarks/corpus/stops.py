"""The standard deviation where campaigns stop, and the figures that carry no tolerance.

python -m benchmarks.corpus.stops [--problems 10] [--seeds 8]
"""

import argparse
from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.corpus.cases import STAGES, Case, cached, chosen_cases, results_folder
from benchmarks.corpus.families import FAMILIES
from benchmarks.corpus.means import Tally, merged, share
from benchmarks.measuring import print_table
from workflows.estimation.assessment import assessment_of
from workflows.estimation.estimate import Estimate
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import reproducible
from workflows.estimation.goal import Goal
from workflows.estimation.statistics.probability import Above
from workflows.estimation.statistics.quantile import Quantile
from workflows.estimation.statistics.standard_deviation import StandardDeviation

TOLERANCES = 0.1, 0.05, 0.02  # of the standard deviation, relative
LEVELS = 0.9, 0.95, 0.99
SIZES = STAGES[:11]
NODES = 2**12


def references(case: Case) -> dict[float, tuple[float, float, float, float]]:
    """For each level: the quantile and its slack, and the same for the probability above it."""
    samples, found = case.reference_values(), {}
    for level in LEVELS:
        quantiles = [np.quantile(y, level, method="inverted_cdf") for y in samples]
        t = float(np.quantile(np.concatenate(samples), level, method="inverted_cdf"))
        shares = [np.mean(y > t) for y in samples]
        slack = np.std(quantiles, ddof=1) + 1e-7 * case.truth["std"][0]
        found[level] = t, slack, np.mean(shares), np.std(shares, ddof=1) + 1e-7
    return found


def stages_of(case: Case, seed: int, limits: dict[float, float]) -> list[dict[str, Estimate]]:
    """Until the tightest tolerance is met."""

    def estimates(name: str, figures: Figures) -> dict[str, Estimate]:
        found = {"std": StandardDeviation(name).estimate(figures)}
        for level, t in limits.items():
            found[f"quantile {level}"] = Quantile(name, level).estimate(figures)
            found[f"probability {level}"] = Above(name, t).estimate(figures)
        return found

    stages = []
    for sample in case.samples(seed, SIZES):
        with reproducible():
            stages.append(assessment_of(sample, Goal()).each(estimates, NODES)["y"])
        if meets(stages[-1]["std"], min(TOLERANCES)):
            break
    return stages


def meets(found: Estimate, rtol: float) -> bool:
    return not found.doubt and found.half_width <= rtol * found.estimate


def holds(found: Estimate, truth: float, slack: float) -> bool:
    return bool(found.interval and found.interval[0] - slack <= truth <= found.interval[1] + slack)


def tally(case: Case, seed: int) -> Tally:
    known = cached("tails", str(case), partial(references, case))
    limits = {level: found[0] for level, found in known.items()}
    stages = cached(
        results_folder("stops"), f"{case}-{seed}", partial(stages_of, case, seed, limits)
    )
    found: Tally = defaultdict(list)
    std = case.truth["std"][0]
    for rtol in TOLERANCES:
        if end := next((s["std"] for s in stages if meets(s["std"], rtol)), None):
            found["within"].append(abs(end.estimate - std) <= rtol * std)
            found["holds"].append(holds(end, std, case.slack("std")))
    for stage in stages:
        for level, truths in known.items():
            for kind, truth in ("quantile", truths[:2]), ("probability", truths[2:]):
                if (estimate := stage[f"{kind} {level}"]).interval:
                    found[f"{kind} {level}"].append(holds(estimate, *truth))
    return found


def main() -> None:
    cases, seeds = chosen_cases(argparse.ArgumentParser(description=__doc__))
    tallies = [(case.family, tally(case, seed)) for case in cases for seed in range(seeds)]
    groups = {name: merged(t for f, t in tallies if f == name) for name in FAMILIES}
    groups["**All**"] = merged(t for _, t in tallies)
    tails = [f"{kind} {level}" for kind in ("quantile", "probability") for level in LEVELS]
    rows = (
        [name, len(t["within"]), *(share(t[key]) for key in ("within", "holds", *tails))]
        for name, t in groups.items()
        if t
    )
    header = ["Family", "Stops for std", "Within tolerance", "Within interval", *tails]
    print_table(f"{len(cases)} problems, {seeds} seeds; the tails over all stages", header, rows)


if __name__ == "__main__":
    main()
