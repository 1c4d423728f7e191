"""The mean on the published part of the corpus, judged where campaigns stop.

python -m benchmarks.corpus.means [--problems 10] [--seeds 8]

For the columns on QMCPy, first run benchmarks.corpus.peers with the same options.
"""

import argparse
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from scipy import stats

from benchmarks.corpus.campaigns import Stage, runs_to, stages_of, stop
from benchmarks.corpus.cases import CACHE, SMALL_STAGES, STAGES, TOLERANCES, Case, chosen_cases
from benchmarks.corpus.families import FAMILIES
from benchmarks.measuring import print_table
from workflows.estimation.stopping import runs_range

Tally = dict[str, list[float]]


def peer(name: str, case: Case, seed: int) -> dict | None:
    path = CACHE / name / f"{case}-{seed}.pickle"
    return pickle.loads(path.read_bytes()) if path.exists() else None


def tally(case: Case, seeds: int) -> Tally:
    found: Tally = defaultdict(list)
    (mean, _), std = case.truth["mean"], case.truth["std"][0]
    campaigns = [stages_of(case, seed) for seed in range(seeds)]
    for tolerance in TOLERANCES:
        target = tolerance * std
        for seed, stages in enumerate(campaigns):
            end, runs = stop(stages, target), runs_to(stages, target)
            found["stopped"].append(end is not None)
            if end:
                found["within"].append(abs(end.estimate - mean) <= target)
                found["covered"].append(
                    abs(end.estimate - mean) <= end.half_width + case.slack("mean")
                )
            _forecasts(stages, target, found)
            for rule in "QMCPy", "Bayesian":
                if qmcpy := peer(rule, case, seed):
                    theirs, estimate = qmcpy[tolerance]
                    if end or theirs <= STAGES[-1]:
                        found[f"over {rule}"].append(runs / theirs)
                        found[f"{rule} within"].append(abs(estimate - mean) <= target)
        ends = [end for stages in campaigns if (end := stop(stages, target))]
        half = np.mean([end.half_width for end in ends]) if len(ends) == seeds else 0
        if half > 2 * case.slack("mean"):  # Else the reference cannot measure the error.
            error = np.sqrt(np.mean([(end.estimate - mean) ** 2 for end in ends]))
            found["width"].append(half / (1.96 * error))
            if max(end.runs for end in ends) > STAGES[0]:  # Only then did the width cost runs.
                found["costly width"].append(found["width"][-1])
    _small_budget(case, seeds, found)
    return found


def _forecasts(stages: list[Stage], target: float, found: Tally) -> None:
    for stage in stages:
        if stage.runs > 244 or stage == stop(stages, target):
            return
        short = stage.half_width > target and not stage.doubt
        if short and (ends := runs_range(stage.runs, stage.half_width / target)):
            found["forecast"].append(ends[0] <= runs_to(stages, target) - stage.runs <= ends[1])


def _small_budget(case: Case, seeds: int, found: Tally) -> None:
    (mean, _), std = case.truth["mean"], case.truth["std"][0]
    for seed in range(seeds):
        stages = stages_of(case, seed, SMALL_STAGES)
        at_24 = next(stage for stage in stages if stage.runs == 24)
        if 0 < at_24.half_width < np.inf:
            error = abs(at_24.estimate - mean)
            found["covered at 24"].append(error <= at_24.half_width + case.slack("mean"))
            # A model that is fitted exactly must not pull the geometric mean to zero.
            half = max(at_24.half_width, min(TOLERANCES) * std)
            found["width at 24"].append(half / std)
        for tolerance in 0.2, 0.1, *TOLERANCES:
            if end := stop(stages, tolerance * std):
                found["small within"].append(abs(end.estimate - mean) <= tolerance * std)


def merged(tallies: Iterable[Tally]) -> Tally:
    whole: Tally = defaultdict(list)
    for part in tallies:
        for key, values in part.items():
            whole[key] += values
    return whole


def share(values: list[float]) -> str:
    return f"{np.mean(values):.1%}" if values else "–"


def ratio(values: list[float]) -> str:
    """The geometric mean."""
    finite = [x for x in values if 0 < x < np.inf]
    return f"{stats.gmean(finite):.2f}" if finite else "–"


Columns = dict[str, tuple[Callable[[list[float]], object], str]]
STOPS: Columns = {
    "Stopped": (sum, "stopped"),
    "Within tolerance": (share, "within"),
    "Within interval": (share, "covered"),
    "Width": (ratio, "width"),
    "Runs / QMCPy's": (ratio, "over QMCPy"),
    "QMCPy within tolerance": (share, "QMCPy within"),
    "Runs / its Bayesian rule's": (ratio, "over Bayesian"),
    "That rule within tolerance": (share, "Bayesian within"),
}
SMALL: Columns = {
    "Half-width / std at 24": (ratio, "width at 24"),
    "Within interval at 24": (share, "covered at 24"),
    "Stops by 48": (len, "small within"),
    "Within tolerance": (share, "small within"),
    "Forecasts": (len, "forecast"),
    "That held": (share, "forecast"),
}


def main() -> None:
    cases, seeds = chosen_cases(argparse.ArgumentParser(description=__doc__))
    tallies = {case: tally(case, seeds) for case in cases}
    groups = {
        name + " *" * family.held_out: merged(t for c, t in tallies.items() if c.family == name)
        for name, family in FAMILIES.items()
    }
    groups = {name: t for name, t in groups.items() if t} | {"**All**": merged(tallies.values())}
    title = f"Where campaigns stop: {len(cases)} problems, {seeds} seeds"
    for name, columns in (title, STOPS), ("Campaigns from 12 runs, and forecasts", SMALL):
        rows = ([group, *(f(t[key]) for f, key in columns.values())] for group, t in groups.items())
        print_table(name, ["Family", *columns], rows)
    whole = groups["**All**"]
    print(f"Where any seed took over 64 runs, the width is {ratio(whole['costly width'])}.")
    losses = [stats.gmean(t["over QMCPy"]) for t in tallies.values() if t["over QMCPy"]]
    if losses:
        fewer = sum(loss > 1 for loss in losses)
        print(
            f"QMCPy needs fewer runs on {fewer} of {len(losses)}; at most {max(losses):.2f} times."
        )


if __name__ == "__main__":
    main()
