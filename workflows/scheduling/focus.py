"""Focused stages: when one comes next, and its points. These depend on the results so far."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import qmc

from workflows.estimation.assessment import assessment_of, over_target
from workflows.estimation.choices import Choice, scarce_choices, with_choice
from workflows.estimation.estimate import Estimate
from workflows.estimation.fitting import reproducible
from workflows.estimation.goal import Goal
from workflows.estimation.limits.placing import place
from workflows.estimation.limits.scores import Scores
from workflows.sample import Focus, Sample
from workflows.scheduling.decisions import Grow
from workflows.scheduling.growth import stream
from workflows.scheduling.run_table import RunTable
from workflows.scheduling.settings import Settings
from workflows.settings import MAX_FOCUSED, Design
from workflows.space import Floats, Space

LEAST_STAGE = 16  # A focused stage has at least this many runs, unless the user sets its size.
# Each scarce choice gets at least 3 runs in a stage, and at most 8 in the first focused stages.
LEAST_RUNS_A_CHOICE, MOST_RUNS_A_CHOICE = 3, 8
_FOCUS_STREAM = 4


def may_focus(settings: Settings, choices: int) -> bool:
    """Whether any focused stage can follow. `choices` is the number of scarce choices."""
    goal = settings.goal
    wanted = (goal.has_limits and goal.estimator != "mean") or (goal.has_tolerance and choices > 0)
    return wanted and settings.design.focus != 0


def focused_stage(
    runs: RunTable, estimates: Mapping[str, Estimate], settings: Settings, choices: int
) -> Grow | None:
    """The stage after these runs and their estimates, or None if the hypercube is to grow."""
    made, focus = runs.focused_count(), _next_focus(estimates, settings.goal, runs.focuses[-1])
    if focus is None or made >= MAX_FOCUSED:
        return None
    return Grow(_size(settings.design, focus, made, choices), focus)


def _next_focus(estimates: Mapping[str, Estimate], goal: Goal, last: Focus | None) -> Focus | None:
    """What the next stage is for, or None for the hypercube.

    Each estimate that misses its tolerance needs one kind of stage, and those kinds take turns.
    """
    needs = {
        found.needs and Focus(found.needs)
        for name, found in estimates.items()
        if (target := goal.target(name, found.estimate)) is not None
        and (found.doubt or over_target(found.half_width, target) > 1)
    }
    turns = [None, Focus.CHOICES, Focus.LIMITS]
    first = turns.index(last) + 1
    return next((turn for turn in turns[first:] + turns[:first] if turn in needs), None)


def _size(design: Design, focus: Focus, made: int, choices: int) -> int:
    """The size of the next focused stage, given the focused runs and the scarce choices so far."""
    size = design.focus or max(LEAST_STAGE, round(made * (design.factor - 1)))
    if focus is Focus.LIMITS:
        return size
    most = MOST_RUNS_A_CHOICE if made < LEAST_STAGE else size
    return choices * int(np.clip(size // max(choices, 1), LEAST_RUNS_A_CHOICE, most))


def focused_points(
    sample: Sample, goal: Goal, focus: Focus, m: int, seed: int, stage: int
) -> Floats:
    """Place up to `m` points. There may be none, if no fit says where they should go."""
    rng, space = stream(seed, stage, _FOCUS_STREAM), sample.space
    with reproducible():
        if focus is Focus.CHOICES:
            choices = scarce_choices(space, sample.points)
            counts = _split_evenly(m, len(choices), 0)
            parts = [
                _points_with_choice(space, *pair, rng) for pair in zip(choices, counts, strict=True)
            ]
        else:
            limits = assessment_of(sample, goal).limits_in_need()
            counts = _split_evenly(m, len(limits), stage)
            scores = Scores(space)
            parts = [scores.points(place(*pair, rng)) for pair in zip(limits, counts, strict=True)]
    return rng.permutation(np.vstack([np.empty((0, space.d)), *parts]))


def _split_evenly(m: int, among: int, turn: int) -> list[int]:
    """Split m into `among` nearly equal counts. The larger ones rotate with `turn`."""
    return [(m + (turn - k - 1) % among) // among for k in range(among)]


def _points_with_choice(
    space: Space, choice: Choice, count: int, rng: np.random.Generator
) -> Floats:
    """Draw up to `count` points that have this choice and meet the constraints."""
    found = np.empty((0, space.d))
    for tries in count * 4 ** np.arange(6):
        points = with_choice(space, choice, qmc.LatinHypercube(space.d, rng=rng).random(tries))
        found = np.vstack([found, points[space.feasible(points)]])
        if len(found) >= count:
            break
    return found[:count]
