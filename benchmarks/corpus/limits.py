"""Probabilities and quantiles on the limit states, judged where campaigns stop.

python -m benchmarks.corpus.limits probability|quantile|unfocused|peers [--problems 6] [--tuning]

`unfocused` has design.focus off, and takes the probabilities of 1% and more.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.corpus.cases import cached
from benchmarks.corpus.limit_campaigns import RTOL, question, stages_of
from benchmarks.corpus.limit_cases import TEST_PROBLEMS, LimitCase, published_limits, tuning_limits
from benchmarks.corpus.limit_families import LIMIT_FAMILIES
from benchmarks.measuring import print_table

MAX_REFERENCE_ERROR = 0.02  # A problem whose reference answer is less sure is left out.


class Outcome(NamedTuple):
    runs: float  # infinite without a stop
    error: float  # over the tolerance
    holds: bool  # whether the interval does


def ours(case: LimitCase, kind: str, focus: bool = True) -> Outcome:
    _, tolerance, truth = question(case, kind)
    last = stages_of(case, kind, focus)[-1]
    error, allowed = abs(last["estimate"] - truth), tolerance.half_width(truth)
    slack = 2 * case.truth.error / case.truth.probability / RTOL * allowed
    runs = last["runs"] if last["status"] == "converged" else np.inf
    return Outcome(runs, error / allowed, error <= last["half_width"] + slack)


def peer(name: str, case: LimitCase) -> Outcome:
    from benchmarks.corpus.limit_peers import PEERS

    runs, value = cached(f"limit-peers/{name}", str(case), partial(PEERS[name], case))
    error = abs(value / case.truth.probability - 1) / RTOL
    return Outcome(runs if np.isfinite(value) else np.inf, error, error <= 1)


def cells(outcomes: list[Outcome]) -> list[object]:
    runs, errors, holds = np.transpose(outcomes)
    ended = np.isfinite(runs)
    if not ended.any():
        return [len(runs), 0, "–", "–", "–", "–", "–"]
    within = f"{(errors[ended] <= 1).sum()} ({(errors[ended] <= 1).mean():.0%})"
    sizes = (f"{x:.2f}" for x in (np.median(errors[ended]), errors[ended].max()))
    median = f"{np.median(runs):,.0f}" if np.isfinite(np.median(runs)) else "–"
    return [len(runs), ended.sum(), within, f"{holds[ended].mean():.0%}", median, *sizes]


def table(title: str, cases: list[LimitCase], judge: Callable[[LimitCase], Outcome]) -> None:
    outcomes = {case: judge(case) for case in cases}

    def group(case: LimitCase) -> str:
        return LIMIT_FAMILIES[case.family].group if case.space.d <= 10 else "many"

    members = {
        name + " *" * family.held_out: [c for c in cases if c.family == name]
        for name, family in LIMIT_FAMILIES.items()
    }
    for name in "smooth", "regions", "rough":
        members[f"**{name}, up to 10 inputs**"] = [c for c in cases if group(c) == name]
    for level in sorted({case.level for case in cases}, reverse=True):
        members[f"smooth at {level:.0e}"] = [
            c for c in cases if group(c) == "smooth" and c.level == level
        ]
    members["**All**"] = cases
    header = ["Family", "Problems", "Stopped", "Within tolerance", "Within interval", "Median runs"]
    header += ["Median error / tolerance", "Largest"]
    rows = ([name, *cells([outcomes[c] for c in own])] for name, own in members.items() if own)
    print_table(title, header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["probability", "quantile", "unfocused", "peers"])
    parser.add_argument("--problems", type=int, default=TEST_PROBLEMS, help="in each family")
    parser.add_argument("--tuning", action="store_true", help="in place of the test part")
    arguments = parser.parse_args()
    cases = (tuning_limits if arguments.tuning else published_limits)(arguments.problems)
    cases = [c for c in cases if c.truth.error <= MAX_REFERENCE_ERROR * c.truth.probability]
    if arguments.what == "peers":
        import openturns

        from benchmarks.corpus.limit_peers import PEERS

        openturns.Log.Show(openturns.Log.NONE)
        openturns.TBB.Disable()
        for name in PEERS:
            table(name, cases, partial(peer, name))
    elif arguments.what == "unfocused":
        likely = [case for case in cases if case.level >= 0.01]
        table("Probabilities without focus", likely, partial(ours, kind="probability", focus=False))
    else:
        table(f"Each {arguments.what}", cases, partial(ours, kind=arguments.what))


if __name__ == "__main__":
    main()
