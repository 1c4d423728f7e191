"""Fits to the logarithm of an output of one sign: factors become terms, and peaks become hills."""

import numpy as np
from scipy import stats

from workflows.space import Floats
from workflows.surrogates.gaussian_process import fit_gaussian_process
from workflows.surrogates.logarithms import fit_in_logarithms
from workflows.surrogates.polynomial import Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate, transformed
from workflows.surrogates.ridge import fit_ridges
from workflows.surrogates.values import is_binary

SKEWED = 1.0  # From this skewness on, the more costly kinds are tried on the logarithm as well.
# Far from the runs a polynomial can grow without bound. The logarithm may pass its largest value
# among them by this many times the distance from the median to that value.
HEADROOM = 2.5


def fit_exponentials(polynomial: Polynomial) -> list[Surrogate]:
    training, y = polynomial.training, polynomial.y
    known = y[training.usable]
    if is_binary(known) or not ((known > 0).all() or (known < 0).all()):
        return []
    sign = np.sign(known[0])
    logarithm = fit_polynomial(training, np.log(np.abs(y).clip(1e-300)))
    fits: list[Surrogate] = [logarithm] if len(logarithm.expansion.terms) else []
    if known.std() > 1e-3 * abs(known.mean()) and stats.skew(sign * known) > SKEWED:
        fits += [*fit_ridges(logarithm), *fit_gaussian_process(logarithm)]
    middle, top = np.quantile(logarithm.y[training.usable], [0.5, 1])
    ceiling = top + HEADROOM * (top - middle)

    def link(s: Floats) -> Floats:
        return sign * np.exp(np.minimum(s, ceiling))

    return [
        *(transformed(f"{fit.name} of the logarithm", fit, link) for fit in fits),
        *(transformed("power law", fit, link) for fit in fit_in_logarithms(logarithm)),
    ]
