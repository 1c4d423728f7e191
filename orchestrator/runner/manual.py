"""Campaigns whose runs are made elsewhere. They pause until `pending.csv` is filled in."""

from pathlib import Path

import numpy as np

from orchestrator.formats.formatting import counted, short_path
from orchestrator.runner.pending import Returned, read_pending, write_pending
from orchestrator.runner.planning import stage_planner
from orchestrator.store.folder import Store
from orchestrator.store.records import Estimates
from workflows.estimation.stopping import assess
from workflows.scheduling.decisions import Assess, Ending, Grow, Stop
from workflows.scheduling.runs import PENDING
from workflows.scheduling.situation import Situation

PENDING_FILE = "pending.csv"


def run_manual(store: Store) -> Stop:
    """Take the rows that have come back, go on as far as they allow, and list what is next."""
    path = store.root / PENDING_FILE
    returned = read_pending(path, store.state) if path.exists() else Returned()
    store.record(returned.records, sync=True)
    stop = _advance(store)
    campaign = store.campaign
    waiting = np.flatnonzero(campaign.runs.status == PENDING)
    due = waiting[: campaign.ready(Situation())].tolist() if stop is None else []
    write_pending(path, store.state, due, returned)
    return stop or Stop(Ending.PAUSED, _instructions(len(due), path))


def _advance(store: Store) -> Stop | None:
    """Plan and assess as far as the results allow. Returns None if runs must be made first."""
    campaign = store.campaign
    while True:
        match campaign.decide(Situation()):
            case Stop() as stop:
                return stop
            case Grow(m, focus):
                store.record([stage_planner(store.state, m, focus)()])
            case Assess(stage):
                estimates = assess(campaign.sample(stage), campaign.settings.goal)
                store.record([Estimates(stage, estimates)])
            case _:
                return None


def _instructions(count: int, path: Path) -> str:
    return (
        f"Waiting for {counted(count, 'run')}. Fill in the outputs in {short_path(path)} ('failed' "
        "for a run that has none), and run the same command."
    )
