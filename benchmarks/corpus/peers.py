"""Runs QMCPy on the corpus, and keeps its results for benchmarks.corpus.means.

python -m benchmarks.corpus.peers [--problems 10] [--seeds 8]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import qmcpy

from benchmarks.corpus.cases import TOLERANCES, Case, cached, chosen_cases


def qmcpy_campaigns(case: Case, seed: int, bayesian: bool) -> dict[float, tuple[int, float]]:
    """For each tolerance, the runs and the estimate. Both rules start at 64 runs, as we do.

    They are CubQMCBayesNetG, and CubQMCRepStudentT with 8 replicates.
    """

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
    cases, seeds = chosen_cases(argparse.ArgumentParser(description=__doc__))
    for case in cases:
        for seed in range(seeds):
            if not case.family.startswith("failing"):  # QMCPy has no notion of a failed run.
                for rule, bayesian in ("QMCPy", False), ("Bayesian", True):
                    cached(rule, f"{case}-{seed}", partial(qmcpy_campaigns, case, seed, bayesian))


if __name__ == "__main__":
    main()
