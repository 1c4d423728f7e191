"""Keeps our batch jobs on file, so that they can be cancelled after a controller is killed."""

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

_LISTED_LENGTH = 10  # PBS and Grid Engine list only so many characters of a job's name.
_RELEASE_1_NAME = "orchestrate"  # Release 0.1 gave all jobs this name, and stored only their ids.


def _file(folder: Path) -> Path:
    return own_path(folder / "jobs.json", r'^\{"kind": "\w+", "site":|^\{"cancel": "\w+", "ids":')


@dataclass
class SubmittedJobs:
    """The jobs share one `name`, which also finds a job whose submission was never answered."""

    kind: str
    site: str
    name: str
    folder: str  # its real path
    inode: int
    ids: list[str] = field(default_factory=list)
    given_name: str = ""  # a name from the user's directives, which other jobs may have too

    @classmethod
    def new(cls, cluster: Cluster, folder: Path) -> "SubmittedJobs":
        """Begin a list. It keeps the name of any jobs that an earlier controller left."""
        earlier = cls.read(folder)
        letters = (
            secrets.choice(string.ascii_letters + string.digits) for _ in range(_LISTED_LENGTH - 4)
        )
        name = f"orch{''.join(letters)}"
        if earlier and earlier.name:
            name = earlier.name
        kind, directives = cluster.kind, cluster.directives
        given = last_option(directives, *SCHEDULERS[kind].name_options)
        site, inode = SCHEDULERS[kind].site(cluster.queue, directives), folder.stat().st_ino
        return cls(kind, site, name, os.path.realpath(folder), inode, [], given)

    @classmethod
    def read(cls, folder: Path) -> "SubmittedJobs | None":
        """Return the stored list, or None if there is none or this folder is only a copy."""
        with suppress(OSError, ValueError, TypeError, KeyError):
            stored, inode = json.loads(_file(folder).read_text()), folder.stat().st_ino
            if "cancel" in stored:
                return cls._of_release_1(stored["cancel"], stored["ids"], folder)
            submitted = cls(**stored)
            moved = submitted.inode == inode and not os.path.exists(submitted.folder)
            if moved or os.path.samefile(submitted.folder, folder):
                return submitted
        return None

    @classmethod
    def _of_release_1(cls, cancel: str, ids: list[str], folder: Path) -> "SubmittedJobs | None":
        """Read the list of release 0.1, whose job script tells its scheduler and its folder."""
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
        """Compare the job's name too, since schedulers use their ids again."""
        if self.given_name:  # The scheduler's list may cut the name short.
            listed = job.name.removesuffix("*")
            return (
                job.id in self.ids
                and listed[: _LISTED_LENGTH - 1] == self.given_name[: _LISTED_LENGTH - 1]
            )
        return job.name == self.name

    def cancel_all(self, folder: Path) -> None:
        """Cancel our jobs. The file stays unless the scheduler confirms that none is left."""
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
