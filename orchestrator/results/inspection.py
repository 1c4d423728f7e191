"""Reads a campaign's folder from outside, whether its controller lives or not."""

from pathlib import Path
from typing import Any

from orchestrator.results.seal import sealed_summary
from orchestrator.results.summary import summarise
from orchestrator.store.folder import read_state
from orchestrator.store.lock import owner
from orchestrator.store.names import folder_meant
from orchestrator.store.state import State
from orchestrator.store.upgrade import REMADE, remake_estimates
from workflows.scheduling.decisions import Ending, Stop


def inspect(folder: Path) -> tuple[Path, State, dict[str, Any]]:
    """The folder, its state and its summary. A campaign file stands for its default folder."""
    root = folder_meant(folder)
    stored = sealed_summary(root)
    # The owner is read first, so that a controller that ends now is not taken for killed.
    holder = owner(root)
    state = read_state(root)
    # The second look shows that no controller has begun while the journal was read.
    if stored and not state.outdated and sealed_summary(root) == stored:
        return root, state, stored
    if state.stop:
        stop = state.stop
    elif holder:
        stop = Stop(Ending.RUNNING, f"Process {holder['pid']} on {holder['host']} is at work.")
    else:
        stop = Stop(Ending.PAUSED, "Its controller was killed. Run the same command to go on.")
    if state.outdated:
        remake_estimates(state)
        state.lasting_warnings.append(REMADE)
        stop = _judged_again(state, stop)
    return root, state, summarise(state, stop)


def _judged_again(state: State, stop: Stop) -> Stop:
    """Judge the tolerance again, after the estimates of an earlier release were remade."""
    if stop.status not in (Ending.CONVERGED, Ending.BUDGET_EXHAUSTED):
        return stop
    if outcome := state.campaign.outcome():
        return outcome
    if stop.status is Ending.BUDGET_EXHAUSTED:  # The core-hours are still spent.
        return stop
    return Stop(Ending.PAUSED, "The new estimates miss the tolerance. Run the campaign to go on.")
