"""A file of the batch jobs that are out, so that none outlives a controller that is killed."""

import json
import os
import secrets
import string
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from orchestrator.config.cluster import Cluster
from orchestrator.own_files import own_path
from orchestrator.schedulers.common import Job, last_option
from orchestrator.schedulers.registry import SCHEDULERS

_LISTED = 10  # characters of a job's name that PBS and Grid Engine list
_RELEASE_1_NAME = "orchestrate"  # of all jobs of the first release, whose ledger had only their ids


def _file(folder: Path) -> Path:
    return own_path(folder / "jobs.json", r'^\{"kind": "\w+", "site":|^\{"cancel": "\w+", "ids":')


@dataclass
class Ledger:
    """The jobs' common `name` also finds those whose submission was never answered."""

    kind: str
    site: str
    name: str
    folder: str  # its real path
    inode: int
    ids: list[str] = field(default_factory=list)
    given_name: str = ""  # one that the jobs have in its place, and other jobs may have too

    @classmethod
    def new(cls, cluster: Cluster, folder: Path) -> "Ledger":
        """Takes over the name of jobs that an earlier controller failed to cancel."""
        earlier = cls.read(folder)
        letters = (secrets.choice(string.ascii_letters + string.digits) for _ in range(_LISTED - 4))
        name = f"orch{''.join(letters)}"
        if earlier and earlier.name:
            name = earlier.name
        kind, directives = cluster.kind, cluster.directives
        given = last_option(directives, *SCHEDULERS[kind].name_options)
        site, inode = SCHEDULERS[kind].site(cluster.queue, directives), folder.stat().st_ino
        return cls(kind, site, name, os.path.realpath(folder), inode, [], given)

    @classmethod
    def read(cls, folder: Path) -> "Ledger | None":
        """None also for the ledger of another folder, of which this one is a copy."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored, inode = json.loads(_file(folder).read_text()), folder.stat().st_ino
            if "cancel" in stored:
                return cls._of_release_1(stored["cancel"], stored["ids"], folder)
            ledger = cls(**stored)
            moved = ledger.inode == inode and not os.path.exists(ledger.folder)
            if moved or os.path.samefile(ledger.folder, folder):
                return ledger
        return None

    @classmethod
    def _of_release_1(cls, cancel: str, ids: list[str], folder: Path) -> "Ledger | None":
        """Its job script tells which scheduler and which folder it was written for."""
        script = (folder / "job.sh").read_text()
        kinds = {"scancel": "slurm", "bkill": "lsf", "qdel": "pbs" if "#PBS" in script else "sge"}
        ours = f"{folder}/logs/" in script
        return cls(kinds[cancel], "", "", str(folder), 0, ids, _RELEASE_1_NAME) if ours else None

    def write(self, ids: Collection[str]) -> None:
        self.ids = list(ids)
        draft = Path(self.folder, f".{self.name}.json")
        draft.write_text(json.dumps(asdict(self)))
        draft.replace(_file(Path(self.folder)))

    def is_ours(self, job: Job) -> bool:
        """An id alone is no proof, as schedulers use their numbers again."""
        if self.given_name:  # a list may cut it short
            listed = job.name.removesuffix("*")
            return job.id in self.ids and listed[: _LISTED - 1] == self.given_name[: _LISTED - 1]
        return job.name == self.name

    def cancel_all(self, folder: Path) -> None:
        """The file stays unless the scheduler confirms that no job is left."""
        scheduler = SCHEDULERS[self.kind]
        for _ in range(2):
            if (jobs := scheduler.jobs(self.site)) is None:
                return
            left = [job.id for job in jobs if self.is_ours(job) and (job.stuck or not job.over)]
            if not left:
                with suppress(OSError):
                    _file(folder).unlink()
                return
            scheduler.cancel(left, self.site)
