"""The variables and the cores that keep a run, and all that it launches, within its share."""

import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from orchestrator.schedulers import binding
from orchestrator.schedulers.registry import SCHEDULERS, current_scheduler, this_host
from orchestrator.schedulers.run_variables import Changes, RunLayout, applied
from orchestrator.simulation.mpi import MpiUse, launcher_words
from orchestrator.simulation.share import Request, Share, ranks_by_host

# These mark a run's processes, since those that a scheduler starts descend from no supervisor.
HOSTS_MARK, SLOT_MARK = "ORCHESTRATOR_HOSTS", "ORCHESTRATOR_SLOT"
_THREADS = [f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")]
_JOB_SIZES = [name for scheduler in SCHEDULERS.values() for name in scheduler.core_variables]
# Each launcher would bind from the host's first core on, and so put all runs on the same ones.
_NO_BINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "HYDRA_BINDING": "none",
    "MV2_ENABLE_AFFINITY": "0",
}
_THREAD_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def thread_limits(threads: int, cores: int, environment: Mapping[str, str]) -> Changes:
    """Return the thread counts. The user's stand, unless they are the whole job's or machine's."""
    whole = {environment.get(name) for name in _JOB_SIZES} | {str(os.cpu_count())}
    # Dask sets this value, and the threads to 1, in workers and the process that starts them.
    set_by_dask = environment.get("MALLOC_TRIM_THRESHOLD_") == "65536"

    def own(name: str) -> str:
        value = environment.get(name, "")
        too_many = value.isdigit() and int(value) > cores and value in whole
        return "" if too_many or (set_by_dask and value == "1") else value

    default = (own("OMP_NUM_THREADS") or str(threads)).partition(",")[0]  # OpenMP takes a list
    return {name: own(name) or default for name in _THREADS}


