"""The design kernels beside expandLHS and SciPy: `python -m benchmarks.kernel_speed`."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator

import numpy as np
from expandLHS import ExpandLHS
from scipy.stats import qmc

from benchmarks.measuring import campaign_sizes, grown, print_table, timed
from kernels.design.criteria import centered_discrepancy
from kernels.design.expansion import expand
from kernels.design.hypercube import latin_hypercube
from kernels.design.reuse import reuse
from kernels.jit import thread_count

FIRST_STAGES = """
import time, numpy as np
from kernels.design.expansion import expand
from kernels.design.strata import grade
start, rng = time.perf_counter(), np.random.default_rng(0)
points = expand(np.empty((0, 3)), 64, rng=rng)
grade(np.vstack([points, expand(points, 100, rng=rng)]))
print(time.perf_counter() - start)
"""


def beside_peers(rng: np.random.Generator) -> Iterator[list[str]]:
    points = latin_hypercube(10**6, 10, rng=rng)
    ours, _ = timed(lambda: expand(points, 500_000, vacancies="random", criterion=None, rng=rng), 7)
    theirs, _ = timed(lambda: ExpandLHS(points)(500_000), 7)
    yield _speed("Random expansion of 10⁶ × 10 by 5·10⁵", ours, "expandLHS", theirs, "≥ 3")

    points = latin_hypercube(500, 5, rng=rng)
    ours, new = timed(lambda: expand(points, 250, rng=rng), 5)
    # With its default tolerance the peer stops after a few of its 1,000 trials.
    theirs, whole = timed(lambda: ExpandLHS(points)(250, optimize="discrepancy", tol=0.0))
    yield _speed("Optimised expansion of 500 × 5 by 250", ours, "expandLHS", theirs, "≥ 10")
    a, b = centered_discrepancy(np.vstack([points, new])), centered_discrepancy(whole)
    yield ["Its CL2", f"{a:.4f}", f"expandLHS: {b:.4f}", f"{a / b:.2f} of the peer's", "≤ 0.55"]

    points = rng.random((10**4, 10))
    ours, a = timed(lambda: centered_discrepancy(points), 5)
    theirs, b = timed(lambda: qmc.discrepancy(points, workers=thread_count()) ** 0.5, 3)
    yield _speed("CL2 of 10⁴ × 10", ours, "SciPy", theirs, "≥ 5")
    yield ["Its value", f"{a:.12f}", f"SciPy: {b:.12f}", f"{abs(a - b):.0e} apart", "≤ 1e-9"]


def _speed(work: str, ours: float, peer: str, theirs: float, target: str) -> list[str]:
    return [
        work,
        f"{ours:.3f} s",
        f"{peer}: {theirs:.3f} s",
        f"{theirs / ours:.1f}× faster",
        target,
    ]


def stages(rng: np.random.Generator) -> Iterator[list[str]]:
    for n, d in [(100, 10), (1000, 10), (10**4, 10), (10**5, 10), (10**6, 10), (1000, 500)]:
        points = latin_hypercube(n, d, rng=rng)
        seconds, _ = timed(lambda x=points: expand(x, len(x) // 4, rng=rng), 2)
        tracemalloc.start()  # sees Numba's arrays as well as NumPy's
        expand(points, n // 4, rng=rng)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [f"Expand {n:,} × {d} by a quarter", f"{seconds:.3f} s", f"{peak / 1e6:.1f} MB"]
    sizes = campaign_sizes(10**5)
    seconds, _ = timed(lambda: grown(10, sizes, rng))
    yield [f"All {len(sizes)} stages to 100,000 × 10", f"{seconds:.2f} s", ""]
    points = rng.random((2000, 10))
    seconds, found = timed(lambda: reuse(points, 2000, rng=rng), 2)
    yield [f"Reuse 2,000 × 10 random points (keeps {len(found.kept)})", f"{seconds:.2f} s", ""]
    with tempfile.TemporaryDirectory() as cache:
        for state in ("compiling", "from the cache"):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output([sys.executable, "-c", FIRST_STAGES], env=environment)
            yield [f"A process's first two stages, {state}", f"{float(printed):.2f} s", ""]


def main() -> None:
    rng = np.random.default_rng(0)
    title = f"Kernels beside their peers, {thread_count()} threads"
    print_table(title, ["Work", "Ours", "Peer", "Result", "Target"], beside_peers(rng))
    print_table("Cost of the default design", ["Work", "Time", "Peak memory"], stages(rng))


if __name__ == "__main__":
    main()
