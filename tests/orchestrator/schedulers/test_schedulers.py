"""Job scripts, and the reading of schedulers' answers.

PBS, Torque and LSF were not run. Each sample of their output says where it was printed: in a
manual, or in a site's guide where we found none in a manual. The rest is marked as made up.
"""

import os
import shlex
import subprocess
from contextlib import closing
from pathlib import Path

import dask
import pytest

from orchestrator.config.cluster import Cluster
from orchestrator.pools.job_script import script_writer
from orchestrator.pools.jobs import JobLauncher
from orchestrator.pools.placement import WorkerSpec
from orchestrator.pools.submitted_jobs import SubmittedJobs
from orchestrator.schedulers import pbs, registry
from orchestrator.schedulers.common import Host
from orchestrator.schedulers.registry import SCHEDULERS
from orchestrator.schedulers.slurm import expand
from orchestrator.simulation.share import Request
from tests.support import require_package, wait_for

# `bjobs -u all` in Platform's LSF User's Guide, chapter 2, "Tracking Batch Jobs".
LSF_GUIDE_LIST = """\
JOBID USER  STAT  QUEUE    FROM_HOST EXEC_HOST JOB_NAME  SUBMIT_TIME
1004  user7 RUN   short      hostA     hostA     myjob0   Dec 16 09:23
1235  user2 PEND  priority hostM               sleep 30 Dec 11 13:55
1234  user2 SSUSP normal   hostD     hostM     sleep 30 Dec 11 10:09
1250  user1 PEND  short    hostA               myjob2   Dec 11 13:59"""
# `bsub` in the same chapter, "Submitting a Job".
LSF_GUIDE_SUBMISSION = "Job <1234> is submitted to default queue <normal>\n"
# `bjobs` in the README of IBM's lsf-slurm-wrappers for LSF 10.1, "Examples of command wrapper on
# LSF cluster".
LSF_README_LIST = """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
696     user1 RUN   normal     hosta         hosta       ./job.sh   Sep  1 01:03
                                             hosta
                                             hostb
                                             hostb"""

# The heading is from OpenPBS's qstat(1B), "Job Status in Alternate Format", which prints no rows.
# Those are PBS Professional's, from a site's guide: IT4Innovations, "Job Submission and
# Execution", `qstat -a` under "Job Management".
PBS_SITE_LIST = """\
                                             Req'd  Req'd   Elap
Job ID Username Queue Jobname SessID NDS TSK Memory Time  S Time
------ -------- ----- ------- ------ --- --- ------ ----- - ----
16287.srv11     user1    qlong    job1         6183   4 64    --  144:0 R 38:25
16547.srv11     user2    qprod    job3x       13516   2 32    --  48:00 R 00:58"""
# From the same page: `qstat -n` under "Jobscript", and `qsub` under "Dependency Job Submission".
PBS_SITE_HOSTS = "cn17/0*16+cn108/0*16+cn109/0*16+cn110/0*16"
PBS_SITE_ARRAY_SUBMISSION = "123456[].isrv1\n"

# Torque's `qstat -u`, and some lines of its `qstat -f`, from a site's guide: "Checking Job
# Status", for the cluster Xena at the University of New Mexico.
TORQUE_SITE_LIST = """
xena.xena.alliance.unm.edu:
                                                                                  Req'd       Req'd       Elap
Job ID                  Username    Queue    Jobname          SessID  NDS   TSK   Memory      Time    S   Time
----------------------- ----------- -------- ---------------- ------ ----- ------ --------- --------- - ---------
66908.xena.xena.allian  ceodspsp    dualGPU  smoke_1_5        103419     2     32       --   48:00:00 R  21:50:33
"""  # noqa: E501
TORQUE_SITE_JOB = """\
Job Id: 67048.xena.xena.alliance.unm.edu
    resources_used.walltime = 00:35:58
    job_state = R
    exec_host = xena21/0-1
    Resource_List.nodes = 1:ppn=2
    Resource_List.walltime = 03:00:00
    Walltime.Remaining = 8598"""

