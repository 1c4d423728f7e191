"""Linear regression of values that are cut off at a floor (Tobit), by expectation-maximisation."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from kernels.arrays import Floats

STEPS = 300  # They are cheap, and progress is slow where few values lie above the floor.
RIDGE = 0.01


def below_the_floor(columns: Floats, y: Floats, flat: NDArray[np.bool_]) -> Floats:
    """`y`, with each `flat` value replaced by what it would be without the floor, on average.

    `columns` (terms, n) have unit variance.
    """
    x = np.vstack([np.ones(len(y)), columns])
    solver = np.linalg.solve(x @ x.T + RIDGE * np.eye(len(x)), x)
    height = y - y[flat][0]
    latent, least = height.copy(), 0.02 * np.median(height[~flat])
    spread = float(np.sqrt(np.mean(height[~flat] ** 2)))
    for _ in range(STEPS):
        mean = (solver @ latent) @ x
        gap = -mean[flat] / spread
        hazard = np.exp(-(gap**2) / 2 - special.log_ndtr(gap)) / np.sqrt(2 * np.pi)
        latent[flat] = mean[flat] - spread * hazard
        hidden = spread**2 * (1 - gap * hazard - hazard**2).clip(0).sum()
        spread = max(float(np.sqrt((((latent - mean) ** 2).sum() + hidden) / len(y))), least)
    return np.where(flat, y + np.minimum(latent, 0), y)
