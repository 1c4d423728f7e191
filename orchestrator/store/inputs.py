"""The physical values and the seeds of a stage's runs, which follow from its points."""

import numpy as np

from orchestrator.store.records import Import, Inputs, Start
from workflows.scheduling.growth import run_seeds
from workflows.space import Floats, Space


def make_inputs(
    space: Space, points: Floats, stage: int, start: Start, imported: Import | None
) -> Inputs:
    numbers = space.to_numbers(points)
    if imported and stage == 0:  # as the user gave them, not rounded through the unit cube
        for j, parameter in enumerate(space.parameters):
            given = imported.parameters[parameter.name]
            numbers[: len(given), j] = parameter.numbers(given)
    seeds = run_seeds(start.seed, stage, len(points), start.defaults.max_seed)
    return Inputs(stage, np.ravel(numbers), seeds)
