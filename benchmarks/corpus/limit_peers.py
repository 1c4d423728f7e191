"""OpenTURNS on the limit states: subset sampling, and FORM followed by importance sampling.

Both work in the normal scores, where they need no transformation, and aim at ± 10% at 95%. They
have no notion of a failed run, so they get none. They see the noise of a noisy model as we do.
"""

import numpy as np
import openturns as ot

from benchmarks.corpus.limit_cases import LimitCase

VARIATION = 0.1 / 1.96
PILOT, MOST_RUNS, BLOCK = 1000, 10**6, 50
MOST_IMPORTANCE_RUNS = 20_000
DIFFERENCE = 0.01

Answer = tuple[int, float]  # the runs, and the probability, which is NaN if the method gave up


def _event(case: LimitCase, calls: list[int]) -> ot.ThresholdEvent:
    d, rng = case.space.d, np.random.default_rng(0)

    def model(z: ot.Sample) -> np.ndarray:
        calls.append(len(z))
        return case.at_scores(np.c_[np.asarray(z), rng.standard_normal(len(z))])[:, None]

    function = ot.PythonFunction(d, 1, func_sample=model)
    function.setGradient(
        ot.NonCenteredFiniteDifferenceGradient(DIFFERENCE, function.getEvaluation())
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(d)))
    return ot.ThresholdEvent(output, ot.Greater(), float(case.truth.limit))


def subset_sampling(case: LimitCase) -> Answer:
    """A pilot, whose runs are not counted, tells how large its steps must be."""
    ot.RandomGenerator.SetSeed(case.number)
    size, calls = PILOT, []
    for _ in range(2):
        calls.clear()
        algorithm = ot.SubsetSampling(_event(case, calls), 2.0, 0.1)
        algorithm.setMaximumOuterSampling(1)
        algorithm.setBlockSize(size)
        try:
            algorithm.run()
        except (RuntimeError, TypeError):  # It cannot climb from a plateau.
            return sum(calls), np.nan
        result = algorithm.getResult()
        wanted = size * (result.getCoefficientOfVariation() / VARIATION) ** 2
        size = int(np.clip(wanted, PILOT, MOST_RUNS / algorithm.getStepsNumber())) // 10 * 10
    stopped = result.getCoefficientOfVariation() <= 1.2 * VARIATION
    return sum(calls), result.getProbabilityEstimate() if stopped else np.nan


def form_and_importance_sampling(case: LimitCase) -> Answer:
    """The design point is looked for from the median by Abdo and Rackwitz's method, then COBYLA."""
    ot.RandomGenerator.SetSeed(case.number)
    calls: list[int] = []
    event = _event(case, calls)
    for solver in ot.AbdoRackwitz(), ot.Cobyla():
        solver.setStartingPoint([0.0] * case.space.d)
        solver.setMaximumCallsNumber(1000)
        solver.setMaximumIterationNumber(100)
        solver.setMaximumAbsoluteError(1e-2)
        solver.setMaximumRelativeError(1e-2)
        solver.setMaximumResidualError(1e-2)
        solver.setMaximumConstraintError(1e-2 * max(abs(case.truth.limit), 1e-3))
        try:
            form = ot.FORM(solver, event)
            form.run()
        except (RuntimeError, TypeError):
            continue
        algorithm = ot.PostAnalyticalImportanceSampling(form.getResult())
        algorithm.setBlockSize(BLOCK)
        algorithm.setMaximumOuterSampling(MOST_IMPORTANCE_RUNS // BLOCK)
        algorithm.setMaximumCoefficientOfVariation(VARIATION)
        algorithm.run()
        result = algorithm.getResult()
        stopped = 0 < result.getCoefficientOfVariation() <= VARIATION
        return sum(calls), result.getProbabilityEstimate() if stopped else np.nan
    return sum(calls), np.nan


PEERS = {"Subset sampling": subset_sampling, "FORM and IS": form_and_importance_sampling}
