"""Campaigns on the limit states. They drive the state machine, with no files and no processes."""

import time
import zlib
from functools import partial
from typing import Any

import numpy as np

from benchmarks.corpus.cases import cached, results_folder
from benchmarks.corpus.limit_cases import LimitCase
from workflows.estimation.assessment import assessment_of
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.notices import Code
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Assess, Grow, Stop
from workflows.scheduling.focus import focused_points
from workflows.scheduling.growth import grow
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation
from workflows.settings import Budget, Design, Tolerance

RTOL, BUDGET = 0.1, 600
Stage = dict[str, Any]


def question(case: LimitCase, kind: str) -> tuple[str, Tolerance, float]:
    """The key, the tolerance and the right answer."""
    truth = case.truth
    if kind == "quantile":
        key = f"quantile(y, {1 - case.level!r})"
        return key, Tolerance(atol=float(truth.quantile_tolerance)), truth.quantile
    return f"y > {float(truth.limit)!r}", Tolerance(RTOL), truth.probability


def stages_of(case: LimitCase, kind: str, focus: bool = True) -> list[Stage]:
    folder = results_folder(f"limits-{kind}" + "-unfocused" * (not focus))
    return cached(folder, str(case), partial(campaign_on, case, kind, focus))


def campaign_on(case: LimitCase, kind: str, focus: bool = True) -> list[Stage]:
    """The figures of each stage. The last says whether the campaign converged."""
    key, tolerance, _ = question(case, kind)
    seed, goal = zlib.crc32(f"{case} {kind}".encode()), Goal(outputs={key: tolerance})
    design, rng = Design(focus=None if focus else 0), np.random.default_rng(seed)
    campaign = Campaign(case.space, Settings(seed, design, goal, Budget(BUDGET), max_failed=0.5))
    runs, stages, started = campaign.runs, [], time.process_time()
    while True:
        match campaign.decide(Situation()):
            case Stop(status):
                stages[-1]["status"] = status.value
                return stages
            case Grow(m, None):
                campaign.add_stage(grow(design, runs.design(), m, seed, runs.focuses.count(None)))
            case Grow(m, purpose) if purpose:
                stage = len(runs.sizes)
                points = focused_points(campaign.sample(stage - 1), goal, purpose, m, seed, stage)
                campaign.add_stage(points, focus=purpose)
            case Assess(stage):
                sample = campaign.sample(stage)
                found = assess(sample, goal)
                if any(note.code is Code.FIT_FAILED for note in found[key].notes):
                    raise RuntimeError(f"{case}: {found[key].notes[0].text}")
                campaign.add_estimates(stage, found)
                found = campaign.history[-1][1]
                stages.append(
                    {
                        "runs": runs.sizes[stage],
                        "estimate": found[key].estimate,
                        "half_width": found[key].half_width,
                        "doubt": (doubt := found[key].doubt) and doubt.text,
                        "seconds": time.process_time() - started,
                        **_parts(*assessment_of(sample, goal).limits(0).values()),
                    }
                )
            case _:
                ids = campaign.ask(BUDGET, Situation())
                for run, y in zip(ids, case.evaluate(runs.points[ids], rng), strict=True):
                    campaign.tell(run, 1, 0.0, {"y": float(y)} if np.isfinite(y) else "failed")


def _parts(limit: Any) -> Stage:
    """What the half-width is made of, so that its weights can be tuned with no new fit."""
    if not limit.fitted:
        return {}
    tail, strata = limit.tail, limit.tail.strata
    return {
        "fit": limit.nodes.fit.blend.name,
        "near": limit.runs_near,
        "probability": tail.probability,
        "shift": strata.shift,
        "counted": strata.counted.sum() ** 0.5,
        "expected": strata.expected.sum() ** 0.5,
        "unsure": strata.unsure,
        "node_error": tail.node_error,
        "failure_error": tail.failure_error,
    }
