"""How heavy the tail of a sample is."""

from dataclasses import dataclass

import numpy as np

from kernels.arrays import Floats


@dataclass(frozen=True)
class Tail:
    start: float  # the distance from the median at which the tail begins
    index: float  # ξ in P(distance > t) ~ t^(−1/ξ). From ξ = 1 there is no mean

    @property
    def weight(self) -> float:
        """A factor on the error, from 1 for a light tail up to 8.

        On average, the values beyond a point exceed it by ξ/(1 − ξ) of itself.
        """
        return max(1.0, 2 * min(self.index, 0.8) / (1 - min(self.index, 0.8)))


def tail(x: Floats, count: int, noise: float = 0.0) -> Tail:
    """Hill's estimate, from the `count` values furthest from the median.

    `noise` is added to each distance, so that rounding errors do not look like a heavy tail.
    """
    count = min(count, len(x) - 1)
    distances = np.abs(x - np.partition(x, len(x) // 2)[len(x) // 2])
    top = np.partition(distances, -count - 1)[-count - 1 :] + max(noise, 1e-300)
    return Tail(float(top[0]), float(np.log(top[1:]).mean() - np.log(top[0])))
