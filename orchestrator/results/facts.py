"""What the summary says of an output besides its statistics: what it is, and which runs have it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from orchestrator.config.goal import watched
from orchestrator.results.doubts import doubtful_outputs, is_doubtful
from orchestrator.store.state import State


def output_facts(state: State, size: int) -> Callable[[str], dict[str, Any]]:
    """Return a function that gives the facts of an output or a statistic, from `size` runs."""
    runs, declared = state.campaign.runs, state.file.simulation.outputs
    counts = np.isfinite(runs.values[:size]).sum(0, where=~runs.focused[:size, None]).tolist()
    ended = max(1, len(runs.in_hypercube(runs.ended(size))))
    covers = {name: n / ended for name, n in zip(runs.names, counts, strict=True)}
    labels = {
        name: label
        for places in runs.labels.values()
        for label, name in places.items()
        if not name.endswith(f"[{label}]")
    }

    doubtful, plain = doubtful_outputs(state), state.alternatives.plain

    def facts(name: str) -> dict[str, Any]:
        subject = plain(name if name in covers else watched(name)[0])
        mark = {"reading_in_doubt": True} if doubtful and is_doubtful(subject, doubtful) else {}
        return described(name) | mark

    def described(name: str) -> dict[str, Any]:
        if name not in covers:
            return {"covers": covers.get(watched(name)[0], max(covers.values(), default=0.0))}
        found: dict[str, Any] = {"covers": covers[name], "label": labels.get(name)}
        name = plain(name)
        element = None if name in declared else re.fullmatch(r"(.*)\[(\d+)[\d,]*\]", name)
        if given := declared.get(element[1] if element else name):
            found["unit"] = given.unit
            if element and given.at:
                found |= {"axis": given.axis, "at": given.at[int(element[2])]}
        return {key: value for key, value in found.items() if value is not None}

    return facts
