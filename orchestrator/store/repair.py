"""Repairs a damaged journal, and keeps every run that can still be trusted."""

import os
import re
import shutil
import tempfile
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store import records
from orchestrator.store.journal import NAME, DamagedJournal, Journal, record_in
from orchestrator.store.lock import Lock
from orchestrator.store.state import State, replay
from workflows.scheduling.runs import DONE

_LINE_START = re.compile(rb'(?=\{"crc":"[0-9a-f]{8}","record":)')


@dataclass(frozen=True)
class Repair:
    runs: int  # that are done
    dropped_lines: int
    original: Path


def repair(root: Path) -> Repair | None:
    """Rewrite the journal and keep a copy of the original. Returns None if it is not damaged."""
    if not (root / NAME).is_file():
        raise InputError(f"{root}: holds no campaign. Name the folder that 'orchestrate run' made.")
    lock = Lock(root)
    try:
        with suppress(DamagedJournal):
            replay(Journal(root))
            return None
        return _rewrite(root)
    finally:
        lock.release()


def _rewrite(root: Path) -> Repair:
    # Damage may have swallowed the end of a line, and so hidden the start of the next.
    lines = [line for line in _LINE_START.split((root / NAME).read_bytes()) if line.strip()]
    kept = _trusted([record_in(line.partition(b"\n")[0]) for line in lines], root)
    originals = (root / f"damaged-{number}.jsonl" for number in count(1))
    original = next(path for path in originals if not os.path.lexists(path))
    with tempfile.TemporaryDirectory(dir=root, prefix=".repair") as name:
        with closing(Journal(Path(name))) as draft:
            draft.append(kept)
        state = replay(draft)
        assert state is not None
        shutil.copyfile(root / NAME, original)
        draft.path.replace(root / NAME)
    return Repair(state.campaign.runs.count(DONE), len(lines) - len(kept), original)


def _trusted(stored: list[dict[str, Any] | None], root: Path) -> list[dict[str, Any]]:
    """The records up to the damage, and those after it that have the same points and rules.

    `stored` has None for each damaged line.
    """
    try:
        first = records.decode(stored[0] or {})
        assert stored[0] and isinstance(first, records.Start)
        state, kept = State(first), [stored[0]]
    except Exception:
        raise InputError(
            f"{root / NAME}, line 1: the campaign's start is lost, so nothing can be repaired. "
            "Give results.csv to a new campaign as design.import, which keeps its runs."
        ) from None
    damaged = False
    points: dict[int, bytes] = {}  # of each stage, as it was last planned
    for fields in stored[1:]:
        try:
            record = records.decode(fields or {})
            if damaged and isinstance(record, records.Estimates | records.OutdatedEstimates):
                continue  # They may rest on a run that is lost, and are made again.
            if isinstance(record, records.Stage):
                stage = record.inputs.stage if record.inputs else len(points)
                planned = record.points.tobytes()
                # Two controllers may each have planned it, and then a run's id names two points.
                is_out_of_turn = stage != len(state.campaign.runs.sizes)
                if (damaged or is_out_of_turn) and points.get(stage, planned) != planned:
                    break
                if damaged and not record.inputs:  # Format 1 does not number its stages.
                    break
                points[stage] = planned
            elif (
                damaged
                and isinstance(record, records.Start)
                and _has_other_rules(record, state.start)
            ):
                break
            elif damaged and _would_undo_a_run(record, state):
                continue
            state.apply(record)
            kept.append(fields or {})
        except Exception:
            damaged = True
    return kept


def _has_other_rules(start: records.Start, before: records.Start) -> bool:
    """Whether the parameters or the model have changed at this start.

    The records that adapted the earlier runs to the change may then be among the lost ones.
    """
    keys = ("parameters", "simulation")
    other_keys = any(start.campaign.get(key) != before.campaign.get(key) for key in keys)
    return other_keys or start.simulation.parts != before.simulation.parts


def _would_undo_a_run(record: records.Record, state: State) -> bool:
    """Whether this is a second controller's failed attempt at a run that the first has finished."""
    if not isinstance(record, AttemptResult) or record.status is Outcome.DONE:
        return False
    return bool(state.campaign.runs.status[record.id] == DONE)
