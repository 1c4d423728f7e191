"""What the benchmarks of designs share."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.design.expansion import expand

THESIS = {"vacancies": "random", "criterion": "maximin", "throws": 10}


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of some calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def print_table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"### {title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def grow(
    points: Floats, sizes: Iterable[int], rng: np.random.Generator, **options: Any
) -> Iterator[Floats]:
    """The design after each stage of eLHS-F."""
    for n in sizes:
        points = np.vstack([points, expand(points, n - len(points), rng=rng, **options)])
        yield points


def grown(d: int, sizes: Iterable[int], rng: np.random.Generator, **options: Any) -> Floats:
    """A design grown from nothing through these sizes."""
    *_, points = grow(np.empty((0, d)), sizes, rng, **options)
    return points


def campaign_sizes(last: int) -> list[int]:
    """A campaign's default sizes, 64 and then ×1.25, cut to end at `last`."""
    sizes = [64]
    while sizes[-1] < last:
        sizes.append(min(round(1.25 * sizes[-1]), last))
    return sizes
