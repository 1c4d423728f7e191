"""The kinds of surrogate that compete with the polynomial. To add one, list it here."""

from collections.abc import Callable

from workflows.surrogates.exponential import fit_exponentials
from workflows.surrogates.gaussian_process import fit_gaussian_process
from workflows.surrogates.jump import fit_jump
from workflows.surrogates.logarithms import fit_in_logarithms
from workflows.surrogates.polynomial import Polynomial
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.ridge import fit_ridges

# Each takes the output's polynomial, which holds the runs and shows which parameters matter.
# It returns no surrogate where its kind does not suit the output.
KINDS: list[Callable[[Polynomial], list[Surrogate]]] = [
    fit_in_logarithms,
    fit_ridges,
    fit_exponentials,
    fit_jump,
    fit_gaussian_process,
]
