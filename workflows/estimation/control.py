"""The control variate: ∫g plus the plain mean of y − g, and the evidence of its error."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workflows.estimation.interval import ErrorTerms, Evidence, standard_error, tail_terms
from workflows.estimation.output import Output
from workflows.space import Floats
from workflows.surrogates.region import FIRST_NODES
from workflows.surrogates.values import is_binary, sample_mean

FEW_EVENTS = 10
# Among fewer runs every event has few, so none can be told to be rare.
RUNS_TO_TELL_RARE = 4 * FEW_EVENTS
SURPRISE = 1.5  # standard deviations of the output
# The border of a region without values is known to within this many runs. On the corpus
# it needs twice the weight of a jump.
BORDER_RUNS = 2


class Integral(NamedTuple):
    value: float
    evidence: Evidence


def integrate(output: Output) -> Integral:
    """The mean of the output over the region where runs give it."""
    fit, y, usable = output.fit, output.values, output.training.usable
    estimates = {
        part: integral + np.mean(y - part.fitted[usable])
        for part, (integral, _) in output.integrals.items()
    }
    value = float(sum(weight * estimates[part] for weight, part in fit.parts))
    integration_error = sum(weight * output.integrals[part][1] for weight, part in fit.parts)

    # Each surrogate's estimate counts by the inverse of its squared error.
    errors = [
        output.squared_error(part) + len(y) * (error / 2) ** 2
        for part, (_, error) in output.integrals.items()
    ]
    deviations = np.array(list(estimates.values())) - value
    disagreement = np.sqrt(np.average(deviations**2, weights=1 / np.maximum(errors, 1e-300)))

    residuals = y - fit.held_out[usable]
    at_nodes, within = output.training.region.tabulate(fit, FIRST_NODES)
    error = standard_error(residuals)
    terms = ErrorTerms(
        error * np.sqrt(max(fit.inflation - 1, 0)),
        (np.ptp(y) if is_binary(y) else fit.jump) / len(y),
        float(disagreement),
        *tail_terms(y, residuals, at_nodes[within] if within.any() else y),
    )
    pole = output.pole_allowance(lambda g: g)
    evidence = Evidence(len(y), error, terms, integration_error, _rare_event(output), pole)
    whole = Integral(value, evidence)
    return without_missing_region(output, whole, lambda g: g)


def _rare_event(output: Output) -> float:
    """One run's worth of an event that few runs have met.

    Those runs cannot outline its region, and Student's interval is too narrow for so few. The
    event is a modelled jump, or a run that the fit misses by more than the output varies.
    """
    y, fit = output.values, output.fit
    # A jump counts in full however little weight its fit has: two runs across it can lie so near
    # each other that a smooth fit seems to predict them.
    jumps = [p.jump * min(1, FEW_EVENTS / p.runs_across_jump) for _, p in fit.parts if p.jump]
    surprise = np.abs(y - fit.held_out[output.training.usable]).max()
    size = max([*jumps, surprise if surprise > SURPRISE * y.std() else 0])
    return float(size / len(y)) if len(y) >= RUNS_TO_TELL_RARE else 0.0


def few_runs_factor(n: int) -> float:
    """√(40/n) below 40 runs, where it takes the place of the allowance for a rare event."""
    return float(np.sqrt(max(1, RUNS_TO_TELL_RARE / n)))


def plain_integral(y: Floats) -> Integral:
    """The plain mean of at least two values."""
    mean, n = sample_mean(y), len(y)
    residuals = (y - mean) * n / (n - 1)
    terms = ErrorTerms(0, np.ptp(y) / n if is_binary(y) else 0, 0, *tail_terms(y, residuals, y))
    return Integral(mean, Evidence(n, standard_error(residuals), terms, 0.0))


def without_missing_region(
    output: Output, whole: Integral, function: Callable[[Floats], Floats]
) -> Integral:
    """From the mean of function(y) over the whole region to that where runs give a value.

    With m that mean and p the probability of no value, it subtracts ∫(function(g) − m)·p. The
    runs correct this for the classifier's errors, as they correct ∫g for the surrogate's.
    """
    fit, missing, usable = output.fit, output.missing, output.training.usable
    if missing is None:
        return whole
    share, evidence = usable.mean(), whole.evidence
    excess = function(fit.held_out) - whole.value
    misjudged = ~usable - missing.held_out
    boundary_error = standard_error(excess * misjudged) / share
    nearness = np.abs(misjudged) + 1e-3 * ~usable  # to the boundary
    step = float(np.sqrt(np.average(excess**2, weights=nearness)))
    jump = BORDER_RUNS * step / usable.sum()

    lost, lost_error = output.training.region.mean(
        lambda points: (function(fit(points)) - whole.value) * missing(points),
        accuracy=np.hypot(boundary_error, jump) / 2,
        most=fit.max_nodes,
        step=step,
    )
    lost += np.mean((function(fit.fitted) - whole.value) * (~usable - missing.fitted))
    return Integral(
        float(whole.value - lost / share),
        evidence._replace(
            standard_error=float(np.hypot(evidence.standard_error, boundary_error)),
            terms=evidence.terms._replace(jump=float(np.hypot(evidence.terms.jump, jump))),
            integration_error=evidence.integration_error + lost_error / share,
        ),
    )
