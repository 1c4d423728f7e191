"""The other statistics at 200 runs: their coverage, and OpenTURNS on the same runs.

python -m benchmarks.corpus.statistics [--problems 10] [--seeds 8]
"""

import argparse
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import openturns as ot
from scipy.stats import qmc

from benchmarks.corpus.cases import LEVELS, Case, cached, chosen_cases, results_folder
from benchmarks.corpus.families import FAMILIES
from benchmarks.corpus.means import Tally, merged, ratio, share
from benchmarks.measuring import print_table
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.sample import Sample
from workflows.space import Floats

RUNS = 200
SMOOTH = "smooth", "power law", "ODE", "PDE"
MAX_INPUTS = 12  # for the reference indices and for OpenTURNS, whose cost grows quickly
CHAOS_TERMS = 300  # candidates for OpenTURNS's sparse chaos
ERROR_FLOOR = 1e-4  # The references are no better than this, so smaller errors count as it.
KINDS = "std", "quantile", "exceedance", "sobol"


def described(case: Case, sample: Sample) -> dict[str, Any]:
    return describe(sample, Goal(), LEVELS, {"y": [case.truth["threshold"][0]]})["y"]


def figures(found: dict[str, Any]) -> dict[str, tuple[float, list[float] | None]]:
    """Each statistic's estimate and interval, under the name that its reference answer has."""
    entries = {f"quantile {entry['level']}": entry for entry in found["quantiles"]}
    entries["exceedance"] = found["exceedance"][0]
    pairs = {name: (entry["estimate"], entry["interval"]) for name, entry in entries.items()}
    return {"std": (found.get("std", np.nan), found["std_interval"]), **pairs}


def reference_indices(case: Case) -> tuple[Floats, Floats]:
    """First-order and total indices, a row each, and their standard errors, by pick-freeze."""
    d, estimates = case.space.d, []
    for scramble in range(4):
        a, b = np.hsplit(qmc.Sobol(2 * d, rng=200 + scramble).random_base2(13), 2)
        at_a, at_b = case.evaluate(a), case.evaluate(b)
        changes = np.array(
            [case.evaluate(np.where(np.arange(d) == j, b, a)) - at_a for j in range(d)]
        )
        parts = (changes * (at_b - at_b.mean())).mean(1), (changes**2).mean(1) / 2
        estimates.append(np.array(parts) / np.var([at_a, at_b]))
    return np.mean(estimates, axis=0), np.std(estimates, axis=0, ddof=1) / 2


def sparse_chaos(case: Case, sample: Sample) -> dict[str, Any]:
    """OpenTURNS's chaos by LARS and corrected leave-one-out, at the best degree up to 8.

    Uniform and normal inputs get their own polynomials; other laws are given by normal scores.
    """
    d, uniform = case.space.d, case.kind == "uniform"
    marginal = ot.Uniform(0, 1) if uniform else ot.Normal()
    law = ot.JointDistribution([marginal] * d)
    x = sample.points if uniform else ot.Normal().computeQuantile(sample.points.ravel())
    x, y = ot.Sample(np.reshape(x, (-1, d))), ot.Sample(sample.values)
    order = ot.HyperbolicAnisotropicEnumerateFunction(d, 0.75)
    factory = ot.LegendreFactory() if uniform else ot.HermiteFactory()
    basis, fits = ot.OrthogonalProductPolynomialFactory([factory] * d, order), []
    for terms in sorted(
        {min(order.getBasisSizeFromTotalDegree(p), CHAOS_TERMS) for p in (2, 4, 8)}
    ):
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        chaos = ot.FunctionalChaosAlgorithm(
            x, y, law, ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        )
        chaos.run()
        fits.append(chaos.getResult())
    fit = min(fits, key=lambda result: min(result.getErrorHistory()))
    nodes = qmc.Sobol(d, rng=300).random_base2(15) + 2.0**-31
    nodes = nodes if uniform else np.reshape(ot.Normal().computeQuantile(nodes.ravel()), (-1, d))
    values, indices = np.ravel(fit.getMetaModel()(nodes)), ot.FunctionalChaosSobolIndices(fit)
    return {
        "std": ot.FunctionalChaosRandomVector(fit).getCovariance()[0, 0] ** 0.5,
        **{f"quantile {level}": np.quantile(values, level) for level in LEVELS},
        "exceedance": np.mean(values > case.truth["threshold"][0]),
        "sobol": [
            [f(j) for j in range(d)] for f in (indices.getSobolIndex, indices.getSobolTotalIndex)
        ],
    }


def tally(case: Case, seed: int) -> Tally:
    found: Tally = defaultdict(list)
    (sample,), name = case.samples(seed, (RUNS,)), f"{case}-{seed}"
    ours = cached(results_folder("statistics"), name, partial(described, case, sample))
    small = case.space.d <= MAX_INPUTS and not case.family.startswith("failing")
    independent = small and not case.space.correlations
    chaos = independent and not seed and cached("chaos", name, partial(sparse_chaos, case, sample))
    for statistic, (value, interval) in figures(ours).items():
        kind, truth, slack = statistic.split()[0], case.truth[statistic][0], case.slack(statistic)
        if interval:
            found[kind].append(interval[0] - slack <= truth <= interval[1] + slack)
        if chaos:
            floor = ERROR_FLOOR * (1 if kind == "exceedance" else case.truth["std"][0])
            errors = (max(abs(x - truth), floor) for x in (value, chaos[statistic]))
            found[f"{kind} error"].append(np.divide(*errors))
    indices = ours["sensitivity"]
    if independent and indices["total"]:
        truth, error = cached("indices", str(case), partial(reference_indices, case))
        values, ends = (
            np.array([list(indices[key + suffix].values()) for key in ("first_order", "total")])
            for suffix in ("", "_interval")
        )
        inside = (ends[..., 0] - 2 * error - 1e-7 <= truth) & (
            truth <= ends[..., 1] + 2 * error + 1e-7
        )
        found["sobol"].append(inside.mean())
        if chaos:
            errors = (max(np.abs(x - truth).max(), ERROR_FLOOR) for x in (values, chaos["sobol"]))
            found["sobol error"].append(np.divide(*errors))
    return found


def main() -> None:
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    cases, seeds = chosen_cases(argparse.ArgumentParser(description=__doc__))
    tallies = [(case.family, tally(case, seed)) for case in cases for seed in range(seeds)]
    members = {name: [name] for name in FAMILIES} | {"**Smooth**": SMOOTH, "**All**": FAMILIES}
    groups = {name: merged(t for f, t in tallies if f in names) for name, names in members.items()}
    for title, suffix, summary in [
        (f"Coverage at {RUNS} runs: {len(cases)} problems, {seeds} seeds", "", share),
        ("Error over that of OpenTURNS's sparse chaos", " error", ratio),
    ]:
        rows = ([name, *(summary(t[k + suffix]) for k in KINDS)] for name, t in groups.items() if t)
        print_table(title, ["Family", *KINDS], rows)


if __name__ == "__main__":
    main()
