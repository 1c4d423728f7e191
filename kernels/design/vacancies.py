"""Which of the vacant strata the new points take.

On a grid of N + M strata, each overlap among the N old coordinates leaves one vacancy more than
the M that will be filled. The thesis leaves out vacancies at random, which lets the marginal CDF
drift. The balanced choice leaves out those that best make up for the overlaps.
"""

import numpy as np

from kernels.arrays import Floats, Integers
from kernels.design.strata import THREADED_COORDINATES, occupancy, place, strata_of
from kernels.jit import kernel, parallel_map

VACANCIES = ("balanced", "random")


def fill_vacancies(points: Floats, m: int, vacancies: str, rng: np.random.Generator) -> Floats:
    """Return m points that lie anywhere in vacant strata, with coordinates paired at random."""
    n, d = len(points) + m, points.shape[1]
    new = rng.random((d, m))
    mirrored = np.less(rng.random(d), 0.5)
    coins = rng.random((d, n)) < 0.5 if vacancies == "balanced" else None
    occupied = occupancy(points, n)

    def fill(j: int) -> None:
        if coins is None:
            candidates = np.flatnonzero(~occupied[j])
        else:
            counts = np.bincount(strata_of(points[:, j], n), minlength=n)
            if mirrored[j]:  # Ties are settled from one end, so each end gets half of the axes.
                candidates = n - 1 - balanced_vacancies(counts[::-1].copy(), coins[j])
            else:
                candidates = balanced_vacancies(counts, coins[j])
        _shuffle_to_front(candidates, new[j])
        new[j] = place(candidates[:m], new[j], n)

    parallel_map(fill, range(d), threaded=n * d > THREADED_COORDINATES)
    return np.ascontiguousarray(new.T)


@kernel
def _shuffle_to_front(candidates: Integers, uniforms: Floats) -> None:
    """A partial Fisher–Yates shuffle: each uniform number moves one candidate to the front.

    Each is then replaced by its unused fraction, which is again uniform.
    """
    for i in range(len(uniforms)):
        scaled = uniforms[i] * (len(candidates) - i)
        step = int(scaled)
        uniforms[i] = scaled - step
        candidates[i], candidates[i + step] = candidates[i + step], candidates[i]


@kernel
def balanced_vacancies(counts: Integers, coins: np.ndarray) -> Integers:
    """The vacancies to fill so that the summed square of the running deficit is least.

    `counts` has the old points in each stratum, and `coins` a random flag that settles a tie there.

    The deficit after a stratum is (overlaps so far) − (vacancies skipped so far). The least cost
    F(s) of having skipped s is convex in s, so the dynamic program keeps only its slopes
    F(s + 1) − F(s): falling ones on one stack, rising ones on another. A vacancy inserts a zero
    slope between them. A stratum adds a linear function to all slopes, which is kept apart as
    `tilt` and two shifts. That takes linear time however wide the deficits range.
    """
    n = len(counts)
    falling, rising, best = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    s = seen = overlaps = points = tilt = falling_shift = rising_shift = 0
    for q in range(n):
        points += counts[q]
        if counts[q] > 0:
            overlaps += counts[q] - 1
        else:
            # Slope k is falling[k] + tilt·k + falling_shift for k < s, and with
            # r = seen − 1 − k it is rising[r] − tilt·r + rising_shift for k >= s.
            while s < seen:
                r = seen - 1 - s
                slope = rising[r] - tilt * r + rising_shift
                if slope > 0:
                    break
                falling[s] = slope - tilt * s - falling_shift
                s += 1
            while s > 0:
                slope = falling[s - 1] + tilt * (s - 1) + falling_shift
                if slope < 0 or (slope == 0 and coins[q]):
                    break
                s -= 1
                r = seen - 1 - s
                rising[r] = slope + tilt * r - rising_shift
            best[q] = s
            rising[seen - s] = tilt * (seen - s) - rising_shift
            seen += 1
        tilt += 2
        falling_shift += 1 - 2 * overlaps
        rising_shift += 2 * (seen - 1 - overlaps) + 1

    left = n - points
    chosen = np.empty(left, np.int64)
    s = overlaps
    for q in range(n - 1, -1, -1):
        if counts[q] == 0:
            if s > best[q]:
                s -= 1
            else:
                left -= 1
                chosen[left] = q
    return chosen
