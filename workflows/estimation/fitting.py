"""Which surrogates each output of a sample gets. With many outputs, most share their terms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from workflows.estimation.guards import MIN_RUNS, DesignCheck
from workflows.sample import Sample
from workflows.space import Floats
from workflows.surrogates.features import Features
from workflows.surrogates.kinds import KINDS
from workflows.surrogates.polynomial import Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.shared import fit_shared
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import rounding, scaled

_thread_pools = cache(ThreadpoolController)


@dataclass(frozen=True)
class Output:
    """The runs of one output, and the surrogates fitted to them."""

    training: TrainingSet
    design: DesignCheck
    y: Floats  # at each run, divided by `scale` so that its squares stay finite
    scale: float
    polynomial: Polynomial | None = None
    fits: Sequence[Surrogate] = ()  # all of them, the polynomial included
    fitted_alone: bool = False  # whether their terms were chosen for this output alone


@contextmanager
def reproducible() -> Iterator[None]:
    """One BLAS thread, as its rounding depends on their number. A fit that overflows just loses."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def training_set(sample: Sample) -> TrainingSet:
    succeeded = np.asarray(np.isfinite(sample.values).all(1))
    return TrainingSet(Features(sample.space), sample.points, succeeded)


def fit_alone(
    training: TrainingSet, design: DesignCheck, values: Floats, *, all_kinds: bool = True
) -> Output:
    """One output with a polynomial of its own and, with `all_kinds`, the others that suit it."""
    y, scale = scaled(values)
    known = y[training.rows]
    if len(known) < MIN_RUNS or np.ptp(known) <= rounding(known):
        return Output(training, design, y, float(scale))
    polynomial = fit_polynomial(training, y)
    fits: list[Surrogate] = [polynomial]
    if all_kinds and np.abs(y - polynomial.held_out)[training.usable].max() > rounding(known):
        fits += [surrogate for fit in KINDS for surrogate in fit(polynomial)]
    return Output(training, design, y, float(scale), polynomial, fits, fitted_alone=True)


def fit_together(training: TrainingSet, design: DesignCheck, values: Floats) -> Iterator[Output]:
    """Each column of `values`, with a polynomial in terms that all share."""
    if len(training.rows) < MIN_RUNS:
        yield from (fit_alone(training, design, y) for y in values.T)
        return
    for polynomial, scale in fit_shared(training, values):
        yield Output(training, design, polynomial.y, scale, polynomial, [polynomial])
