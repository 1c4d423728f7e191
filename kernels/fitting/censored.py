"""Linear regression of values that are cut off at a floor (Tobit), by expectation-maximisation."""

import numpy as np
from scipy import special

from kernels.arrays import Flags, Floats

STEPS = 300  # They are cheap, and progress is slow where few values lie above the floor.
RIDGE = 0.01


def below_the_floor(columns: Floats, y: Floats, flat: Flags) -> Floats:
    """Return `y`, with each value on the floor replaced by its expected value without the floor.

    `flat` marks those values. `columns` has the shape (terms, n), and rows of unit variance.
    """
    x = np.vstack([np.ones(len(y)), columns])
    solver = np.linalg.solve(x @ x.T + RIDGE * np.eye(len(x)), x)
    height = y - y[flat][0]
    latent, least_sigma = height.copy(), 0.02 * np.median(height[~flat])
    sigma = float(np.sqrt(np.mean(height[~flat] ** 2)))
    for _ in range(STEPS):
        mean = (solver @ latent) @ x
        gap = -mean[flat] / sigma
        # The moments of a normal distribution that is cut off at the floor.
        hazard = np.exp(-(gap**2) / 2 - special.log_ndtr(gap)) / np.sqrt(2 * np.pi)
        latent[flat] = mean[flat] - sigma * hazard
        latent_variance = sigma**2 * (1 - gap * hazard - hazard**2).clip(0).sum()
        sigma = max(
            float(np.sqrt((((latent - mean) ** 2).sum() + latent_variance) / len(y))), least_sigma
        )
    return np.where(flat, y + np.minimum(latent, 0), y)
