"""Makes the record of a new stage: its points, and what their runs are given."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from kernels.design.strata import grade
from orchestrator.store.inputs import columns_of, make_inputs, numbers_at
from orchestrator.store.records import Import, Stage
from orchestrator.store.state import State
from workflows.sample import Focus
from workflows.scheduling.focus import focused_points
from workflows.scheduling.growth import grow, grow_within
from workflows.space import Floats


def stage_planner(state: State, m: int, focus: Focus | None = None) -> Callable[[], Stage]:
    """Return a function that plans `m` more runs. It may be called in another thread."""
    settings, runs, space = state.campaign.settings, state.campaign.runs, state.space
    old, stage = runs.design(), len(runs.sizes)
    sample = focus and state.campaign.sample(stage - 1)
    # Focused stages are not counted, so that the hypercube grows as it would without them.
    growth = settings.design, old, m, settings.seed, runs.focuses.count(None)

    def plan() -> Stage:
        if sample and focus:
            new = focused_points(sample, settings.goal, focus, m, settings.seed, stage)
            if space.constrained and len(new):
                new = new[allowed(state, new)]
            if len(new):  # With nowhere to focus on, the hypercube grows.
                inputs = make_inputs(space, new, stage, state.start, None)
                return Stage(grade(old), new, inputs, focus=focus)
        if not space.constrained:
            return stage_record(state, stage, old, grow(*growth))
        new, excluded = grow_within(partial(allowed, state), space.feasible_share, *growth)
        return stage_record(state, stage, old, new, excluded=excluded)

    return plan


def allowed(state: State, points: Floats) -> NDArray[np.bool_]:
    """Say which points meet the constraints, also once their values are rounded for a program."""
    space = state.space
    rounded = columns_of(space, numbers_at(space, points, state.start, None))
    return space.feasible(points) & space.allows(rounded)


def stage_record(
    state: State,
    stage: int,
    old: Floats,
    new: Floats,
    imported: Import | None = None,
    excluded: Floats | None = None,
) -> Stage:
    inputs = make_inputs(state.space, new, stage, state.start, imported)
    design = np.concatenate([old, new] if excluded is None else [old, new, excluded])
    return Stage(grade(design), new, inputs, imported, excluded)
