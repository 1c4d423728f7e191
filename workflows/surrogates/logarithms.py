"""A sparse polynomial in the parameters' logarithms, for an output that is steep near an end.

Fitted to the output's own logarithm, it makes a product of powers a sum of one term each.
"""

from dataclasses import replace

from workflows.surrogates.bases import bases_of, logarithmic_bases
from workflows.surrogates.features import Features
from workflows.surrogates.polynomial import Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate

NAME = "polynomial in logarithms"


def fit_in_logarithms(polynomial: Polynomial) -> list[Surrogate]:
    space = polynomial.training.features.space
    if all(logarithmic_bases(p) == bases_of(p) for p in space.parameters):
        return []
    training = replace(polynomial.training, features=Features(space, logarithmic_bases))
    fit = fit_polynomial(training, polynomial.y)
    return [replace(fit, name=NAME)] if len(fit.expansion.terms) else []