# Made up, after "Job Status in Long Format" and "in Alternate Format" in OpenPBS's qstat(1B).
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
8[].head        me       workq    thesis       4711   1   8    4gb 01:30 F 00:02"""
# Made up: an element of an array, and hosts in the short form of LSB_SHORT_HOSTLIST.
LSF_LIST = """\
JOBID   USER    STAT  QUEUE      FROM_HOST   EXEC_HOST   JOB_NAME   SUBMIT_TIME
7       me      PEND  normal     hostA                   orchAbc123 Oct  8 10:14
8       me      EXIT  normal     hostA       4*hostB     thesis[2]  Oct 18 10:15
                                             4*hostC"""


def script(kind, request, slots=2, **keys):
    require_package("dask_jobqueue")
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


def test_a_request_in_torque_s_form_takes_the_place_of_ours():
    request, directives = Request(32, 32, nodes=2), ["-l nodes=2:ppn=16"]
    text = script("pbs", request, slots=1, memory="32GiB", directives=directives)
    assert "#PBS -l nodes=2:ppn=16\n" in text and "#PBS -l mem=32768mb\n" in text
    assert "select=" not in text and "place=" not in text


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
    ("kind", "text", "names", "over"),
    [
        ("pbs", PBS_SITE_LIST, {"16287": "job1", "16547": "job3x"}, []),
        ("pbs", TORQUE_SITE_LIST, {"66908": "smoke_1_5"}, []),
        ("pbs", PBS_LIST, {"7": "orchAbc123", "8[]": "thesis"}, ["8[]"]),
        (
            "lsf",
            LSF_GUIDE_LIST,
            {"1004": "myjob0", "1235": "sleep 30", "1234": "sleep 30", "1250": "myjob2"},
            [],
        ),
        ("lsf", LSF_README_LIST, {"696": "./job.sh"}, []),
        ("lsf", LSF_LIST, {"7": "orchAbc123", "8": "thesis[2]"}, ["8"]),
    ],
    ids=["pbs site", "torque site", "pbs made up", "lsf guide", "lsf readme", "lsf made up"],
)
def test_job_lists(project, answering, kind, text, names, over):
    command, option = {"pbs": ("qstat", "-u "), "lsf": ("bjobs", "-w")}[kind]
    answering(command, text)
    jobs = SCHEDULERS[kind].jobs("")
    assert [(job.id, job.name) for job in jobs] == list(names.items())
    assert [job.id for job in jobs if job.over] == over
    assert option in (project.folder / "asked").read_text()


def test_a_job_whose_given_name_has_a_space_is_cancelled(project, answering):
    answering("bjobs", LSF_GUIDE_LIST)
    project.write("bin/bkill", f"#!/bin/sh\necho $* >'{project.folder}/killed'")
    submitted = SubmittedJobs.new(Cluster(kind="lsf", directives=['-J "sleep 30"']), project.folder)
    submitted.write(["1235", "1250"])  # the second number has gone to another job since
    submitted.cancel_all(project.folder)
    assert (project.folder / "killed").read_text() == "1235\n"


@pytest.mark.parametrize(
    "keys", [{"queue": "workq@other"}, {"queue": "workq@head", "directives": ["-q @other"]}]
)
def test_jobs_on_another_pbs_server_are_listed_and_cancelled_there(project, answering, keys):
    answering("qstat", PBS_LIST)
    answering("qdel", "")
    site = SubmittedJobs.new(Cluster(kind="pbs", **keys), project.folder).site
    assert len(SCHEDULERS["pbs"].jobs(site)) == 2
    assert (project.folder / "asked").read_text().endswith(" @other\n")
    SCHEDULERS["pbs"].cancel(["7"], site)
    assert (project.folder / "asked").read_text() == "7.other\n"


def test_printed_answers_to_a_submission():
    assert SCHEDULERS["lsf"].job_id_in(LSF_GUIDE_SUBMISSION) == "1234"
    assert SCHEDULERS["pbs"].job_id_in(PBS_SITE_ARRAY_SUBMISSION) == "123456[]"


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
    """These answers are made up."""
    assert SCHEDULERS[kind].job_id_in(answer) == "42"
    assert SCHEDULERS[kind].job_id_in("Error 17: 3 jobs is the limit\n") is None


def test_jobs_on_another_slurm_cluster_are_listed_and_cancelled_there(project, answering):
    slurm = SCHEDULERS["slurm"]
    answering("squeue", "CLUSTER: b\n7|PD||orchAbc123")
    answering("scancel", "")
    site = slurm.site("long", ["--qos=long", "-M b"])
    assert [job.id for job in slurm.jobs(site)] == ["7"]
    assert "--clusters=b" in (project.folder / "asked").read_text()
    slurm.cancel(["7"], site)
    assert (project.folder / "asked").read_text() == "--clusters=b 7\n"


def hosts():
    return [(host.name, host.cores, host.gpus) for host in registry.current_allocation().hosts]


@pytest.fixture
def young_session(monkeypatch):
    """The tests' own session may be of any age."""
    monkeypatch.setattr(pbs, "session_age", lambda: 0.0)


