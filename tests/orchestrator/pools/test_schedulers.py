"""Job scripts, and the reading of schedulers' answers.

PBS and LSF were not run. Their answers here follow the formats in OpenPBS's qstat(1B) and
pbsdsh(1B), and in the command reference of IBM Spectrum LSF 10.1.
"""

import os
import shlex
import subprocess
from pathlib import Path

import dask
import pytest

from orchestrator.config.cluster import Cluster
from orchestrator.pools import schedulers
from orchestrator.pools.job_script import script_writer
from orchestrator.pools.schedulers import SCHEDULERS
from orchestrator.pools.schedulers.slurm import expand
from orchestrator.simulation.share import Request

PBS_JOB = """\
Job Id: 7.head
    Job_Name = campaign
    resources_used.walltime = 990:00:00
    job_state = R
    exec_host = a/0*8+b/0*4+b/1*4+c/2
    exec_vnode = (a:ncpus=8:ngpus=2)+(b[0]:ncpus=2:ngpus=1+b[1]:ncpus=2)+(b[1]:nc
\tpus=4:ngpus=1)+(c:ncpus=1)
    Resource_List.walltime = 992:00:00"""
PBS_LIST = """
head:
                                                            Req'd  Req'd   Elap
Job ID          Username Queue    Jobname    SessID NDS TSK Memory Time  S Time
--------------- -------- -------- ---------- ------ --- --- ------ ----- - -----
7.head          me       C        orchAbc123    --    1   8    4gb 01:30 Q   --
8.head          me       workq    thesis       4711   1   8    4gb 01:30 F 00:02"""
LSF_LIST = """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
7       me      PEND  normal     hostA                   orchAbc123 Oct  8 10:14
8       me      EXIT  normal     hostA       4*hostB     thesis     Oct 18 10:15"""


def script(kind, request, slots=2, **keys):
    cluster = Cluster.model_validate({"kind": kind, **keys})
    write = script_writer(cluster, request, "tls://127.0.0.1:1", ["--keys", "/a b/k"], Path("/a b"))
    return write("orchAbc123", "worker-1", slots)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["-p short", "-A lab", "--cpus-per-task=8", "-t 01:30:00"]),
        ("pbs", ["-q short", "-A lab", "select=1:ncpus=8:mpiprocs=8", "-l walltime=01:30:00"]),
        ("sge", ["-q short", "-P lab", "-l h_rt=01:30:00"]),
        ("lsf", ["-q short", '-P "lab"', "-n 8", "-W 01:30"]),
    ],
)
def test_job_scripts(kind, lines):
    given = {"queue": "short", "account": "lab", "walltime": "90m", "prologue": "module load x"}
    text = script(kind, Request(cores=4), directives="-x", **given)
    assert all(f"{line}\n" in text for line in [*lines, " -x", "\nmodule load x", " orchAbc123"])
    assert "mem" not in text.partition("exec")[0]
    worker = shlex.split(text.strip().rpartition("\n")[2])
    assert worker[-4:] == ["--keys", "/a b/k", "--nthreads", "2"]
    subprocess.run(["bash", "-n"], input=text, text=True, check=True)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("pbs", ["select=2:ncpus=16:mpiprocs=16:ngpus=4:mem=16384mb", "place=scatter"]),
        ("lsf", ["-n 32", '"span[ptile=16]"', '-gpu "num=4"']),
    ],
)
def test_a_job_of_several_nodes_whatever_dask_s_configuration_says(kind, lines):
    theirs = {"jobqueue.pbs.resource-spec": "select=1:ncpus=1:mem=4GB", "jobqueue.lsf.ncpus": 1}
    with dask.config.set(theirs):
        text = script(kind, Request(32, 32, nodes=2, gpus=8), slots=1, memory="32GiB")
    assert all(f"{line}\n" in text for line in lines)
    assert "hosts=1" not in text


@pytest.fixture
def answering(project, monkeypatch):
    """Makes a command that prints `text`, and keeps its arguments in the file `asked`."""

    def make(command, text, **variables):
        asked = shlex.quote(str(project.folder / "asked"))
        path = project.folder / "bin" / command
        project.write(f"bin/{command}", "#!/bin/sh\n")
        path.write_text(f"#!/bin/sh\necho \"$@\" >{asked}\ncat <<'END'\n{text}\nEND\n")
        monkeypatch.setenv("PATH", f"{path.parent}:{os.environ['PATH']}")
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))

    return make


@pytest.mark.parametrize(
    ("kind", "command", "text", "option"),
    [("pbs", "qstat", PBS_LIST, "-u "), ("lsf", "bjobs", LSF_LIST, "-w")],
)
def test_job_lists(project, answering, kind, command, text, option):
    answering(command, text)
    jobs = [(job.id, job.name, job.over) for job in SCHEDULERS[kind].jobs("")]
    assert jobs == [("7", "orchAbc123", False), ("8", "thesis", True)]
    assert option in (project.folder / "asked").read_text()


