"""What a run asks of the machine, and the part of it that one slot owns."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """What one run needs. `cores`, `ranks` and `gpus` are totals over its `nodes`."""

    cores: int = 1
    ranks: int | None = None  # None where the campaign file does not say
    nodes: int = 1
    gpus: int = 0

    @property
    def cores_per_node(self) -> int:
        """The cores on the fullest node, which has more if the ranks do not divide evenly."""
        ranks = min(self.ranks or self.cores, self.cores)
        return math.ceil(math.ceil(ranks / self.nodes) * self.cores / ranks)

    @property
    def gpus_per_node(self) -> int:
        return self.gpus // self.nodes


@dataclass(frozen=True)
class Share:
    """Each of `hosts` is cut into `parts` equal parts, and the slot owns the one at `index`."""

    index: int = 0
    parts: int = 1  # 0 where that is not known, as on the user's own Dask workers
    hosts: tuple[str, ...] = ()  # by the scheduler's names; empty for just the worker's own host
    job_cpus: tuple[tuple[int, ...], ...] = ()  # the job's CPUs on each of `hosts`, if known


def ranks_by_host(ranks: int, hosts: int) -> list[int]:
    """Divide the ranks among the hosts as evenly as possible, with the first the fullest."""
    return [len(range(i, ranks, hosts)) for i in range(hosts)]
