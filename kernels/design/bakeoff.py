"""Compare surrogates on Latin hypercubes, by Algorithm 4.1 of Gramacy's *Surrogates*."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from kernels.arrays import Floats
from kernels.design.hypercube import latin_hypercube
from kernels.design.strata import as_count

Function = Callable[[Floats], ArrayLike]  # from (n, d) points to n values
Fit = Callable[[Floats, Floats], Function]  # from points and values to a predictor


def bakeoff(
    function: Function,
    methods: Mapping[str, Fit],
    d: int,
    *,
    train: int,
    test: int,
    repeats: int,
    rng: np.random.Generator,
) -> dict[str, dict[str, Floats]]:
    """Return each method's `rmse`, `mae` and `r2` in each repeat. All get the same points."""
    train, test = as_count(train, "train", 1), as_count(test, "test", 2)
    repeats = as_count(repeats, "repeats", 1)
    scores = {name: {key: np.empty(repeats) for key in ("rmse", "mae", "r2")} for name in methods}
    for repeat in range(repeats):
        # Its rows are in random order, so a cut is a random partition.
        x = latin_hypercube(train + test, d, rng=rng)
        y = _outputs(function, x, "the function")
        variance = np.var(y[train:])
        for name, fit in methods.items():
            predict = fit(x[:train].copy(), y[:train].copy())
            errors = _outputs(predict, x[train:], f"the predictor of {name!r}") - y[train:]
            square = np.mean(errors**2)
            scores[name]["rmse"][repeat] = np.sqrt(square)
            scores[name]["mae"][repeat] = np.mean(np.abs(errors))
            scores[name]["r2"][repeat] = 1 - square / variance if variance else np.nan
    return scores


def _outputs(function: Function, x: Floats, description: str) -> Floats:
    y = np.asarray(function(x.copy()), float)
    if y.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(
            f"{description} must return one number for each of {len(x)} points, not {y.shape}"
        )
    return y.ravel()
