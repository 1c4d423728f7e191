"""Which outputs may have been misread, and the warnings that say so, each once."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from orchestrator.config.goal import watched
from orchestrator.formats.expression import normal
from orchestrator.formats.formatting import counted, listed
from orchestrator.reading.remarks import Doubt, Interpolated
from orchestrator.store.state import State
from workflows.scheduling.runs import DONE

_BY_CHANCE = 0.05  # the share of runs in which a varying step may just happen to hit a place


def reading_warnings(state: State) -> list[tuple[str, str]]:
    """Each with the output that it concerns, or "" for all."""
    counts: Counter[tuple[str, str]] = Counter()
    details: dict[tuple[str, str], str] = {}
    for run, remarks in sorted(state.remarks.items()):
        doubts = {(x.output, x.cause): x.detail for x in remarks if isinstance(x, Doubt)}
        counts.update(doubts.keys())
        for key, detail in doubts.items():
            details.setdefault(key, detail and f" In run {run}: {detail}")
    found = [
        (key[0], f"In {counted(n, 'run')}, {key[1]}.{details[key]}") for key, n in counts.items()
    ]
    return [*sorted(found), *_on_missing_rows(state)]


def _on_missing_rows(state: State) -> Iterator[tuple[str, str]]:
    """Where other runs have a row at a place of `at`, a run without one may have failed there."""
    runs, lacking = state.campaign.runs, Counter[tuple[str, int]]()
    marks = Counter(
        x for found in state.remarks.values() for x in found if isinstance(x, Interpolated)
    )
    for mark, count in marks.items():
        lacking.update({(mark.output, k): count for k in mark.indices()})
    read = runs.values[runs.status == DONE]
    having = dict(zip(runs.names, np.isfinite(read).sum(axis=0).tolist(), strict=True))
    for name, reader in state.outputs.readers.items():
        totals = {k: having.get(f"{name}[{k}]", 0) for k in range(len(reader.at or ()))}
        odd = [k for k, n in totals.items() if 0 < lacking[name, k] <= (1 - _BY_CHANCE) * n]
        if odd and reader.at:
            run = min(
                run
                for run, found in state.remarks.items()
                for x in found
                if isinstance(x, Interpolated) and x.output == name and odd[0] in x.indices()
            )
            places = listed([f"{reader.at[k]:g}" for k in odd], 5)
            text = (
                f"'{name}' is interpolated at {reader.axis} = {places} in some runs, where others "
                f"have a row: at the first of those in {counted(lacking[name, odd[0]], 'run')}, "
                f"such as run {run}. If the solver left the row out as it had no result there, "
                "the value is made up. Let 'fail_on' fail such runs."
            )
            yield name, text


def doubtful_outputs(state: State) -> set[str]:
    """Of the outputs that were read, and those that formulas compute from them."""
    names = {name for name, _ in reading_warnings(state)}
    for name, formula in state.outputs.formulas.items():
        if not {*map(normal, names)}.isdisjoint(formula.names):
            names.add(name)
    return names


def is_doubtful(name: str, doubtful: set[str]) -> bool:
    """Also for an element or a part of such an output, and for a statistic of it."""
    subject = name if name in doubtful else watched(name)[0]
    ends = (k for k, mark in enumerate(f"{subject}.") if mark in "[.")
    return "" in doubtful or any(subject[:end] in doubtful for end in ends)
