"""Drives a campaign's state machine as the controller does, with a simulated clock."""

import heapq
import math
from itertools import count

import numpy as np
from scipy import stats

from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Assess, Grow, Stop, Wait
from workflows.scheduling.growth import grow
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation, WorkloadMeter
from workflows.settings import Budget, Design, Tolerance
from workflows.space import Parameter, Space

SPACE = Space((Parameter("a", stats.uniform()), Parameter("b", stats.uniform())))
UNREACHABLE = Goal(Tolerance(rtol=1e-5), estimator="mean")


def rough(point):
    return 1 + point[0] + int(997 * point[0] + 577 * point[1]) % 7 / 7


def uneven(run):
    return np.random.default_rng(run).uniform(0.2, 2)


def make(initial=12, goal=None, budget=None, design=None, **more):
    design = Design(initial=initial, **design or {})
    goal = goal or Goal(estimator="mean")
    return Campaign(SPACE, Settings(5, design, goal, Budget(**budget or {}), **more))


def play(
    campaign,
    model=rough,
    slots=1,
    seconds=lambda run: 1.0,
    walltime=math.inf,
    thinking=0.0,
    meanwhile=None,
):
    """Drive the campaign to its stop. Gives the stop, the clock, and when each run started.

    Planning and estimating take `thinking` seconds. Each result that arrives during either adds
    its name to `meanwhile`.
    """
    now, events, order, starts, meter = 0.0, [], count(), [], WorkloadMeter()
    settings, runs = campaign.settings, campaign.runs

    def later(delay, kind, action, *arguments):
        heapq.heappush(events, (now + delay, next(order), kind, action, arguments))

    def finish(run):
        meter.remove(run)
        if meanwhile is not None:
            meanwhile.extend(kind for _, _, kind, _, _ in events)
        if (attempt := runs.attempts[run] + 1) < settings.attempts_a_run:
            campaign.tell_part(run, attempt, seconds(run), 0.0)
            return
        y = model(runs.points[run])
        campaign.tell(
            run, runs.attempts[run] + 1, seconds(run), "NaN" if math.isnan(y) else {"y": y}
        )

    while True:
        under_way = meter.read(now, campaign.times.mean)
        situation = Situation(slots, under_way, walltime - now, parallel=slots > 1)
        match campaign.decide(situation):
            case Stop() as stop:
                return stop, now, starts
            case Grow(m):
                points = grow(settings.design, runs.points, m, 5, len(runs.sizes))
                later(thinking, "Grow", campaign.add_stage, points)
            case Assess(stage):
                estimates = assess(campaign.sample(stage), settings.goal)
                later(thinking, "Assess", campaign.add_estimates, stage, estimates)
            case Wait() if situation.free and (asked := campaign.ask(1, situation)):
                meter.add(asked[0], 1, now)
                later(seconds(asked[0]), "run", finish, asked[0])
                starts.append(now)
            case Wait():
                now, _, _, action, arguments = heapq.heappop(events)
                action(*arguments)
