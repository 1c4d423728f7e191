"""A weighted average of surrogates, with the weights that predict held-out runs best (stacking)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from workflows.space import Floats
from workflows.surrogates.protocol import Surrogate

LEAST_WEIGHT = 0.08  # A smaller part does not repay the cost of integrating it.


@dataclass(frozen=True, eq=False)
class Blend(Surrogate):
    parts: Sequence[tuple[float, Surrogate]]  # the heaviest first

    def __call__(self, points: Floats) -> Floats:
        return np.sum([weight * part(points) for weight, part in self.parts], axis=0)

    def integral(self, accuracy: float) -> tuple[float, float]:
        weights = np.array([weight for weight, _ in self.parts])
        value, error = weights @ np.array([part.integral(accuracy) for _, part in self.parts])
        return float(value), float(error)

    @property
    def max_nodes(self) -> int:
        return min(part.max_nodes for _, part in self.parts)

    @property
    def jump(self) -> float:
        return sum(weight * part.jump for weight, part in self.parts)


def stacking_weights(residuals: Floats, own_errors: Floats) -> Floats:
    """Weights of sum 1 that minimise the squared sum of the rows of `residuals`.

    `own_errors` are added to the rows' sums of squares, as errors that no other row cancels.
    """
    unit = np.sqrt(((residuals**2).sum(1) + own_errors).clip(1e-300))
    gram = (residuals / unit[:, None]) @ (residuals / unit[:, None]).T
    np.fill_diagonal(gram, 1 + 1e-9)
    # On the simplex, the least of wᵀGw is the non-negative least squares of Lᵀw ≈ 0 and Σw ≈ 1.
    system = np.vstack([np.linalg.cholesky(gram).T, unit.min() / unit])
    weights = optimize.nnls(system, np.eye(len(system))[-1])[0] / unit
    weights[weights < LEAST_WEIGHT * weights.max()] = 0
    return weights / weights.sum()


def blend(candidates: Sequence[Surrogate], y: Floats, penalties: Floats | float = 0.0) -> Blend:
    """The best average of `candidates`. `penalties` add to their sums of squared residuals."""
    training = candidates[0].training
    residuals = np.array([(y - fit.held_out)[training.usable] for fit in candidates])
    inflations = np.array([fit.inflation for fit in candidates])
    own_errors = (inflations - 1) * (residuals**2).sum(1) + penalties
    finite, weights = np.isfinite(own_errors), np.zeros(len(candidates))
    weights[finite] = stacking_weights(residuals[finite], own_errors[finite])
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    parts = [(float(weights[k]), candidates[k]) for k in order]
    return Blend(
        _name([(weight, part.name) for weight, part in parts]),
        training,
        np.sum([weight * part.fitted for weight, part in parts], axis=0),
        np.sum([weight * part.held_out for weight, part in parts], axis=0),
        sum(weight * part.inflation for weight, part in parts),
        parts,
    )


def _name(parts: Sequence[tuple[float, str]]) -> str:
    """Such as "Gaussian process (70%) and sparse polynomial (30%)"."""
    shares = {name: sum(w for w, n in parts if n == name) for weight, name in parts if weight}
    if len(shares) == 1:
        return next(iter(shares))
    *others, last = (f"{n} ({shares[n]:.0%})" for n in sorted(shares, key=lambda n: -shares[n]))
    return f"{', '.join(others)} and {last}"