class RunEnvironment:
    """The variables and the CPUs for the children of one supervisor."""

    def __init__(self, request: Request, share: Share, root: Path) -> None:
        self._request, self._share, self._root = request, share, root
        self._folder = root / "cluster" / "shares"
        self._scheduler, self._job_cpus = current_scheduler(), binding.allowed_cpus()
        self._cpus = binding.cpus_of_part(
            self._job_cpus, share.index, share.parts, request.cores_per_node
        )
        self.mark = os.urandom(8).hex()
        self._notes = self._folder / f"notes-{self.mark}"
        self._mpi_temporary: str | None = None
        self._known: dict[MpiUse, dict[str, str]] = {}
        self.path = f"{os.environ.get('PATH', os.defpath)}:{Path(sys.executable).parent}"

    @cached_property
    def launcher(self) -> list[str]:
        ranks = self._request.ranks or self._request.cores
        return launcher_words(ranks, {**os.environ, "PATH": self.path})

    def cpus(self, use: MpiUse) -> list[int] | None:
        """Return the CPUs to bind the child to, or None if ranks would share one and spin."""
        fits = self._cpus and self._ranks(use) <= len(self._cpus) * self._request.nodes
        return self._cpus if fits else None

    def variables(self, use: MpiUse) -> dict[str, str]:
        if use not in self._known:
            self._known[use] = applied(os.environ, self._changes(use))
        return self._known[use]

    def notes(self) -> list[str]:
        """Return warnings about the cores of the run that has just ended."""
        if self._scheduler is None:  # Nothing was promised, and the user may share cores at will.
            return []
        notes, cores = [], self._request.cores_per_node
        found = len(self._job_cpus) // max(1, self._share.parts)
        if found < cores and this_host() in self._cpus_by_host():
            notes.append(binding.too_few_cores(this_host(), found, cores))
        with suppress(OSError):
            notes += self._notes.read_text(errors="replace").splitlines()
            self._notes.unlink()
        if self._share.parts > 1 and any(use.launched for use in self._known) and self._has_pals:
            notes.append(
                "Cray's mpiexec starts ranks from a daemon, which does not keep them on their "
                "run's cores. Runs on one host may share cores: give each run whole hosts."
            )
        return list(dict.fromkeys(notes))

    @cached_property
    def _has_pals(self) -> bool:
        return "pals" in Path(shutil.which("mpiexec", path=self.path) or "").resolve().parts

    def close(self) -> None:
        if self._mpi_temporary:
            shutil.rmtree(self._mpi_temporary, ignore_errors=True)

    def _ranks(self, use: MpiUse) -> int:
        """Return `simulation.ranks`, else the command's count, else one a core under MPI."""
        request = self._request
        fills = use.launched or request.nodes > 1
        return request.ranks or use.ranks or (request.cores if fills else 1)

    def _changes(self, use: MpiUse) -> Changes:
        request, share, ranks = self._request, self._share, self._ranks(use)
        threads = max(1, request.cores // ranks)
        hosts = share.hosts or (this_host(),)
        # Without `ranks`, a launcher that was not noticed may still start one on every core.
        most = ranks if request.ranks or len(hosts) > 1 else max(ranks, request.cores)
        counts = ranks_by_host(most, len(hosts))
        by_host = {host: count for host, count in zip(hosts, counts, strict=True) if count}
        changes: Changes = {"PATH": self.path, SLOT_MARK: self.mark, **_NO_BINDING}
        changes |= thread_limits(threads, request.cores, os.environ)
        changes |= self._thread_binding(ranks)
        if request.gpus:
            changes |= binding.gpu_settings(os.environ, share.index, request.gpus_per_node)
        if self._scheduler:
            layout = RunLayout(
                ranks_by_host=by_host,
                ranks=ranks,
                threads=threads,
                index=share.index,
                parts=share.parts,
                cores_per_host=request.cores_per_node,
                gpus_per_host=request.gpus_per_node,
                job_cpus=self._cpus_by_host(),
                hosts_are_named=bool(share.hosts),
                process_manager=use.process_manager if use.launched else None,
                path=self.path,
                folder=self._folder,
                notes=self._notes,
            )
            changes |= self._scheduler.run_variables(layout)
        if max(1, share.parts) * request.cores_per_node > len(self._job_cpus):
            changes["OMPI_MCA_mpi_yield_when_idle"] = "1"
        if share.hosts:
            return changes | {HOSTS_MARK: hosts_mark(self._root, share.hosts)}
        return changes | self._for_one_host(most, use)

    def _thread_binding(self, ranks: int) -> Changes:
        """Unset OpenMP's binding where it would put two processes on the same CPU."""
        has_its_own = self._cpus is not None or self._share.parts == 1
        if ranks > 1 or not has_its_own:
            return dict.fromkeys(_THREAD_BINDING)
        if self._share.parts == 1:
            return {}
        by_number = ["GOMP_CPU_AFFINITY", "KMP_AFFINITY"]
        if "{" in os.environ.get("OMP_PLACES", ""):
            by_number.append("OMP_PLACES")
        return dict.fromkeys(by_number)

    def _cpus_by_host(self) -> dict[str, Sequence[int]]:
        share = self._share
        if share.job_cpus:
            return dict(zip(share.hosts, share.job_cpus, strict=True))
        here = this_host()
        # A run that is made without a worker may start from a host that is none of its own.
        return {here: self._job_cpus} if not share.hosts or here in share.hosts else {}

    def _for_one_host(self, slots: int, use: MpiUse) -> Changes:
        """Have the launcher start its ranks as its own children, and ask no scheduler."""
        changes: Changes = {
            "OMPI_MCA_ras": "^slurm,gridengine,tm,lsf",
            "OMPI_MCA_orte_set_default_slots": str(slots),
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_prte_set_default_slots": str(slots),
            "HYDRA_LAUNCHER": "fork",
            "I_MPI_HYDRA_BOOTSTRAP": "fork",
            # Slurm sets these for srun, from 23.11 on.
            "HYDRA_LAUNCHER_EXTRA_ARGS": None,
            "I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS": None,
        }
        if (use.launched or use.process_manager) and "OMPI_MCA_orte_tmpdir_base" not in os.environ:
            # One Open MPI job that ends removes the folder that another is about to use.
            self._mpi_temporary = self._mpi_temporary or tempfile.mkdtemp(prefix="mpi-")
            changes["OMPI_MCA_orte_tmpdir_base"] = self._mpi_temporary
        return changes


def hosts_mark(root: Path, hosts: tuple[str, ...]) -> str:
    return f"{','.join(hosts)} {root}"
