"""Fit the constants of workflows/estimation/interval.py on the tuning part.

python -m benchmarks.corpus.calibrate [--problems 40]

What the estimator finds at each size is cached, so a second call only repeats the fit.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.corpus.cases import (
    LEVELS,
    SMALL_STAGES,
    STAGES,
    Case,
    cached,
    results_folder,
    tuning_cases,
)
from benchmarks.measuring import print_table
from workflows.estimation.assessment import assessment_of
from workflows.estimation.figures import Figures
from workflows.estimation.fitting import reproducible
from workflows.estimation.goal import Goal
from workflows.estimation.interval import TERM_FREEDOM, ErrorTerms, half_width, student
from workflows.estimation.plain import Figure
from workflows.estimation.statistics.mean import Mean

# Above the nominal 95%, as a campaign stops at the first narrow interval, and as no family may
# fall far below the average.
COVERAGE = 0.975
STATISTIC_COVERAGE = 0.96
CORNER = 0.03  # How far the loss is rounded. More would raise the coverage above that aim.
FACTORS = np.array([1, 1.15, 1.3, 1.5, 1.75, 2, 2.5, 3])  # from 1, which pure noise needs
SHARES = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1])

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


def _record(case: Case, name: str, figures: Figures) -> Record:
    """The error of the mean and the evidence of it, and the same for the variance."""
    truth = {name: x / figures.scale for name, x in case.truth.items()}
    record = {"family": case.family, "points": figures.design.points, "failure": figures.failure}
    if (distribution := figures.distribution) is None:
        return record
    value, evidence = figures.integral
    record |= {
        "error": abs(value - truth["mean"][0]),
        "reference_error": case.slack("mean") / figures.scale,
        "std": truth["std"][0],
        "evidence": evidence,
        "doubt": bool(Mean(name).estimate(figures).doubt),
    }
    if len(distribution.y) >= 24:
        record["variance"] = distribution.variance, truth["std"]
    return record


def probability_coverage(case: Case) -> list[list[float]]:
    """For each quantile and the exceedance at one size: whether each of `SHARES` covers it."""
    size = (30, 64, 64, 100, 156, 244)[case.number % 6]
    samples = case.samples(0, SMALL_STAGES if size < STAGES[0] else STAGES)
    sample = next(sample for sample in samples if len(sample.points) == size)

    def covers(figure: Figure, statistic: str, unit: float) -> float:
        if figure.interval is None:
            return np.nan
        low, high = np.multiply(figure.interval, unit)
        return (
            low - case.slack(statistic) <= case.truth[statistic][0] <= high + case.slack(statistic)
        )

    def rows(_: str, figures: Figures) -> list[list[float]]:
        distribution, unit = figures.distribution, figures.scale
        if distribution is None:
            return []
        found = [
            [covers(distribution.quantile(q, s), f"quantile {q}", unit) for s in SHARES]
            for q in LEVELS
        ]
        if (distribution.y > (threshold := case.truth["threshold"][0] / unit)).any():
            found.append(
                [
                    covers(distribution.probability(threshold, True, s), "exceedance", 1)
                    for s in SHARES
                ]
            )
        return found

    with reproducible():
        return assessment_of(sample, Goal()).each(rows, 2**14)["y"]


def fit_weights(records: list[Record]) -> ErrorTerms:
    """Quantile regression of the logarithm of the error on that of the half-width."""
    errors = np.log([record["error"] + 1e-300 for record in records])
    found = [record["evidence"] for record in records]
    least = np.array([half_width(e, 0.95, ErrorTerms(0, 0, 0, 0, 0)) for e in found])
    terms = student(TERM_FREEDOM, 0.95) * np.array([e.terms for e in found])

    def loss(weights: np.ndarray) -> float:
        over = errors - np.log(least**2 + terms**2 @ weights**2) / 2
        # The pinball loss, with its corner rounded. An error of over e² half-widths comes from
        # what no run has met, which no weight can mend.
        return np.mean(
            CORNER * np.logaddexp(0, np.minimum(over, 2) / CORNER) - (1 - COVERAGE) * over
        )

    start = np.full(len(ErrorTerms._fields), 0.5)
    best = optimize.minimize(loss, start, bounds=[(0, 20)] * len(start), tol=1e-10).x
    return ErrorTerms(*best.round(2).tolist())


def variance_factor(records: list[Record], weights: ErrorTerms) -> float:
    covered = []
    for (variance, evidence), (std, error) in (r["variance"] for r in records if "variance" in r):
        if variance > 0:
            miss = 2 * abs(np.log(np.sqrt(variance) / std)) - 4 * error / std
            covered.append(miss <= FACTORS * half_width(evidence, 0.95, weights) / variance)
    return _least(FACTORS, covered)


def net_share(cases: list[Case]) -> float:
    folder = results_folder("probabilities")
    found = (cached(folder, str(case), partial(probability_coverage, case)) for case in cases)
    return _least(SHARES, [row for rows in found for row in rows])


def _least(options: np.ndarray, covered: list[Any]) -> float:
    enough = np.nanmean(np.array(covered, float), axis=0) >= STATISTIC_COVERAGE
    return float(options[enough.argmax() if enough.any() else -1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=40, help="in each family")
    cases = tuning_cases(parser.parse_args().problems)
    # No weight can mend a pole that the runs do not show. Poles have an allowance of their own.
    cases = [case for case in cases if case.family != "weak pole"]
    campaigns = [cached(results_folder("tuning"), str(c), partial(records_of, c)) for c in cases]
    records = [record for campaign in campaigns for record in campaign if "evidence" in record]
    # An error counts only where a campaign could stop, and the reference answer can measure it.
    resolved = [
        r
        for r in records
        if not r["doubt"] and r["evidence"].standard_error > r["reference_error"] + 1e-6 * r["std"]
    ]
    weights = fit_weights(resolved)
    print(f"From {len(resolved):,} estimates of {len(cases)} problems:\nWEIGHTS = {weights}")
    print(f"VARIANCE_FACTOR = {variance_factor(records, weights)}")
    print(f"NET_SHARE = {net_share(cases)}\n")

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
