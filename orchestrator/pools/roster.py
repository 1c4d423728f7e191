"""Turns the Dask workers that have joined into slots, each with its share of the machine."""

import math
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import count

from orchestrator.pools.placement import Place
from orchestrator.pools.pool import Worker
from orchestrator.pools.tasks import Facts
from orchestrator.simulation.share import Request, Share

JOB_MARGIN = 3.0  # seconds before a worker's end by which its runs must be over


class Unfit(Exception):
    """A worker cannot make this campaign's runs. The message says why."""


@dataclass(frozen=True)
class Member:
    address: str
    facts: Facts
    place: Place | None  # None for the user's own workers
    parts: tuple[int, ...]  # which of its host's parts it has
    ends: float


@dataclass(frozen=True)
class Team:
    """What the controller sees as one `Worker`. Its first member runs the simulations.

    It has more members where a run spans several hosts of the allocation: one on each host, so
    that a host is used only while it is known to be sound.
    """

    worker: Worker
    members: tuple[Member, ...]
    shares: tuple[Share, ...]  # by slot


class Roster:
    def __init__(self, request: Request, most_slots: float, host_order: Collection[str]) -> None:
        self._request, self._most_slots = request, most_slots
        self._order = {host: i for i, host in enumerate(host_order)}
        self.members: dict[str, Member] = {}  # by address
        self.teams: dict[str, Team] = {}  # by the name of their worker
        self._unteamed: list[Member] = []
        self._numbers = count(1)
        self._workers: dict[str, Worker] | None = None

    @property
    def workers(self) -> Mapping[str, Worker]:
        if self._workers is None:
            self._workers = {name: team.worker for name, team in self.teams.items()}
        return self._workers

    def add(self, address: str, facts: Facts, threads: int, place: Place | None) -> Member:
        request = self._request
        spans_allocation = request.nodes > 1 and place is not None and place.host is not None
        if request.nodes > 1 and not spans_allocation and len(facts.job_hosts) < request.nodes:
            has = len(facts.job_hosts) or 1
            raise Unfit(f"A run needs {request.nodes} nodes, and the worker's job has {has}.")
        ends = time.monotonic() + facts.seconds_left - JOB_MARGIN
        member = Member(address, facts, place, self._parts(facts, threads, place), ends)
        self.members[address] = member
        if spans_allocation:
            self._unteamed.append(member)
            self._form_teams()
            return member
        hosts = facts.job_hosts[: request.nodes] if request.nodes > 1 else ()
        # Nothing is known of what else the user's own workers run, so their cores stay unbound.
        share = Share(0, place.parts if place else 0, hosts)
        name = facts.name if place else address
        self._add_team(name, (member,), [replace(share, index=i) for i in member.parts])
        return member

    def _parts(self, facts: Facts, threads: int, place: Place | None) -> tuple[int, ...]:
        request = self._request
        with_gpus = len(facts.gpus) // request.gpus_per_node if request.gpus else math.inf
        if place:
            parts = list(range(place.first, place.first + place.slots))
        else:  # each thread stands for a core, and several workers may see the same GPUs
            slots = 1 if request.nodes > 1 else max(1, threads // request.cores)
            same = (m for m in self.members.values() if request.gpus and _same_gpus(m.facts, facts))
            taken = {part for member in same for part in member.parts}
            parts = [part for part in range(len(taken) + slots) if part not in taken][:slots]
        if not (parts := [part for part in parts if part < with_gpus]):
            raise Unfit(
                f"A run needs {request.gpus_per_node} GPUs there, and the worker has none to "
                f"spare among the {len(facts.gpus)} that it sees."
            )
        return tuple(parts)

    def _form_teams(self) -> None:
        """Of hosts that are as alike as possible, since the smallest sets the slots."""

        def part_of_job(member: Member) -> str:
            return member.place.host.part if member.place and member.place.host else ""

        self._unteamed.sort(key=lambda member: -len(member.parts))
        for part in {part_of_job(member) for member in self._unteamed}:
            waiting = [member for member in self._unteamed if part_of_job(member) == part]
            while len(waiting) >= self._request.nodes:
                chosen, waiting = waiting[: self._request.nodes], waiting[self._request.nodes :]
                room = self._most_slots - sum(team.worker.slots for team in self.teams.values())
                if not (slots := int(min(len(chosen[-1].parts), room))):
                    return
                self._unteamed = [member for member in self._unteamed if member not in chosen]
                chosen.sort(key=lambda member: self._order[_host(member)])  # as srun orders them
                hosts = tuple(map(_host, chosen))
                shares = [Share(i, slots, hosts) for i in range(slots)]
                self._add_team(f"team-{next(self._numbers)}", tuple(chosen), shares)

    def _add_team(self, name: str, members: tuple[Member, ...], shares: list[Share]) -> None:
        host = ",".join(shares[0].hosts) or _host(members[0])
        worker = Worker(name, len(shares), members[0].ends, host)
        self.teams[name], self._workers = Team(worker, members, tuple(shares)), None

    def remove(self, addresses: Collection[str]) -> list[Team]:
        """Gives the teams that this breaks up. Their other members must be added again."""
        broken = [t for t in self.teams.values() if any(m.address in addresses for m in t.members)]
        for team in broken:
            del self.teams[team.worker.name]
            self._workers = None
        for address in {*addresses, *(m.address for team in broken for m in team.members)}:
            self.members.pop(address, None)
        self._unteamed = [member for member in self._unteamed if member.address in self.members]
        self._form_teams()
        return broken


def _host(member: Member) -> str:
    return member.place.host.name if member.place and member.place.host else member.facts.host


def _same_gpus(one: Facts, other: Facts) -> bool:
    return (one.host, one.job, one.gpus) == (other.host, other.job, other.gpus)
