"""Helps each scheduler make one run's share of a job look like a whole, small job.

Launchers and wrapper scripts read a scheduler's variables to learn their hosts and ranks. Left as
they are, those describe the worker's own step or the whole allocation.
"""

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

Changes = dict[str, str | None]  # None unsets a variable.


@dataclass(frozen=True)
class RunLayout:
    """Where one run goes. Each of its hosts is cut into `parts`, and it has the one at `index`."""

    ranks_by_host: Mapping[str, int]  # the most that each host may take
    ranks: int
    threads: int  # of each rank
    index: int
    parts: int
    cores_per_host: int
    gpus_per_host: int
    job_cpus: Mapping[str, Sequence[int]]  # all of the job's, for the hosts where they are known
    hosts_are_named: bool  # False if the run is simply on its worker's host
    # the interface, such as pmix, that the run's MPI needs of a launcher
    process_manager: str | None
    path: str  # the run's PATH
    folder: Path  # for host files and scripts
    notes: Path  # a file to which the run's tasks may add lines for the user

    def host_file(self, lines: Sequence[str]) -> str:
        return shared_file(self.folder, "hosts", "".join(f"{line}\n" for line in lines), 0o644)

    @property
    def host_of_each_rank(self) -> list[str]:
        return [host for host, ranks in self.ranks_by_host.items() for _ in range(ranks)]


def applied(environment: Mapping[str, str], changes: Changes) -> dict[str, str]:
    """Return the environment with the changes made."""
    return {name: value for name, value in {**environment, **changes}.items() if value is not None}


def only_where_set(changes: Changes) -> Changes:
    """Keep only the changes to variables that the scheduler has set."""
    return {name: value for name, value in changes.items() if name in os.environ}


def for_open_mpi(run: RunLayout) -> Changes:
    """Give Open MPI a host file, with which it filters the hosts that PBS or LSF tell it."""
    if len(run.ranks_by_host) == 1:
        return {}
    return {"OMPI_MCA_orte_default_hostfile": run.host_file(run.host_of_each_rank)}


def shared_file(folder: Path, kind: str, text: str, mode: int, name: str = "") -> str:
    """Write a file that is named after its text, so that slots share it, and return its path."""
    path = folder / f"{kind}-{hashlib.sha256(os.fsencode(text)).hexdigest()[:12]}" / name
    if not path.exists():
        with suppress(OSError):  # Most runs never read it, and those that do will say so.
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = folder / f".{os.urandom(8).hex()}"
            draft.write_bytes(os.fsencode(text))
            draft.chmod(mode)
            draft.replace(path)
    return str(path)
