"""Opens a campaign's folder, either to read it or as its one writer."""

import errno
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from orchestrator.config.defaults import Defaults
from orchestrator.errors import InputError
from orchestrator.reading.remarks import without_sources
from orchestrator.simulation.messages import AttemptResult
from orchestrator.store.journal import NAME, Journal
from orchestrator.store.lock import Lock
from orchestrator.store.names import REPORT, RESULTS, SUMMARY
from orchestrator.store.records import Record, Start, encode
from orchestrator.store.state import State, read_records, replay
from orchestrator.store.upgrade import NOT_READ_AGAIN, is_read_otherwise, missing_inputs
from workflows.scheduling.campaign import Campaign

_FOLDERS = ("runs", "receipts")


def read_state(folder: Path) -> State:
    """The state of the campaign in `folder`. It writes nothing, so a controller may be at work."""
    try:
        state = replay(Journal(folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    if state is None:
        raise InputError(
            f"{folder}: holds no campaign. Name the folder that 'orchestrate run' made."
        )
    for inputs in missing_inputs(state, folder / RESULTS):
        state.apply(inputs)
    if is_read_otherwise(state) and state.outputs.readers and not state.file.simulation.manual:
        state.notices.append(NOT_READ_AGAIN)
    return state


def stored_defaults(folder: Path) -> Defaults | None:
    """The defaults that the campaign in `folder` began with, if there is one."""
    with suppress(OSError):  # The error is reported when the folder is opened.
        if isinstance(first := next(read_records(Journal(folder)), None), Start):
            return first.defaults
    return None


class Store:
    """The journal and the state of a folder that this process owns."""

    def __init__(self, root: Path) -> None:
        self.root, self._journal = root, Journal(root)
        try:
            root.mkdir(parents=True, exist_ok=True)
            self._lock = Lock(root)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"{root}: cannot hold the results ({error.strerror}). Choose another with --out."
            ) from None
        try:
            self.earlier = replay(self._journal)  # None in a new folder
        except BaseException:
            self._lock.release()
            raise
        self._state = self.earlier

    @property
    def state(self) -> State:
        assert self._state is not None
        return self._state

    @property
    def campaign(self) -> Campaign:
        return self.state.campaign

    def record(self, records: Sequence[Record], sync: bool = False) -> bool:
        """Append the records to the journal and apply them, as every change of a campaign does.

        Returns whether all records so far have reached the disk. `sync` waits until they have.
        """
        if self._lock.lost:
            raise InputError(f"{self.root} was removed, or taken over by another controller.")
        if records := self._with_sources_once(records):
            self._journal.append(map(encode, records))
        for record in records:
            if self._state is None:
                assert isinstance(record, Start)
                self._state = State(record)
            else:
                self._state.apply(record)
        return self._journal.sync(sync)

    def _with_sources_once(self, records: Sequence[Record]) -> list[Record]:
        """Keep the values' sources for the first run only, so that the journal stays small."""
        has_sources, kept = bool(self._state and self._state.sources), []
        for record in records:
            if isinstance(record, AttemptResult) and record.remarks:
                others = without_sources(record.remarks)
                is_first = not has_sources and len(others) < len(record.remarks)
                record = record if is_first else replace(record, remarks=others or None)
                has_sources = has_sources or is_first
            kept.append(record)
        return kept

    def start_afresh(self) -> None:
        """Set the journal aside, for a campaign that has no result to lose."""
        self._journal.close()
        names = (self.root / f"abandoned-{number}.jsonl" for number in count(1))
        self._journal.path.rename(next(path for path in names if not path.exists()))
        self._journal, self._state, self.earlier = Journal(self.root), None, None

    def close(self) -> None:
        self._journal.close()
        self._lock.release()


def refuse_foreign(root: Path, others: Sequence[str] = ()) -> None:
    """Refuse a folder in which a result file, or one of `others`, would replace a user's file."""
    advice = "Move it, or choose another folder with --out."
    for name in _FOLDERS:
        if os.path.lexists(root / name) and not os.path.isdir(root / name):
            raise InputError(f"{root / name} is in the way of a folder of that name. {advice}")
    if not os.path.exists(root / NAME):
        for name in (RESULTS, SUMMARY, REPORT, *others):
            if os.path.lexists(root / name):
                raise InputError(
                    f"{root} has a {name} but no {NAME}, which would be overwritten. {advice}"
                )
