"""The keys that say where runs are made, and how much of the machine each one needs."""

import importlib.util
import re
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import model_validator

from orchestrator.config.document import Problem
from orchestrator.config.section import (
    Duration,
    Section,
    Text,
    Texts,
    Whole,
    Word,
    key,
)
from orchestrator.schedulers.registry import SCHEDULERS
from orchestrator.simulation.share import Request

BATCH_KINDS = tuple(SCHEDULERS)
if TYPE_CHECKING:
    Kind = str
else:
    Kind = Literal[("local", "serial", "scheduler", *BATCH_KINDS)]
MAX_RANKS = 1_000_000


class Cluster(Section):
    kind: Annotated[Kind, Word] = key("Where the runs are made", "local")
    workers: Whole | None = key("Runs at once; local default: all cores", ge=1, le=100_000)
    address: Text | None = key("kind scheduler: its address, or its scheduler file")
    workers_per_job: Whole = key("Batch kinds: runs at once in one job", 1, ge=1)
    walltime: Duration = key("Batch kinds: the time limit of one job", 3600.0)
    memory: Text | None = key("Batch kinds: the memory of one job, such as 8GB")
    queue: Text | None = key("Batch kinds: the queue or partition")
    account: Text | None = key("Batch kinds: the account to charge")
    directives: Texts = key("Batch kinds: more header lines, such as --qos=long", [])
    prologue: Texts = key("Batch kinds: shell lines before the worker starts", [])
    interface: Text | None = key("The network interface between nodes, such as ib0")
    dashboard: Whole | None = key("Serve Dask's dashboard on this loopback port", ge=1, le=65535)

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        if (self.kind == "scheduler") != (self.address is not None):
            raise ValueError("'kind: scheduler' and 'address' go together. Give both or neither.")
        return self


class Resources(Section):
    """The keys of `simulation` that give each run its share of the machine."""

    cores: Whole = key("Cores for each run, over all its nodes; default: one a rank", ge=1)
    ranks: Whole | None = key("MPI ranks for each run; default: one a core", ge=1, le=MAX_RANKS)
    nodes: Whole | None = key("Hosts for each run; default: 1", ge=1, le=MAX_RANKS)
    gpus: Whole | None = key("GPUs for each run, over all its nodes", ge=0, le=MAX_RANKS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        nodes = self.nodes or 1
        if self.cores is None:
            vars(self)["cores"] = self.ranks or nodes  # A frozen section refuses assignment.
        if self.ranks and self.cores % self.ranks:
            raise ValueError(
                f"'cores' is a run's total, so {self.cores} must be a multiple of its "
                f"{self.ranks} ranks. Leave it out for a core a rank."
            )
        if (self.ranks or self.cores) < nodes:
            few = "ranks" if self.ranks else "cores"
            raise ValueError(f"{nodes} nodes need at least {nodes} {few}. Raise '{few}'.")
        if (self.gpus or 0) % nodes:
            raise ValueError(
                f"'gpus' is a run's total, so {self.gpus} must be a multiple of its {nodes} nodes."
            )
        return self

    @property
    def request(self) -> Request:
        return Request(self.cores, self.ranks, self.nodes or 1, self.gpus or 0)


def check_cluster(cluster: Cluster) -> None:
    """Refuse settings that lack a package, or that a job script could not hold."""
    if cluster.kind in BATCH_KINDS and not importlib.util.find_spec("dask_jobqueue"):
        raise Problem(("cluster", "kind"), "needs dask-jobqueue. Install the extra 'hpc'.")
    if cluster.dashboard and not importlib.util.find_spec("bokeh"):
        raise Problem(("cluster", "dashboard"), "needs the package bokeh. Install it.")
    if cluster.memory and not re.fullmatch(r"(?i)\d+(\.\d+)? ?[kmgt]i?b?", cluster.memory):
        raise Problem(("cluster", "memory"), f"write a size such as 8GB, not '{cluster.memory}'.")
    for name in ("queue", "account"):
        if not re.fullmatch(r"[\w@.,:/+=-]*", getattr(cluster, name) or ""):
            raise Problem(("cluster", name), "must be one word.")