@pytest.mark.parametrize(
    ("kind", "answer"),
    [
        ("pbs", "Project 12 has 3.5 kSU left\n42.head.example.org\n"),
        ("pbs", "42\n"),
        ("lsf", "Memory reservation is (MB): 2048\nJob <42> is submitted to queue <q1>.\n"),
        ("sge", 'Verified by jsv 2\nYour job 42 ("x") has been submitted\n'),
        ("slurm", "Stampede3\n7\nSubmitted batch job 42 on cluster b\n"),
        ("slurm", "Stampede3\n42;b\n"),
    ],
)
def test_a_banner_is_not_taken_for_the_job_s_id(kind, answer):
    assert SCHEDULERS[kind].job_in(answer) == "42"
    assert SCHEDULERS[kind].job_in("Error 17: 3 jobs is the limit\n") is None


def test_jobs_on_another_slurm_cluster_are_listed_and_cancelled_there(project, answering):
    slurm = SCHEDULERS["slurm"]
    answering("squeue", "CLUSTER: b\n7|PD||orchAbc123")
    answering("scancel", "")
    site = slurm.site(["--qos=long", "-M b"])
    assert [job.id for job in slurm.jobs(site)] == ["7"]
    assert "--clusters=b" in (project.folder / "asked").read_text()
    slurm.cancel(["7"], site)
    assert (project.folder / "asked").read_text() == "--clusters=b 7\n"


def hosts():
    return [(host.name, host.cores, host.gpus) for host in schedulers.current_allocation().hosts]


def test_a_pbs_allocation(answering):
    answering("qstat", PBS_JOB, PBS_JOBID="7.head", NCPUS=1)
    assert hosts() == [("a", 8, 2), ("b", 8, 2), ("c", 1, None)]
    assert schedulers.seconds_left() == pytest.approx(7200, abs=60)
    answering("qstat", "    exec_host = a/0-3,6+b/0+b/1")  # as Torque writes it
    assert hosts() == [("a", 5, None), ("b", 2, None)]


def test_a_pbs_allocation_whose_server_does_not_answer(project, answering):
    nodes = project.write("nodes", "a\na\nb\n")
    answering("qstat", "", PBS_JOBID="7.head", PBS_NODEFILE=nodes, NCPUS=4)
    assert hosts() == [("a", 8, None), ("b", 4, None)]


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("90.0/hostA 75 second(s) 1:28 L", 5325),
        ("- - 0:20 L", 1200),
        ("- 75 second(s) 0:20 E", None),
    ],
)
def test_an_lsf_allocation(answering, answer, seconds):
    answering("bjobs", answer, LSB_JOBID=7, LSB_MCPU_HOSTS="hostA 3 hostB 2 ")
    assert hosts() == [("hostA", 3, None), ("hostB", 2, None)]
    assert schedulers.seconds_left() == (seconds or float("inf"))


@pytest.mark.parametrize("kind", ["pbs", "lsf"])
def test_a_campaign_uses_every_host_through_a_stand_in_for_the_remote_command(project, kind):
    """Like pbsdsh, the stand-in for it passes on neither variables nor input."""
    project.write("bin/pbsdsh", '#!/bin/sh\necho $2 >asked; shift 3; exec env -i "$@" </dev/null')
    project.write("bin/blaunch", '#!/bin/sh\necho $2 >asked; shift 2; exec "$@"')
    model = """
        import os, time
        def f(a, b):
            time.sleep(0.2)
            while '"count":3' not in open("campaign.out/journal.jsonl").read():
                time.sleep(0.05)
            return int(os.environ["FACTOR"])
    """
    project.write("model.py", model)
    job = {
        "pbs": {"PBS_JOBID": "7.head", "PBS_NODEFILE": str(project.write("nodes", "a\na\nb\n"))},
        "lsf": {"LSB_JOBID": "7", "LSB_MCPU_HOSTS": "a 2 b 1"},
    }[kind]
    project.env |= job | {"FACTOR": "7", "PATH": f"{project.folder}/bin:{os.environ['PATH']}"}
    project.set(cluster={"interface": "lo"}).cli()
    assert (project.folder / "asked").read_text().strip() == {"pbs": "2", "lsf": "b"}[kind]
    assert {float(row["y"]) for row in project.rows()} == {7}
    assert not (project.out / "cluster/environment.sh").exists()
    project.assert_no_orphan()


def test_slurm_s_lists_of_nodes():
    assert expand("login,n[08-10,12],r[1-2]c[1,3]") == [
        *("login", "n08", "n09", "n10", "n12"),
        *("r1c1", "r1c3", "r2c1", "r2c3"),
    ]
