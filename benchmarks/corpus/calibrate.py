"""Fit the constants of workflows/estimation/interval.py on the tuning part.

python -m benchmarks.corpus.calibrate [--problems 30]

What the estimator finds at each size is cached, so a second call only repeats the fit.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.corpus.cases import LEVELS, SMALL_STAGES, Case, cached, results_folder, tuning_cases
from benchmarks.measuring import print_table
from workflows.estimation.assessment import assessment_of
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import reproducible
from workflows.estimation.interval import SIGN_FREEDOM, Signs, half_width, student
from workflows.settings import Goal

# Above the nominal 95%, as a campaign stops at the first narrow interval, and as no family may
# fall far below the average.
COVERAGE = 0.975
STATISTIC_COVERAGE = 0.96
FACTORS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.15, 1.3, 1.5, 1.75, 2, 2.5, 3])

Record = dict[str, Any]


def sizes_of(case: Case) -> list[int]:
    """Each problem takes a few sizes in turn, as the large ones are costly."""
    k = case.number
    large = [[381], [], [595], [], [305], [], [1162], []][k % 8]
    return [(12, 15, 19)[k % 3], (24, 30, 38, 48)[k % 4], 64, (80, 100, 125)[k % 3],
            (156, 195, 244)[k % 3], *large]  # fmt: skip


def records_of(case: Case) -> list[Record]:
    samples = [*case.samples(0, SMALL_STAGES), *case.samples(0)]
    with reproducible():
        return [
            assessment_of(sample, Goal()).each(partial(_record, case), 2**12)["y"]
            for sample in samples
            if len(sample.points) in sizes_of(case)
        ]


def _record(case: Case, _: str, figures: Figures) -> Record:
    """The mean's error and evidence, and for each other statistic the factors that cover it."""
    truth = {name: x / figures.scale for name, x in case.truth.items()}
    record = {"family": case.family, "points": figures.design.points, "failure": figures.failure}
    if (law := figures.law) is None:
        return record
    value, evidence = figures.integral
    record |= {
        "error": abs(value - truth["mean"][0]),
        "reference_error": case.slack("mean") / figures.scale,
        "std": truth["std"][0],
        "evidence": evidence,
        "doubt": figures.estimate().doubt,
    }
    if len(law.y) < 24:
        return record

    def covers(interval: tuple[float, float] | None, exact: np.ndarray) -> float:
        return (
            interval[0] - 2 * exact[1] <= exact[0] <= interval[1] + 2 * exact[1]
            if interval
            else np.nan
        )

    threshold, exceedance = truth["threshold"][0], case.truth["exceedance"]
    record["variance"] = law.variance, truth["std"]
    record["probability"] = [
        [covers(law.quantile(level, f).interval, truth[f"quantile {level}"]) for f in FACTORS]
        for level in LEVELS
    ]
    if (law.y > threshold).any():
        record["probability"].append(
            [covers(law.probability(threshold, True, f).interval, exceedance) for f in FACTORS]
        )
    return record


def fit_weights(records: list[Record]) -> Signs:
    """Quantile regression of the logarithm of the error on that of the half-width."""
    errors = np.log([record["error"] + 1e-300 for record in records])
    found = [record["evidence"] for record in records]
    least = np.array([half_width(e, 0.95, Signs(0, 0, 0, 0, 0)) for e in found])
    signs = student(SIGN_FREEDOM, 0.95) * np.array([e.signs for e in found])

    def loss(weights: np.ndarray) -> float:
        over = errors - np.log(least**2 + signs**2 @ weights**2) / 2
        # The pinball loss, with its corner rounded. An error of over e² half-widths comes from
        # what no run has met, which no weight can mend.
        return np.mean(0.1 * np.logaddexp(0, np.minimum(over, 2) / 0.1) - (1 - COVERAGE) * over)

    start = np.full(len(Signs._fields), 0.5)
    best = optimize.minimize(loss, start, bounds=[(0, 20)] * len(start), tol=1e-10).x
    return Signs(*best.round(2).tolist())


def variance_factor(records: list[Record], weights: Signs) -> float:
    covered = []
    for (variance, evidence), (std, error) in (r["variance"] for r in records if "variance" in r):
        if variance > 0:
            miss = 2 * abs(np.log(np.sqrt(variance) / std)) - 4 * error / std
            covered.append(miss <= FACTORS * half_width(evidence, 0.95, weights) / variance)
    return _least_factor(covered)


def probability_factor(records: list[Record]) -> float:
    return _least_factor([row for record in records for row in record.get("probability", [])])


def _least_factor(covered: list[Any]) -> float:
    """Never below 1, which is what pure noise needs."""
    shares = np.nanmean(np.array(covered, float), axis=0)
    return max(1.0, float(FACTORS[np.argmax(shares >= STATISTIC_COVERAGE)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=30, help="in each family")
    cases = tuning_cases(parser.parse_args().problems)
    campaigns = [cached(results_folder("tuning"), str(c), partial(records_of, c)) for c in cases]
    records = [record for campaign in campaigns for record in campaign if "evidence" in record]
    # An error counts only where the reference answer is good enough to measure it.
    resolved = [
        r for r in records if r["evidence"].standard_error > r["reference_error"] + 1e-6 * r["std"]
    ]
    weights = fit_weights(resolved)
    print(f"From {len(resolved):,} estimates of {len(cases)} problems:\nWEIGHTS = {weights}")
    print(f"VARIANCE_FACTOR = {variance_factor(records, weights)}")
    print(f"PROBABILITY_FACTOR = {probability_factor(records)}\n")

    def row(family: str) -> list[str]:
        own = [r for r in resolved if family in (r["family"], "All")]
        shares = [
            np.mean(
                [
                    r["error"] <= half_width(r["evidence"], level, weights)
                    for r in own
                    if (r["points"] >= 64) == large
                ]
            )
            for large, level in [(False, 0.95), (True, 0.8), (True, 0.95), (True, 0.99)]
        ]
        return [family, *(f"{share:.1%}" for share in shares)]

    header = ["Family", "95%, under 64 runs", "80%, from 64 runs", "95%", "99%"]
    families = dict.fromkeys([*(record["family"] for record in resolved), "All"])
    print_table("Coverage on the tuning part, by confidence level", header, map(row, families))


if __name__ == "__main__":
    main()