def test_a_pbs_allocation(project, answering, young_session):
    answering("qstat", PBS_JOB, PBS_JOBID="7[4].head", NCPUS=1)
    assert hosts() == [("a", 8, 2), ("b", 8, 2), ("c", 1, None)]
    assert registry.seconds_left() == 7200
    assert (project.folder / "asked").read_text() == "-f 7[4].head\n"
    answering("qstat", f"    exec_host = {PBS_SITE_HOSTS}")
    assert hosts() == [(name, 16, None) for name in ("cn17", "cn108", "cn109", "cn110")]


def test_a_torque_allocation(answering, young_session):
    answering("qstat", TORQUE_SITE_JOB, PBS_JOBID="67048.xena")
    assert hosts() == [("xena21", 2, None)]
    assert registry.seconds_left() == 8598  # by the time used, it would be 44 s more
    answering("qstat", "    exec_host = a/0-3,6+b/0+b/1\n    Walltime.Remaining = -5")  # made up
    assert hosts() == [("a", 5, None), ("b", 2, None)]
    assert registry.seconds_left() == -5


@pytest.mark.parametrize(
    ("names", "host", "line"),
    [
        ("a.org a.org b.org", "b", "2"),
        ("a b", "b.org", "1"),
        ("n.rack1 n.rack2", "n.rack2", "1"),
    ],
)
def test_pbsdsh_gets_the_host_s_line_in_the_node_file(project, monkeypatch, names, host, line):
    monkeypatch.setenv("PBS_NODEFILE", str(project.write("nodes", names.replace(" ", "\n"))))
    remote = SCHEDULERS["pbs"].on_host(Host(host, 1), ["true"], project.folder)
    assert remote.words[:4] == ["pbsdsh", "-n", line, "--"]


def test_a_host_that_the_node_file_lacks_gets_no_worker_on_another(project, monkeypatch):
    monkeypatch.setenv("PBS_NODEFILE", str(project.write("nodes", "a\nb\n")))
    remote = SCHEDULERS["pbs"].on_host(Host("c", 1), ["true"], project.folder)
    done = subprocess.run(remote.words, capture_output=True, text=True)
    assert done.returncode == 1 and "c is not in the file" in done.stderr


def test_a_pbs_allocation_whose_server_does_not_answer(project, answering):
    nodes = project.write("nodes", "a\na\nb\n")
    answering("qstat", "", PBS_JOBID="7.head", PBS_NODEFILE=nodes, NCPUS=4)
    assert hosts() == [("a", 8, None), ("b", 4, None)]


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("3.0/hostA 75 second(s) 0:01 L", 105),
        ("90.0 75 second(s) 1:28 L", 5325),
        ("- - 0:20 L", 1200),
        ("- 75 second(s) 0:20 E", None),
    ],
)
def test_an_lsf_allocation(answering, answer, seconds):
    """We found no such line in a manual, so these are made up, as is LSB_MCPU_HOSTS.

    IBM Spectrum LSF 10.1's command reference gives `3.0/hostA` for three minutes under
    `bjobs -hms`, and the form and letters of the time left under `bjobs -WL`.
    """
    answering("bjobs", answer, LSB_JOBID=7, LSB_MCPU_HOSTS="hostA 3 hostB 2 ")
    assert hosts() == [("hostA", 3, None), ("hostB", 2, None)]
    assert registry.seconds_left() == (seconds or float("inf"))


@pytest.mark.long(unless="pbs")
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


def test_jobs_are_still_submitted_after_an_answer_that_cannot_be_used(
    project, answering, monkeypatch
):
    polls = []

    def jobs(site):
        polls.append(site)
        return [][0] if len(polls) == 1 else []

    answering("sbatch", "Submitted batch job 42")
    answering("scancel", "")
    monkeypatch.setattr(SCHEDULERS["slurm"], "jobs", jobs)
    with closing(JobLauncher(Cluster(kind="slurm"), lambda *_: "", project.folder)) as launcher:
        wait_for(lambda: polls)
        launcher.start("worker-1", WorkerSpec(1, 1), [])
        wait_for(lambda: "42" in launcher.waiting_for)
