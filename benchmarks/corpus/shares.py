"""How often the intervals of group indices, Shapley effects and shares under noise hold.

python -m benchmarks.corpus.shares [--problems 1] [--tuning]
"""

import argparse
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from benchmarks.corpus.cases import TEST_OFFSET, cached, results_folder
from benchmarks.corpus.families import FAMILIES
from benchmarks.corpus.share_cases import MODELS, SCRAMBLES, SETTINGS, ShareCase
from benchmarks.measuring import print_table
from workflows.estimation.assessment import assessment_of
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.estimation.prediction import predict
from workflows.space import Floats

KINDS = (
    "Group, first order",
    "Group, total",
    "Shapley",
    "First order, poor fit",
    "Unexplained",
    "Noise alone",
)
FRESH_RUNS = 8192  # that measure what the fit leaves unexplained


def estimated(case: ShareCase) -> tuple[dict[str, Any], Floats]:
    """The summary's entry, and the unexplained share in each of several parts of fresh runs."""
    sample, rng = case.sample(), np.random.default_rng(0)
    goal = Goal(groups={name: [f"x{j}" for j in axes] for name, axes in case.groups.items()})
    found = describe(sample, goal, [], {})["y[0]"]["sensitivity"]
    points = rng.random((FRESH_RUNS, sample.space.d))
    y = case.observe(points, rng)
    fit = predict(assessment_of(sample, goal), sample.space.to_numbers(points))["y[0]"].values
    squares = np.nanmean(((y - fit) ** 2).reshape(SCRAMBLES, -1), axis=1)
    return found, np.minimum(squares / np.nanvar(y), 1)[None]


def judged(case: ShareCase) -> dict[str, Floats]:
    """For each kind that is given: a column for each interval.

    The rows say whether it holds within the reference's own error, whether it holds the reference
    itself, and what its half-width is.
    """
    found, unexplained = cached(results_folder("shares"), str(case), partial(estimated, case))
    groups, subsets = found["groups"] or defaultdict(dict), list(case.groups.values())
    singles = [(j,) for j in range(case.space.d)]
    poor = found["shapley_withheld"] and "poor" in found["shapley_withheld"]
    noise = found["unexplained_interval"]
    pairs = [
        (groups["first_order_interval"], case.first_order(subsets)),
        (groups["total_interval"], case.total(subsets)),
        (found["shapley_interval"], case.shapley()),
        (
            poor and (found["first_order_interval"] or found["correlation_ratio_interval"]),
            case.first_order(singles),
        ),
        (noise and {"": noise}, unexplained),
        (case.noise_share and noise and {"": noise}, np.full((1, SCRAMBLES), case.noise_share)),
    ]
    results = {}
    for kind, (intervals, truths) in zip(KINDS, pairs, strict=True):
        # With a failing region, the Sobol' indices of the whole range have no reference.
        if intervals and not (case.setting == "failing region" and kind.startswith("Group")):
            low, high = np.array(list(intervals.values())[: len(truths)]).T
            # The reference for a share near 0 can come out negative, which no share is.
            truth = truths.mean(1).clip(0, 1)
            slack = 2 * truths.std(1, ddof=1) / SCRAMBLES**0.5 + 1e-7
            holds = (low - slack <= truth) & (truth <= high + slack)
            results[kind] = np.array([holds, (low <= truth) & (truth <= high), (high - low) / 2])
    return results


def cell(results: list[Floats]) -> str:
    return f"{np.hstack(results)[0].mean():.1%} ({len(results)})" if results else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=1, help="in each family and setting")
    parser.add_argument("--tuning", action="store_true", help="in place of the published part")
    arguments = parser.parse_args()
    first = 0 if arguments.tuning else TEST_OFFSET
    cases = [
        ShareCase(setting, family, first + number)
        for setting in SETTINGS
        for family in MODELS
        for number in range(arguments.problems)
        if not (arguments.tuning and FAMILIES[family].held_out)
    ]
    results = {case: judged(case) for case in cases}

    def of(name: str, kind: str) -> list[Floats]:
        chosen = (case for case in cases if name in (case.setting, case.family, "**All**"))
        return [results[case][kind] for case in chosen if kind in results[case]]

    title = f"Coverage on {len(cases)} problems, and in brackets the problems that got the figure"
    rows = [[name, *(cell(of(name, kind)) for kind in KINDS)] for name in (*SETTINGS, "**All**")]
    every = [np.hstack(of("**All**", kind)) for kind in KINDS]
    rows.append(["All, taking the reference as exact", *(f"{x[1].mean():.1%}" for x in every)])
    rows.append(["Median half-width", *(f"{np.median(x[2]):.3f}" for x in every)])
    print_table(title, ["Inputs", *KINDS], rows)
    rows = [[name, *(cell(of(name, kind)) for kind in KINDS)] for name in MODELS]
    print_table("The same by family", ["Family", *KINDS], rows)


if __name__ == "__main__":
    main()
