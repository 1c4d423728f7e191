"""The problems of the corpus, their reference answers and their designs, all cached on disk.

Problems below `TEST_OFFSET` of the families that are not held out are for tuning. Those from it
on, in all families, are for the published figures.
"""

import argparse
import pickle
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy.stats import qmc

from benchmarks.corpus.families import FAMILIES, Model
from benchmarks.corpus.inputs import Inputs, draw_inputs
from workflows.sample import Sample
from workflows.settings import Design
from workflows.space import Floats, Space

CACHE = Path(__file__).parents[2] / "build" / "corpus"
TEST_OFFSET = 2000
TOLERANCES = 0.05, 0.02, 0.005  # as shares of the output's standard deviation
STAGES = 64, 80, 100, 125, 156, 195, 244, 305, 381, 476, 595, 744, 930, 1162
SMALL_STAGES = 12, 15, 19, 24, 30, 38, 48  # of a campaign with `initial: 12`
LEVELS = 0.05, 0.5, 0.95
SCRAMBLES = 4

Result = TypeVar("Result")


def cached(folder: str, name: str, compute: Callable[[], Result]) -> Result:
    path = CACHE / folder / f"{name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(compute()))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def results_folder(name: str) -> str:
    """Where the estimator's results are cached. Delete it after a change in the estimator."""
    return f"estimator/{name}"


@lru_cache(maxsize=4)
def _nodes(d: int) -> list[Floats]:
    return [qmc.Sobol(d, rng=100 + k).random_base2(16) for k in range(SCRAMBLES)]


@dataclass(frozen=True)
class Case:
    family: str
    number: int

    def __str__(self) -> str:
        return f"{self.family}-{self.number}"

    @cached_property
    def _drawn(self) -> tuple[Inputs, Model]:
        family, rng = FAMILIES[self.family], np.random.default_rng(zlib.crc32(str(self).encode()))
        while True:
            inputs = draw_inputs(rng, family.least_inputs, family.most_inputs, family.inputs)
            pilot = inputs.standardised(rng.random((4096, inputs.space.d)))
            model = family.draw(rng, pilot)
            values = model(pilot)
            # Discrete inputs can leave a threshold with nothing, or too much, on one side.
            if np.isnan(values).mean() < 0.2 and np.nanstd(values) > 1e-9:
                return inputs, model

    @property
    def kind(self) -> str:
        """Of its input distributions."""
        return self._drawn[0].kind

    @property
    def space(self) -> Space:
        return self._drawn[0].space

    def evaluate(self, points: Floats) -> Floats:
        """The output at points of the unit cube; NaN is a failed run."""
        inputs, model = self._drawn
        return np.asarray(model(inputs.standardised(points)), float)

    @cached_property
    def truth(self) -> dict[str, Floats]:
        """Each statistic, and its standard error, from 262,144 scrambled Sobol' points."""
        return cached("truth", str(self), self._truth)

    def reference_values(self) -> list[Floats]:
        """The output at the points of each scramble."""
        return [y[np.isfinite(y)] for y in map(self.evaluate, _nodes(self.space.d))]

    def _truth(self) -> dict[str, Floats]:
        samples = self.reference_values()
        whole = np.concatenate(samples)
        threshold = float(np.quantile(whole, 0.9, method="inverted_cdf"))
        statistics = {
            "mean": np.mean,
            "std": np.std,
            "exceedance": lambda y: np.mean(y > threshold),
        }
        for level in LEVELS:
            statistics[f"quantile {level}"] = lambda y, q=level: np.quantile(
                y, q, method="inverted_cdf"
            )
        truth = {
            name: np.array([f(whole), np.std([f(y) for y in samples], ddof=1) / SCRAMBLES**0.5])
            for name, f in statistics.items()
        }
        return {**truth, "threshold": np.array([threshold, 0])}

    def slack(self, statistic: str) -> float:
        """How far off a reference answer may be. The 30 bits of Sobol' points add a little."""
        unit = 1 if statistic == "exceedance" else self.truth["std"][0]
        return float(2 * self.truth[statistic][1] + 1e-7 * unit)

    def samples(self, seed: int, sizes: tuple[int, ...] = STAGES) -> Iterator[Sample]:
        """The sample after each stage of a campaign."""
        points = design(self.space.d, 100 * self.number + seed, sizes)
        values = self.evaluate(points)[:, None]
        for stage, n in enumerate(sizes):
            yield Sample(self.space, Design(), points[:n], values[:n], ("y",), sizes[: stage + 1])


def design(d: int, seed: int, sizes: tuple[int, ...]) -> Floats:
    def grown() -> Floats:
        from kernels.design.expansion import expand

        points, rng = np.empty((0, d)), np.random.default_rng([d, seed])
        for n in sizes:
            points = np.vstack([points, expand(points, n - len(points), rng=rng)])
        return points

    return cached("designs", f"{d}-{seed}-{sizes[0]}-{sizes[-1]}", grown)


def tuning_cases(count: int) -> list[Case]:
    tuned = [name for name, family in FAMILIES.items() if not family.held_out]
    return [Case(name, number) for number in range(count) for name in tuned]


def published_cases(count: int) -> list[Case]:
    return [Case(name, TEST_OFFSET + number) for number in range(count) for name in FAMILIES]


def chosen_cases(parser: argparse.ArgumentParser) -> tuple[list[Case], int]:
    """The problems and the number of seeds that the command line asks for."""
    parser.add_argument("--problems", type=int, default=10, help="in each family")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--tuning", action="store_true", help="in place of the published part")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="NAME")
    arguments = parser.parse_args()
    cases = (tuning_cases if arguments.tuning else published_cases)(arguments.problems)
    return [case for case in cases if case.family in arguments.families], arguments.seeds
