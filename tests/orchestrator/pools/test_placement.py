"""How many runs fit where, and what each is told of its share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from orchestrator import InputError
from orchestrator.config.cluster import Cluster
from orchestrator.pools import placement
from orchestrator.pools.network import new_keys
from orchestrator.pools.this_machine import cpu_quota
from orchestrator.schedulers.common import Allocation, Host
from orchestrator.schedulers.registry import SCHEDULERS
from orchestrator.simulation import mpi
from orchestrator.simulation.environment import RunEnvironment, thread_limits
from orchestrator.simulation.share import Request, Share
from tests.support import ROOT, call, require, require_package


@pytest.mark.parametrize(
    ("kind", "cores", "request_", "workers", "slots", "unused"),
    [
        ("slurm", [8, 5, 1], Request(2), None, 6, 2),
        ("slurm", [8, 8], Request(2), 3, 3, 10),
        ("slurm", [2], Request(1), 5, 5, 0),
        ("slurm", [8, 4, 8, 4, 2], Request(4, nodes=2), None, 6, 2),
        ("slurm", [8, 8], Request(6, 3, nodes=2), None, 2, 4),
        ("pbs", [8, 8], Request(4, nodes=2), None, 1, 12),
    ],
)
def test_slots_in_an_allocation(monkeypatch, kind, cores, request_, workers, slots, unused):
    hosts = tuple(Host(f"n{i}", count) for i, count in enumerate(cores))
    monkeypatch.setattr(
        placement, "current_allocation", lambda: Allocation(SCHEDULERS[kind], hosts)
    )
    found = placement.place(Cluster.model_validate({"workers": workers}), request_)
    assert (found.slots, found.cores.held - found.cores.in_slots) == (slots, unused)


@pytest.mark.parametrize(
    ("keys", "cluster", "message"),
    [
        ({"ranks": 4, "cores": 6}, {}, "multiple of its 4 ranks"),
        ({"ranks": 2, "nodes": 3}, {}, "3 nodes need at least 3 ranks"),
        ({"nodes": 2, "gpus": 3}, {}, "multiple of its 2 nodes"),
        ({"nodes": 2}, {}, "this is no allocation"),
        ({"gpus": 3}, {}, "this machine has 2"),
        ({"gpus": 1}, {"workers": 3}, "Lower it to 2"),
        ({"nodes": 2}, {"kind": "pbs", "workers_per_job": 2}, "a job to itself"),
    ],
)
def test_a_request_that_cannot_be_met_is_bad_input(project, monkeypatch, keys, cluster, message):
    if "kind" in cluster:
        require_package("dask_jobqueue")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5")
    with pytest.raises(InputError, match=f"campaign.yaml, line .*{message}"):
        project.set(simulation={"function": "model.py:f", **keys}, cluster=cluster).run()
    assert not project.out.exists()


def test_an_ended_campaign_opens_where_its_runs_would_not_fit(project, monkeypatch):
    project.write(
        "model.py", "import os\ndef f(a, b): return int(os.getenv('CUDA_VISIBLE_DEVICES'))"
    )
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5")
    project.set(simulation={"function": "model.py:f", "gpus": 1}).run()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert project.run()["outputs"]["y"]["mean"] == 4
    with pytest.raises(InputError, match="this machine has 0"):
        project.set(budget={"runs": 20}).run()


@pytest.mark.parametrize(
    ("given", "omp", "mkl"),
    [
        ({}, "2", "2"),
        ({"OMP_NUM_THREADS": "3"}, "3", "3"),
        ({"OMP_NUM_THREADS": "1", "MALLOC_TRIM_THRESHOLD_": "65536"}, "2", "2"),
        ({"MKL_NUM_THREADS": "1"}, "2", "1"),
        ({"OMP_NUM_THREADS": "999", "SLURM_CPUS_PER_TASK": "999"}, "2", "2"),
    ],
)
def test_the_user_s_own_threads_stand_unless_they_are_the_whole_job_s(given, omp, mkl):
    limits = thread_limits(2, 4, given)
    assert (limits["OMP_NUM_THREADS"], limits["MKL_NUM_THREADS"]) == (omp, mkl)


@pytest.mark.parametrize(
    ("line", "launched", "ranks"),
    [
        ("./solver -n 8  # or mpirun -n 4", False, None),
        ("/opt/mpi/bin/mpiexec.hydra -np 4 ./solver -n 8", True, 4),
        ("srun --ntasks=1 ./mesh\nsrun \\\n -n2 ./solver", True, 2),
        ("mpirun -n $N ./solver", True, None),
        ("mpirun ./solver -n 1000", True, None),
        ("mpirun --oversubscribe solver -n 1000", True, None),
        ("mpirun --mca btl self,vader --bind-to none -x A=1 -np 3 ./solver -n 9", True, 3),
        ("subprocess.run(['mpiexec', '-n', '4', './solver', '-n', '9'])", True, 4),
        ("cat mpirun-notes srun/log", False, None),
    ],
)
def test_a_launcher_is_noticed_in_a_script_that_a_script_calls(project, line, launched, ranks):
    project.write("outer", '#!/bin/sh\nexec "$(dirname "$0")/inner"')
    project.write("inner", f"#!/bin/sh\n{line}\n")
    use = mpi.inspect(["./outer"], [project.folder], "")
    assert (use.launched, use.ranks) == (launched, ranks)


def variables_of_a_run(folder, request, use):
    return RunEnvironment(request, Share(0, 2), folder).variables(use)


def test_ranks_beats_what_the_command_seems_to_say(tmp_path, monkeypatch):
    monkeypatch.setenv("I_MPI_HYDRA_BOOTSTRAP", "slurm")
    variables = variables_of_a_run(tmp_path, Request(2, 2), mpi.MpiUse(True, 1000))
    assert variables["OMPI_MCA_orte_set_default_slots"] == "2"
    assert variables["I_MPI_HYDRA_BOOTSTRAP"] == "fork"


def test_under_lsf_no_run_binds_by_the_whole_job_s_cores(tmp_path, monkeypatch):
    for name in ("LSB_JOBID", "LSB_DJOB_NUMPROC", "LSB_AFFINITY_HOSTFILE"):
        monkeypatch.setenv(name, "8")
    variables = variables_of_a_run(tmp_path, Request(2, 2), mpi.MpiUse(True))
    assert variables["LSB_DJOB_NUMPROC"] == "2" and "LSB_AFFINITY_HOSTFILE" not in variables


@pytest.mark.long(unless="cluster0")
@pytest.mark.parametrize("cluster", [{"kind": "serial"}, {"workers": 1}])
def test_under_flux_it_says_that_only_this_node_is_used(project, monkeypatch, cluster):
    monkeypatch.setenv("FLUX_JOB_ID", "f1234")
    warnings = project.set(cluster=cluster, budget={"runs": 2}).run()["warnings"]
    assert any("Flux" in text and "only this node" in text for text in warnings)


def test_the_quota_of_a_cgroup_of_version_2_is_the_least_above_it(tmp_path):
    (tmp_path / "cgroup").write_text("0::/pod/job/task\n")
    (tmp_path / "mountinfo").write_text(f"30 24 0:26 /pod {tmp_path} rw - cgroup2 cgroup2 rw\n")
    (tmp_path / "job/task").mkdir(parents=True)
    for folder, quota in {"": "800000", "job": "350000", "job/task": "max"}.items():
        (tmp_path / folder / "cpu.max").write_text(f"{quota} 100000\n")
    assert cpu_quota(tmp_path) == 3.5


def test_a_real_cgroup_s_quota_limits_the_slots(project):
    own = [line.split(":") for line in Path("/proc/self/cgroup").read_text().splitlines()]
    path = next((path for _, kinds, path in own if "cpu" in kinds.split(",")), None)
    group = Path(f"/sys/fs/cgroup/cpu{path}", f"orchestrator-test-{os.getpid()}")
    try:
        group.mkdir()
    except OSError:
        pytest.skip("it needs root, and a cpu controller of version 1")
    try:
        (group / "cpu.cfs_quota_us").write_text((group / "cpu.cfs_period_us").read_text())
        enter = ["sh", "-c", f'echo $$ >{group}/cgroup.procs; exec "$@"', "-"]
        code = "from orchestrator.pools.this_machine import local_cores; print(local_cores())"
        assert call(*enter, sys.executable, "-c", code, cwd=ROOT) == "1\n"
    finally:
        group.rmdir()


@pytest.mark.parametrize(("behind", "accepted"), [(3600, True), (10**7, False)])
def test_a_node_whose_clock_is_behind_accepts_the_certificate(tmp_path, behind, accepted):
    require("openssl")
    (keys := tmp_path / "keys.pem").write_text(new_keys())
    verify = ["openssl", "verify", "-attime", str(int(time.time() - behind)), "-CAfile", keys, keys]
    assert (subprocess.run(verify, capture_output=True).returncode == 0) == accepted
