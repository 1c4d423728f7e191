"""Sobol' indices of an output, read off its polynomial control variate."""

from typing import Any

import numpy as np
from scipy import special

from workflows.estimation.fitting import Output
from workflows.estimation.guards import MIN_RUNS
from workflows.space import Floats
from workflows.surrogates.features import SCORES
from workflows.surrogates.polynomial import Expansion

GOOD_FIT = 0.9  # the least cross-validated R²
MAX_FAILED = 0.05


class Sensitivity:
    """Outputs that share their terms share the terms' covariances, so the last are kept."""

    def __init__(self) -> None:
        self._last: tuple[Expansion, Floats] | None = None

    def __call__(self, output: Output, failed: float) -> dict[str, Any]:
        """The indices, or why they are withheld. `failed` is the share of runs that failed."""
        y = output.y[output.training.usable]
        space = output.training.features.space
        polynomial, r2 = output.polynomial, None
        if polynomial and np.ptp(y) > 0:
            residuals = (output.y - polynomial.held_out)[output.training.usable]
            r2 = max(0.0, float(1 - polynomial.inflation * np.mean(residuals**2) / y.var()))
        if space.copula[0]:
            reason = "the parameters are correlated, and Sobol' indices need independent ones"
        elif len(y) < MIN_RUNS:
            reason = f"it takes {MIN_RUNS} successful runs"
        elif polynomial is None or r2 is None:
            reason = "the output does not vary"
        elif failed > MAX_FAILED:
            reason = f"{failed:.0%} of the runs failed, so part of the range has no values"
        elif r2 < GOOD_FIT:
            reason = f"the fit is poor: its cross-validated R² is {r2:.2f}, below {GOOD_FIT}"
        else:
            fit = polynomial.expansion
            first, total = self._indices(fit, float(np.mean(residuals**2)))
            by_name = [dict(zip(space.names, x.tolist(), strict=True)) for x in (first, total)]
            return {"r2": r2, "first_order": by_name[0], "total": by_name[1], "withheld": None}
        return {"r2": r2, "first_order": None, "total": None, "withheld": reason}

    def _indices(self, fit: Expansion, unexplained: float) -> tuple[Floats, Floats]:
        if self._last is None or self._last[0].terms is not fit.terms:
            self._last = fit, _covariances(fit)
        variances = fit.coefficients * (self._last[1] @ fit.coefficients)
        shares = variances / (variances.sum() + unexplained)
        axes = fit.features.axes[fit.terms]
        involves = (axes[:, :, None] == np.arange(fit.features.space.d)).any(1)
        alone = involves & (involves.sum(1, keepdims=True) == 1)
        return np.clip(shares @ alone, 0, 1), np.clip(shares @ involves, 0, 1)


def _covariances(fit: Expansion) -> Floats:
    """Of the terms. Features have mean zero, so only terms in the same parameters covary."""
    grid = np.repeat(special.ndtr(SCORES)[:, None], fit.features.space.d, axis=1)
    weights = np.exp(-(SCORES**2) / 2)
    used, places = np.unique(fit.terms, return_inverse=True)
    table = fit.features.table(grid, fit.terms)[used]
    moments = (table * weights) @ table.T / weights.sum()
    axes = fit.features.axes[used]
    moments[axes[:, None] != axes] = 0
    return moments[places[:, None], places[None]].prod(2)
