"""Makes the record of a new stage: its points, and what their runs are given."""

from collections.abc import Callable

import numpy as np

from kernels.strata import grade
from orchestrator.store.inputs import make_inputs
from orchestrator.store.records import Import, Stage
from orchestrator.store.state import State
from workflows.scheduling.growth import grow
from workflows.space import Floats


def stage_planner(state: State, m: int) -> Callable[[], Stage]:
    """A function that plans `m` more points. It may run in another thread."""
    settings, old = state.campaign.settings, state.campaign.runs.points
    stage = len(state.campaign.runs.sizes)

    def plan() -> Stage:
        return stage_record(state, stage, old, grow(settings.design, old, m, settings.seed, stage))

    return plan


def stage_record(
    state: State, stage: int, old: Floats, new: Floats, imported: Import | None = None
) -> Stage:
    inputs = make_inputs(state.space, new, stage, state.start, imported)
    return Stage(grade(np.concatenate([old, new])), np.ravel(new), inputs, imported)
