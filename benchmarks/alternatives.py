"""Whether the intervals of a difference, and of the chance that it is below zero, hold.

python -m benchmarks.alternatives [seeds for the mean] [seeds for the chance] [problem ...]
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from benchmarks.measuring import print_table
from workflows.alternatives import Alternatives
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Assess, Grow, Stop
from workflows.scheduling.focus import focused_points
from workflows.scheduling.growth import grow
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation
from workflows.settings import Budget, Design, Tolerance
from workflows.space import Parameter, Space

DIFFERENCE, CHANCE = "new.y - old.y", "new.y - old.y < 0"
CHANCE_TOLERANCE, BUDGET = 0.07, 400
ALTERNATIVES = Alternatives(("old", "new"))
SPACE = Space(tuple(Parameter(name, stats.uniform()) for name in "abc"))


class Problem(NamedTuple):
    # What the new design adds, from a, b, the noise that both designs have, and noise of its own.
    gain: Callable[[float, float, float, float], float]
    mean: float
    chance: float


PROBLEMS = {
    "Smooth": Problem(lambda a, b, *_: a * b - 0.2, 0.05, 0.2 - 0.2 * math.log(0.2)),
    "Shared noise": Problem(
        lambda a, _, shared, __: 0.3 * (a - 0.4) + 0.2 * shared,
        0.03,
        integrate.quad(lambda a: special.ndtr(-1.5 * (a - 0.4)), 0, 1)[0],
    ),
    "Own noise, no difference": Problem(lambda _, __, shared, own: own - shared, 0, 0.5),
    "Own noise, mostly lower": Problem(
        lambda _, __, shared, own: own - shared - 1.6, -1.6, special.ndtr(1.6 / math.sqrt(2))
    ),
    "Lower or tied": Problem(lambda a, b, *_: min(a + b - 0.8, 0), -(0.8**3) / 6, 0.32),
    "Lower, tied or higher": Problem(
        lambda a, b, *_: min(a + b - 0.8, 0) + max(a + b - 1.4, 0), (0.6**3 - 0.8**3) / 6, 0.32
    ),
}


def final_estimate(problem: Problem, key: str, seed: int) -> tuple[Estimate, int, bool]:
    """The mean from one stage, or the chance at its tolerance; the runs; and if it converged."""
    goal = Goal(outputs={CHANCE: Tolerance(atol=CHANCE_TOLERANCE)} if key == CHANCE else {})
    design, rng = Design(), np.random.default_rng(seed)
    budget = Budget(BUDGET if key == CHANCE else design.initial)
    campaign = Campaign(SPACE, Settings(seed, design, goal, budget))
    runs = campaign.runs
    while not isinstance(decision := campaign.decide(Situation()), Stop):
        stage = len(runs.sizes)
        if isinstance(decision, Assess):
            campaign.add_estimates(decision.stage, assess(campaign.sample(decision.stage), goal))
        elif isinstance(decision, Grow) and (focus := decision.focus):
            sample = campaign.sample(stage - 1)
            points = focused_points(sample, goal, focus, decision.m, seed, stage)
            campaign.add_stage(points, focus=focus)
        elif isinstance(decision, Grow):
            campaign.add_stage(grow(design, runs.design(), decision.m, seed, stage))
        for run in campaign.ask(BUDGET, Situation()):
            (a, b, c), (shared, own) = runs.points[run], rng.normal(size=2)
            old = math.exp(a) + math.sin(5 * b * c) + shared
            each = {"old": {"y": old}, "new": {"y": old + problem.gain(a, b, shared, own)}}
            joined = ALTERNATIVES.joined(each, lambda _: False)
            campaign.tell(run, 1, 0.0, {DIFFERENCE: joined[DIFFERENCE]})
    size, estimates = campaign.history[-1]
    return estimates[key], size, decision.status == "converged"


def row(name: str, mean_seeds: int, chance_seeds: int) -> list[str]:
    problem = PROBLEMS[name]

    def held(found: list[tuple[Estimate, int, bool]], truth: float) -> str:
        intervals = [estimate.interval for estimate, _, _ in found if estimate.interval]
        return f"{sum(low <= truth <= high for low, high in intervals)} of {len(found)}"

    means = [final_estimate(problem, DIFFERENCE, seed) for seed in range(mean_seeds)]
    chances = [final_estimate(problem, CHANCE, seed) for seed in range(chance_seeds)]
    _, sizes, converged = zip(*chances, strict=True)
    return [
        name,
        held(means, problem.mean),
        held(chances, problem.chance),
        f"{sum(converged)} of {chance_seeds}",
        f"{np.median(sizes):.0f}",
    ]


def main(mean_seeds: str = "100", chance_seeds: str = "20", *names: str) -> None:
    header = ["Difference", "Mean held", "Chance held", "Converged", "Median runs"]
    rows = (row(name, int(mean_seeds), int(chance_seeds)) for name in names or PROBLEMS)
    print_table("Alternatives", header, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
