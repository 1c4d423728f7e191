"""Campaigns on the corpus, stage by stage, and where a tolerance stops them."""

import math
from functools import partial
from typing import NamedTuple

from benchmarks.corpus.cases import STAGES, TOLERANCES, Case, cached, results_folder
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.notices import Code


class Stage(NamedTuple):
    runs: int
    estimate: float
    half_width: float
    doubt: bool


def stages_of(case: Case, seed: int, sizes: tuple[int, ...] = STAGES) -> list[Stage]:
    """Until the tightest tolerance is met, or the sizes end."""
    folder = results_folder(f"stages-from-{sizes[0]}")
    return [
        Stage(*row) for row in cached(folder, f"{case}-{seed}", partial(_run, case, seed, sizes))
    ]


def _run(case: Case, seed: int, sizes: tuple[int, ...]) -> list[tuple[int, float, float, bool]]:
    stages = []
    for sample in case.samples(seed, sizes):
        found = assess(sample, Goal())["y"]
        if any(note.code is Code.FIT_FAILED for note in found.notes):
            raise RuntimeError(f"{case}, seed {seed}: {found.notes[0].text}")
        stages.append((len(sample.points), found.estimate, found.half_width, bool(found.doubt)))
        met = found.half_width <= min(TOLERANCES) * case.truth["std"][0] and not found.doubt
        if met and len(sample.points) >= 24:
            break
    return stages


def stop(stages: list[Stage], target: float) -> Stage | None:
    return next((s for s in stages if s.half_width <= target and not s.doubt), None)


def runs_to(stages: list[Stage], target: float) -> float:
    """Beyond the last stage this is extrapolated, at the slow rate of Monte Carlo."""
    if found := stop(stages, target):
        return found.runs
    last = stages[-1]
    return last.runs * max(1.25, (last.half_width / target) ** 2) if last.half_width else math.inf
