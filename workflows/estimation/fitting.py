"""Which surrogates each output of a sample gets. With many outputs, most share their terms."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from kernels.evenness import distortion
from kernels.regression import independent
from kernels.selection import MAX_TERMS, ORDER
from kernels.strata import Integers
from workflows.estimation.guards import MIN_RUNS, design_doubt, is_binary, rounding
from workflows.sample import Sample
from workflows.space import Floats
from workflows.surrogates.features import Features
from workflows.surrogates.surrogate import (
    Output,
    Polynomial,
    Sites,
    Surrogate,
    classifiers,
    exponential,
    polynomial,
    polynomials,
    ridge,
)

COMPONENTS = 6  # of the outputs, that shared terms are chosen for
_controller = cache(ThreadpoolController)


@contextmanager
def reproducible() -> Iterator[None]:
    """One BLAS thread, as its rounding depends on their number. A fit that overflows just loses."""
    with _controller().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def sites_of(sample: Sample) -> Sites:
    done = np.asarray(np.isfinite(sample.values).all(1))
    bias = distortion(sample.points)
    if sample.imported:
        # Later points make up for a cluster in the moments that are tested, but not in all others.
        share = sample.imported / len(sample.points)
        bias = max(bias, share * min(1.5, distortion(sample.points[: sample.imported])))
    return Sites(Features(sample.space), sample.points, done, bias, design_doubt(sample, bias))


def scaled(values: Floats) -> tuple[Floats, Floats]:
    """Each column brought near 1 by a power of two, which is exact, and those powers."""
    largest = np.abs(values).max(0, initial=0, where=np.isfinite(values))
    scales = np.ldexp(1.0, np.frexp(largest)[1] - 1)
    return values / scales, scales


def fit_alone(sites: Sites, values: Floats, *, links: bool = True) -> Output:
    """One output with a polynomial of its own and, with `links`, the other surrogates that suit."""
    y, scale = scaled(values)
    known = y[sites.training]
    if len(known) < MIN_RUNS or np.ptp(known) <= rounding(known):
        return Output(sites, y, float(scale))
    fits = [polynomial(sites, y)]
    if links and np.abs(y - fits[0].held_out)[sites.done].max() > rounding(known):
        assert isinstance(fits[0].function, Polynomial)
        terms = fits[0].function.terms
        if is_binary(known):
            fits += classifiers(sites, y, terms)
        else:
            if (known > 0).all() or (known < 0).all():
                fits.append(exponential(sites, y))
            axes, most = sites.features.axes, min(len(known) // 4, MAX_TERMS)
            indices = sites.features.quadratics(axes, most, products=False)
            fits += filter(None, (ridge(sites, y, index) for index in indices))
    return Output(sites, y, float(scale), fits, own=True)


def fit_together(sites: Sites, values: Floats) -> Iterator[Output]:
    """Each column of `values`, with a polynomial in terms that all share."""
    if len(sites.training) < MIN_RUNS:
        yield from (fit_alone(sites, y) for y in values.T)
        return
    some = scaled(values[:, :: 1 + values.shape[1] // 64])[0]
    terms = _shared_terms(sites, some)

    @cache
    def inside(count: int) -> tuple[Integers, Sites, Integers]:
        outer = sites.outermost(terms, some, count)
        inner = sites.without(outer)
        return outer, inner, _shared_terms(inner, some)

    width = max(1, 2**21 // len(values))
    for start in range(0, values.shape[1], width):
        yield from _fit_block(sites, terms, values[:, start : start + width], inside)


def _fit_block(
    sites: Sites,
    terms: Integers,
    values: Floats,
    inside: Callable[[int], tuple[Integers, Sites, Integers]],
) -> Iterator[Output]:
    block, scales = scaled(np.asfortranarray(values))
    peeled = cache(lambda count: polynomials(*inside(count)[1:], block))

    def peel(k: int, count: int) -> tuple[Integers, Surrogate]:
        return inside(count)[0], peeled(count)[k]

    for k, fit in enumerate(polynomials(sites, terms, block)):
        yield Output(sites, block[:, k], float(scales[k]), [replace(fit, peel=partial(peel, k))])


def _shared_terms(sites: Sites, values: Floats) -> Integers:
    """The terms of the outputs' leading principal components."""
    rows = values[sites.training] - values[sites.training].mean(0)
    rows /= np.linalg.norm(rows, axis=0).clip(1e-6)
    directions, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    found = [sites.select(y) for y in directions.T[sizes > 1e-6][:COMPONENTS]]
    terms = np.vstack([np.zeros((0, ORDER), np.int64), *found])
    terms = np.delete(terms, sites.features.entangled(terms), axis=0)  # each would need cubature
    return independent(sites.table, terms)[: min(MAX_TERMS, len(rows) // 2)]
