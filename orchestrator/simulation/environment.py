"""The variables and the cores that keep a run, and all that it launches, within its share."""

import os
import shutil
import sys
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from orchestrator.simulation import binding, job_variables
from orchestrator.simulation.job_variables import Changes
from orchestrator.simulation.mpi import MpiUse, launcher_words
from orchestrator.simulation.share import Request, Share, ranks_by_host

TEAM = "ORCHESTRATOR_TEAM"  # marks the processes of runs over several hosts, to find strays
_THREADS = [f"{name}_NUM_THREADS" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR")]
_JOB_SIZES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
# Each launcher would bind from the host's first core on, and so put all runs on the same ones.
_NO_BINDING = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "HYDRA_BINDING": "none",
    "MV2_ENABLE_AFFINITY": "0",
}
_THREAD_BINDING = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def thread_limits(threads: int, cores: int, environment: Mapping[str, str]) -> Changes:
    """The user's own values stand, unless they only repeat the size of the job or machine."""
    whole = {environment.get(name) for name in _JOB_SIZES} | {str(os.cpu_count())}
    # Dask sets the threads to 1, along with this, in workers and the process that starts them.
    set_by_dask = environment.get("MALLOC_TRIM_THRESHOLD_") == "65536"

    def own(name: str) -> str:
        value = environment.get(name, "")
        too_many = value.isdigit() and int(value) > cores and value in whole
        return "" if too_many or (set_by_dask and value == "1") else value

    default = (own("OMP_NUM_THREADS") or str(threads)).partition(",")[0]  # OpenMP takes a list
    return {name: own(name) or default for name in _THREADS}


class RunEnvironment:
    """For the children of one supervisor."""

    def __init__(self, request: Request, share: Share, root: Path) -> None:
        self._request, self._share, self._root = request, share, root
        self._folder = root / "cluster" / "shares"
        self._cpus = binding.cpus_of_part(share.index, share.parts, request.cores_per_node)
        self._mpi_temporary: str | None = None
        self._known: dict[MpiUse, dict[str, str]] = {}
        self.path = f"{os.environ.get('PATH', os.defpath)}:{Path(sys.executable).parent}"

    @cached_property
    def launcher(self) -> list[str]:
        ranks = self._request.ranks or self._request.cores
        return launcher_words(ranks, {**os.environ, "PATH": self.path})

    def cpus(self, use: MpiUse) -> list[int] | None:
        """Those to bind the child to, if any. Ranks that wait busily must not share one."""
        fits = self._cpus and self._ranks(use) <= len(self._cpus) * self._request.nodes
        return self._cpus if fits else None

    def variables(self, use: MpiUse) -> dict[str, str]:
        if use not in self._known:
            self._known[use] = job_variables.applied(os.environ, self._changes(use))
        return self._known[use]

    def close(self) -> None:
        if self._mpi_temporary:
            shutil.rmtree(self._mpi_temporary, ignore_errors=True)

    def _ranks(self, use: MpiUse) -> int:
        """A command that launches an unknown number of ranks is taken to fill its cores."""
        request = self._request
        fills = use.launched or request.nodes > 1
        return max(request.ranks or 0, use.ranks or 0) or (request.cores if fills else 1)

    def _changes(self, use: MpiUse) -> Changes:
        request, share, ranks = self._request, self._share, self._ranks(use)
        threads = max(1, request.cores // ranks)
        hosts = share.hosts or (job_variables.this_host(),)
        # Without `ranks`, a launcher that was not noticed may still start one on every core.
        most = ranks if request.ranks or len(hosts) > 1 else max(ranks, request.cores)
        counts = ranks_by_host(most, len(hosts))
        slots = {host: count for host, count in zip(hosts, counts, strict=True) if count}
        changes: Changes = {"PATH": self.path, **_NO_BINDING}
        changes |= thread_limits(threads, request.cores, os.environ)
        changes |= self._thread_binding(ranks)
        changes |= job_variables.describe_share(slots, ranks, threads, self._folder)
        if request.gpus:
            changes |= binding.gpu_settings(os.environ, share.index, request.gpus_per_node)
        if "SLURM_JOB_ID" in os.environ:
            changes |= self._for_srun(use)
        if max(1, share.parts) * request.cores_per_node > len(binding.allowed_cpus()):
            changes["OMPI_MCA_mpi_yield_when_idle"] = "1"
        if share.hosts:
            return changes | {TEAM: team_mark(self._root, share.hosts)}
        return changes | self._for_one_host(most, use)

    def _thread_binding(self, ranks: int) -> Changes:
        """OpenMP binds from the first CPU that it may use, so no other process may have that."""
        has_its_own = self._cpus is not None or self._share.parts == 1
        if ranks > 1 or not has_its_own:
            return dict.fromkeys(_THREAD_BINDING)
        if self._share.parts == 1:
            return {}
        by_number = ["GOMP_CPU_AFFINITY", "KMP_AFFINITY"]
        if "{" in os.environ.get("OMP_PLACES", ""):
            by_number.append("OMP_PLACES")
        return dict.fromkeys(by_number)

    def _for_srun(self, use: MpiUse) -> Changes:
        request, share = self._request, self._share
        changes = job_variables.slurm_gpus(
            share.parts * request.gpus_per_node if share.hosts else None
        )
        changes["PATH"] = job_variables.slurm_search_path(self.path, self._folder)
        if share.parts > 1 or request.gpus:
            part = share.index, share.parts, request.cores_per_node, request.gpus_per_node
            changes |= job_variables.slurm_prolog(part, self._folder)
        manager = use.process_manager if use.launched else None
        if manager and "SLURM_MPI_TYPE" not in os.environ:
            lacking = job_variables.slurm_lacks_process_manager(manager)
            changes["SLURM_MPI_TYPE"] = manager if lacking else None
        # MPICH would overwrite each host's list of GPUs with that of the first.
        return changes | ({"HYDRA_ENV": "none"} if request.gpus and share.hosts else {})

    def _for_one_host(self, slots: int, use: MpiUse) -> Changes:
        """The launcher starts its ranks as its own children, and asks no scheduler."""
        changes: Changes = {
            "OMPI_MCA_ras": "^slurm,gridengine,tm,lsf",
            "OMPI_MCA_orte_set_default_slots": str(slots),
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_prte_set_default_slots": str(slots),
            "HYDRA_LAUNCHER": "fork",
        }
        if (use.launched or use.process_manager) and "OMPI_MCA_orte_tmpdir_base" not in os.environ:
            # One Open MPI job that ends removes the folder that another is about to use.
            self._mpi_temporary = self._mpi_temporary or tempfile.mkdtemp(prefix="mpi-")
            changes["OMPI_MCA_orte_tmpdir_base"] = self._mpi_temporary
        return changes


def team_mark(root: Path, hosts: tuple[str, ...]) -> str:
    return f"{','.join(hosts)} {root}"
