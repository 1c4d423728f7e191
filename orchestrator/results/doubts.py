"""Which outputs may have been misread, and the warnings that say so, each once."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orchestrator.config.goal import watched
from orchestrator.formats.expression import normal_name
from orchestrator.formats.formatting import counted, listed
from orchestrator.reading.remarks import Doubt, Interpolated
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.runs import DONE

# A solver with a varying step may have a row at a place of `at` in this share of runs by chance.
_BY_CHANCE = 0.05


def reading_warnings(state: State) -> list[Notice]:
    """One warning for each doubt on how the runs were read.

    A warning that names no output concerns them all.
    """
    counts: Counter[Doubt] = Counter()  # by doubt without its detail, which varies from run to run
    examples: dict[Doubt, str] = {}
    for run, remarks in sorted(state.remarks.items()):
        doubts = {replace(x, detail=""): x.detail for x in remarks if isinstance(x, Doubt)}
        counts.update(doubts.keys())
        for doubt, detail in doubts.items():
            examples.setdefault(doubt, detail and f" In run {run}: {detail}")

    def under(output: str) -> str:
        alternative = state.alternatives.owner(output)
        return f" under '{alternative}'" if alternative else ""

    notices = [
        Notice(
            Code.named(doubt.code),
            f"In {counted(n, 'run')}{under(doubt.output)}, {doubt.cause}.{examples[doubt]}",
            (doubt.output,) if doubt.output else (),
        )
        for doubt, n in counts.items()
    ]
    notices.sort(key=lambda notice: (notice.outputs, notice.text))
    return [*notices, *_on_missing_rows(state)]


def _on_missing_rows(state: State) -> Iterator[Notice]:
    """Warn of runs that lack a row which other runs have, as the solver may have failed there."""
    marks: dict[Interpolated, list[int]] = {}  # with the runs that have each
    for run, remarks in sorted(state.remarks.items()):
        for mark in (x for x in remarks if isinstance(x, Interpolated)):
            marks.setdefault(mark, []).append(run)
    lacking: Counter[tuple[str, int]] = Counter()  # by output and place
    first_run: dict[tuple[str, int], int] = {}
    for mark, ids in marks.items():
        for key in ((mark.output, k) for k in mark.indices()):
            lacking[key] += len(ids)
            first_run.setdefault(key, ids[0])
    runs = state.campaign.runs
    counts = np.isfinite(runs.values)[runs.status == DONE].sum(axis=0) if lacking else ()
    having = dict(zip(runs.names, counts, strict=False))
    for name, reader in state.joint_outputs.readers.items():
        totals = [
            having.get(f"{name}[{k}]", having.get(name, 0)) for k in range(len(reader.at or ()))
        ]
        suspect = [k for k, n in enumerate(totals) if 0 < lacking[name, k] <= (1 - _BY_CHANCE) * n]
        if suspect and reader.at:
            key = name, suspect[0]
            places = listed([f"{reader.at[k]:g}" for k in suspect], 5)
            text = (
                f"'{name}' is interpolated at {reader.axis} = {places} in some runs, where others "
                f"have a row: at the first of those in {counted(lacking[key], 'run')}, "
                f"such as run {first_run[key]}. If the solver left the row out as it had no "
                "result there, the value is made up. Let 'fail_on' fail such runs."
            )
            yield Notice(Code.ROW_INTERPOLATED, text, (name,))


def doubtful_outputs(state: State) -> set[str]:
    """The outputs that may be misread, and those that formulas compute from them.

    The names have no alternative in front, as what is misread under one may be under another.
    An empty name stands for all outputs.
    """
    names = {name for notice in reading_warnings(state) for name in notice.outputs or ("",)}
    names = set(map(state.alternatives.plain, names))
    for name, formula in state.outputs.formulas.items():
        if not {*map(normal_name, names)}.isdisjoint(formula.names):
            names.add(name)
    return names


def is_doubtful(name: str, doubtful: set[str]) -> bool:
    """Whether `name` is a `doubtful` output, or an element, a part or a statistic of one."""
    subject = name if name in doubtful else watched(name)[0]
    ends = (k for k, mark in enumerate(f"{subject}.") if mark in "[.")
    return "" in doubtful or any(subject[:end] in doubtful for end in ends)
