"""Turns the pause of an allocation that got nowhere into an error, so that a requeue loop stops."""

import signal

from orchestrator.formats.formatting import duration
from orchestrator.runner.deadline import Deadline
from orchestrator.runner.dispatch import Dispatcher
from orchestrator.store.state import State
from workflows.scheduling.decisions import Ending, Stop


def unless_stalled(
    stop: Stop,
    state: State,
    dispatcher: Dispatcher,
    deadline: Deadline,
    caught: signal.Signals | None,
) -> Stop:
    if stop.status is not Ending.PAUSED or dispatcher.progressed or not deadline.in_allocation:
        return stop
    # An early signal is a cancellation or a preemption. A late one warns of the time limit.
    if caught == signal.SIGINT or (caught and not deadline.is_half_over):
        return stop
    cause = stop.reason if stop is dispatcher.stop else _cause(state, dispatcher, deadline)
    return Stop(Ending.FAILED, f"Nothing could progress in this allocation. {cause}")


def _cause(state: State, dispatcher: Dispatcher, deadline: Deadline) -> str:
    had, times = f"The campaign had {duration(deadline.length)}", state.campaign.times
    restart = state.file.simulation.restart
    if restart and not dispatcher.has_sent:
        grace = duration(restart.grace)
        return f"{had}, with {grace} kept for restart.grace, and no run started. Ask for more time."
    if restart:
        return (
            f"{had}, and no run finished or saved anything in its own folder. Check "
            "restart.signal and restart.grace, or ask for more time."
        )
    remedy = "Ask for more time, or set simulation.restart if the solver can save its state."
    if dispatcher.has_sent:
        return f"{had}, and every run was cut off before it finished. {remedy}"
    if times.learnt and times.allowance > deadline.length / 2:
        return f"{had}, and a run takes up to {duration(times.allowance)}. {remedy}"
    return f"{had}, which was too little to start a worker and make a run. Ask for more time."
