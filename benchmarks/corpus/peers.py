"""What the peers do on the corpus: QMCPy, and the release 7cdece3.

python benchmarks/corpus/peers.py [CHECKOUT] [--problems 10] [--seeds 8]

CHECKOUT, which comes first, is a clone at 7cdece3. Its estimator is the one imported. Without it
only QMCPy is run.
"""

import argparse
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np


def release_campaign(case, seed: int) -> dict:
    """The stages until the tightest tolerance is met, the interval at 24 runs, and statistics."""
    from workflows.statistics import describe
    from workflows.stopping import assess

    from benchmarks.corpus.cases import LEVELS, SMALL_STAGES, TOLERANCES
    from workflows.settings import Goal

    stages = []
    for sample in case.samples(seed):
        found = assess(sample, Goal())["y"]
        stages.append((len(sample.points), found.estimate, found.half_width, bool(found.doubt)))
        if found.half_width <= min(TOLERANCES) * case.truth["std"][0] and not found.doubt:
            break
    small = list(case.samples(seed, SMALL_STAGES))[SMALL_STAGES.index(24)]
    (sample,) = case.samples(seed, (200,))
    return {
        "stages": stages,
        "half_width_at_24": assess(small, Goal())["y"].half_width,
        "statistics": describe(sample, Goal(), LEVELS, {"y": [case.truth["threshold"][0]]})["y"],
    }


def qmcpy_campaigns(case, seed: int, bayesian: bool) -> dict[float, tuple[int, float]]:
    """For each tolerance, the runs and the estimate. Both rules start at 64 runs, as we do.

    They are CubQMCBayesNetG, and CubQMCRepStudentT with 8 replicates.
    """
    import qmcpy

    from benchmarks.corpus.cases import TOLERANCES

    def function(u: np.ndarray) -> np.ndarray:
        return case.evaluate(u.reshape(-1, case.space.d)).reshape(u.shape[:-1])

    results, replicates = {}, {} if bayesian else {"replications": 8}
    for tolerance in TOLERANCES:
        points = qmcpy.DigitalNetB2(case.space.d, seed=100 * case.number + seed, **replicates)
        integrand = qmcpy.CustomFun(qmcpy.Uniform(points), function)
        atol = tolerance * case.truth["std"][0]
        if bayesian:
            rule = qmcpy.CubQMCBayesNetG(integrand, atol, 0, n_init=64, n_limit=2**16, alpha=0.05)
        else:
            rule = qmcpy.CubQMCRepStudentT(integrand, atol, 0, n_init=8, n_limit=2**16, alpha=0.05)
        with warnings.catch_warnings(action="ignore"):  # that the limit was reached
            value, data = rule.integrate()
        results[tolerance] = int(data.n_total), float(value)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?")
    checkout = [first for first in sys.argv[1:2] if not first.startswith("-")]
    sys.path[:1] = *checkout, str(Path(__file__).parents[2])
    from benchmarks.corpus.cases import cached, chosen_cases

    cases, seeds = chosen_cases(parser)
    for case in cases:
        for seed in range(seeds):
            if checkout:
                cached("release", f"{case}-{seed}", partial(release_campaign, case, seed))
            if not case.family.startswith("failing"):  # QMCPy has no notion of a failed run.
                for rule, bayesian in ("QMCPy", False), ("Bayesian", True):
                    cached(rule, f"{case}-{seed}", partial(qmcpy_campaigns, case, seed, bayesian))


if __name__ == "__main__":
    main()
