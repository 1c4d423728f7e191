"""Each paper's figures beside ours: `python -m benchmarks.papers`."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import openturns as ot
from scipy import interpolate, stats

from benchmarks.measuring import print_table, timed
from benchmarks.problems import SIX
from kernels.arrays import Floats
from orchestrator import design

# docs/designs.md lists the sources.
# CL2 from Tables 3 and 4 of the BOSLHS thesis: BOSLHS, centred LHS, Monte Carlo, jittered, tensor.
# Its grids hold N points only where N is a power k^d, so only those are compared.
# fmt: off
BOSLHS_TABLES = {
    4: {8: (.1554, .1874, .3471), 16: (.1102, .1278, .2534, .1966, .342),
        32: (.0655, .0863, .1853), 64: (.0418, .0591, .126), 128: (.027, .0417, .0925),
        256: (.0169, .0293, .0629, .0352, .1648), 512: (.0107, .02, .0448),
        1024: (.0071, .0146, .0308), 2048: (.0047, .0105, .0233),
        4096: (.003, .0072, .0161, .0061, .0816)},
    8: {16: (.284, .3419, .5113), 32: (.2112, .2373, .3503), 64: (.1432, .1669, .2501),
        128: (.0974, .1169, .1791), 256: (.0671, .082, .1256, .0994, .6056),
        512: (.0434, .0582, .089), 1024: (.0295, .0409, .0619), 2048: (.0203, .0291, .0434),
        4096: (.0138, .0206, .0319)},
}
REUSE_SAMPLE = np.array([[18.5813, 14.1254, 15.4463, 13.3452, 16.4734, 13.5714, 15.0299],
                         [33.9815, 37.8181, 39.1858, 30.9443, 22.7725, 22.9859, 25.1502]])
# fmt: on


def boslhs_rows(d: int, rng: np.random.Generator) -> Iterator[list[object]]:
    makers = [
        partial(design.boslhs, rng=rng),
        partial(design.latin_hypercube, centered=True, rng=rng),
        lambda n, d: rng.random((n, d)),
        partial(design.grid, jittered=True, rng=rng),
        design.grid,
    ]
    for n, published in BOSLHS_TABLES[d].items():
        pairs = [
            (np.mean([design.centered_discrepancy(make(n, d)) for _ in range(40)]), theirs)
            for make, theirs in zip(makers, published, strict=False)
        ]
        cells = [f"{ours:.4f} ({theirs:.4f})" for ours, theirs in pairs]
        cells += [""] * (len(makers) - len(cells))
        yield [n, cells[0], f"{pairs[0][0] / pairs[0][1]:.2f}", *cells[1:]]


def openturns_anneal(start: Floats, criterion: str, profile: str, seed: int) -> Floats:
    """With the settings of its validation page."""
    ot.RandomGenerator.SetSeed(seed)
    cube = ot.JointDistribution([ot.Uniform(0, 1)] * start.shape[1])
    filling = ot.SpaceFillingC2() if criterion == "discrepancy" else ot.SpaceFillingMinDist()
    geometric, linear = ot.GeometricProfile(10, 0.999, 50_000), ot.LinearProfile(10, 50_000)
    cooling = linear if profile == "linear" else geometric
    return np.array(ot.SimulatedAnnealingLHS(ot.Sample(start), cube, filling, cooling).generate())


def medians(make: Callable[[int], Floats], criterion: str, seeds: int) -> tuple[float, float]:
    """The median criterion and seconds over the seeds."""
    score = design.centered_discrepancy if criterion == "discrepancy" else design.min_distance
    runs = [timed(partial(make, seed)) for seed in range(seeds)]
    return np.median([score(x) for _, x in runs]), np.median([seconds for seconds, _ in runs])


def annealing_row(
    n: int, d: int, criterion: str, profile: str, seeds: int, page: str
) -> list[object]:
    def start(seed: int) -> Floats:
        return design.latin_hypercube(n, d, rng=seed)

    design.latin_hypercube(5, 2, criterion)  # compiles
    makers = [
        lambda seed: openturns_anneal(start(seed), criterion, profile, seed),
        lambda seed: design.optimize(start(seed), criterion, profile=profile, rng=seed),
        lambda seed: design.latin_hypercube(n, d, criterion, rng=seed),
        lambda seed: design.latin_hypercube(n, d, criterion, throws=1000, rng=seed),
    ]
    results = [medians(make, criterion, seeds) for make in makers]
    cells = [f"{value:.4f} in {seconds:.3f} s" for value, seconds in results]
    share = f"{results[2][1] / results[0][1]:.2f}"
    return [f"{n} × {d}, {criterion}, {profile}", seeds, page, *cells[:3], share, cells[3]]


def reuse_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    laws = stats.triang(0.5, 10, 10), stats.uniform(20, 20)
    points = np.column_stack([law.cdf(x) for law, x in zip(laws, REUSE_SAMPLE, strict=True)])
    kept, new = design.reuse(points, 5, rng=rng)
    grade = design.grade(np.vstack([points[kept], new]))
    yield ["7 points into a Latin hypercube of 5", 4, len(kept), grade]


def space_filling_rows(n: int, d: int, rng: np.random.Generator) -> Iterator[list[object]]:
    empty = np.empty((0, d))
    half = design.augment(empty, n // 2, rng=rng)
    designs = {
        "Random": rng.random((n, d)),
        "LHS": design.latin_hypercube(n, d, rng=rng),
        "Centred LHS": design.latin_hypercube(n, d, centered=True, rng=rng),
        **{
            f"{name} LHS": design.latin_hypercube(n, d, name, rng=rng)
            for name in ("maximin", "phi_p", "maxpro")
        },
        "maximin": design.augment(empty, n, rng=rng),
        "maximin, in two halves": np.vstack([half, design.augment(half, n - n // 2, rng=rng)]),
        "maximin, from 2,000 candidates": design.augment(
            empty, n, candidates=rng.random((2000, d)), rng=rng
        ),
    }
    scores = [design.grade, design.centered_discrepancy, design.min_distance, design.phi_p]
    for name, x in designs.items():
        edge = np.mean(np.abs(x - 0.5) > 0.45)
        yield [name, *(f"{f(x):.3g}" for f in (*scores, design.maxpro)), f"{edge:.0%}"]


def bakeoff_rows(rng: np.random.Generator) -> Iterator[list[object]]:
    methods = {
        "Nearest neighbour": interpolate.NearestNDInterpolator,
        "Thin-plate spline": interpolate.RBFInterpolator,
    }
    scores = design.bakeoff(SIX["thesis"].evaluate, methods, 3, train=100, test=100, rng=rng)
    for name, metrics in scores.items():
        yield [name, *(f"{np.median(values):.3g}" for values in metrics.values())]


def main() -> None:
    rng = np.random.default_rng(0)
    tests = [
        (10, 2, "discrepancy", "geometric", 20, "0.0699"),
        (10, 2, "maximin", "linear", 20, "0.254"),
        (10, 2, "maximin", "geometric", 20, ""),
        (100, 50, "discrepancy", "geometric", 5, "22.190"),
        (100, 50, "maximin", "geometric", 3, "2.643"),
    ]
    header = ["Test", "Seeds", "Its page", "OpenTURNS", "`optimize`, same start"]
    header += ["`latin_hypercube`", "Its share of OpenTURNS's time", "Best of 1,000 throws"]
    title = "Optimal Latin hypercubes: median CL2 or minimum distance"
    print_table(title, header, (annealing_row(*test) for test in tests))
    for d in BOSLHS_TABLES:
        header = [
            "N",
            "BOSLHS",
            "Ratio",
            "Centred LHS",
            "Monte Carlo",
            "Jittered",
            "Tensor product",
        ]
        title = f"BOSLHS in {d} dimensions: mean CL2 of 40, with the thesis's in brackets"
        print_table(title, header, boslhs_rows(d, rng))
    print_table("Reuse", ["Example", "The paper keeps", "We keep", "Grade"], reuse_rows(rng))
    header = [
        "Design",
        "Grade",
        "CL2",
        "Minimum distance",
        "φ50",
        "MaxPro",
        "Within 0.05 of a face",
    ]
    print_table("Space-filling designs, 50 × 3", header, space_filling_rows(50, 3, rng))
    title = "Bakeoff on the thesis's integrand: 100 + 100 points, median of 30"
    print_table(title, ["Surrogate", "RMSE", "MAE", "R²"], bakeoff_rows(rng))


if __name__ == "__main__":
    main()
