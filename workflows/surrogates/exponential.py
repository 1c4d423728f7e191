"""The exponential of a polynomial, for an output of one sign: its factors become terms."""

from dataclasses import replace

import numpy as np

from workflows.surrogates.polynomial import Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate, Transformed
from workflows.surrogates.values import is_binary


def fit_exponential(polynomial: Polynomial) -> list[Surrogate]:
    training, y = polynomial.training, polynomial.y
    known = y[training.rows]
    if is_binary(known) or not ((known > 0).all() or (known < 0).all()):
        return []
    sign = np.sign(known[0])
    logarithm = fit_polynomial(training, np.log(np.abs(y).clip(1e-300)))
    return [Transformed(replace(logarithm, output=y), lambda s: sign * np.exp(s))]
