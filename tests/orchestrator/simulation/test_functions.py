"""Python functions as simulations, on every kind of pool."""

import csv
import json
import subprocess
import sys

import distributed
import numpy as np
import pytest

import orchestrator
from orchestrator import InputError
from tests.support import finish, require_package

LOCAL = {"kind": "local", "workers": 2}
SUPERVISED = {"function": "model.py:f", "timeout": 60}  # a timeout needs a child process


@pytest.fixture
def dask_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **options
    ) as cluster:
        yield cluster


@pytest.mark.long
def test_every_pool_gives_the_same_points_and_result(project, dask_cluster):
    project.set(stop={"rtol": 0.05}, budget={"runs": 500})
    found = []

    def run(cluster, **options):
        out = project.folder / f"out-{len(found)}"
        result = orchestrator.run(project.set(cluster=cluster).file, out, **options)
        size = result.summary["stages"][-1]["size"]
        columns = [result.runs[name][:size].tolist() for name in ("id", "stage", "a", "b", "y")]
        found.append((columns, *map(result.summary.get, ("status", "outputs", "stages"))))

    run({"kind": "serial"})
    run({"kind": "local", "workers": 1})
    run(LOCAL)
    run({"kind": "scheduler", "address": dask_cluster.scheduler_address})
    with distributed.Client(dask_cluster, set_as_default=False) as client:
        run({"kind": "serial"}, client=client)
        assert client.submit(abs, -1).result() == 1
    assert found[0][1] == "converged"
    assert len(found[0][3]) > 2
    assert all(other == found[0] for other in found[1:])
    assert not project.running("orchestrator.")


@pytest.mark.long
def test_a_mapping_with_a_closure_and_many_outputs(tmp_path):
    pd = require_package("pandas")
    scale = 3

    def model(a, n, way, g):
        assert (type(a), type(n), type(way)) == (float, int, str)
        return {"a": a * scale, "curve": np.array([n, g]), "up": way == "up"}

    parameters = {"a": (0, 1), "n": {"distribution": "integer", "low": 1, "high": 2}}
    campaign = {
        "parameters": parameters | {"way": {"choices": ["up", "down"]}, "g": 9.81},
        "simulation": {"function": model},
        "budget": {"runs": 20},
        "cluster": {"workers": 1},
    }
    result = orchestrator.run(campaign, out=tmp_path)
    table = pd.DataFrame(result.runs)
    outputs = ["output.a", "curve[0]", "curve[1]", "up"]
    assert list(table) == [
        "id",
        "stage",
        "status",
        "a",
        "n",
        "way",
        "g",
        *outputs,
        "seconds",
        "run.seed",
    ]
    assert (table["output.a"] == 3 * table["a"]).all()
    assert result.summary["outputs"]["up"]["mean"] == 0.5
    assert result.summary == json.loads((tmp_path / "summary.json").read_text())
    with (tmp_path / "results.csv").open() as file:
        for name, *cells in zip(*csv.reader(file), strict=True):
            assert np.array_equal(np.array(cells, result.runs[name].dtype), result.runs[name])
    again = orchestrator.run(campaign, out=tmp_path).summary
    assert (again["seed"], again["outputs"]) == (result.summary["seed"], result.summary["outputs"])


def test_a_vectorized_function_gets_arrays_and_one_bad_point_fails_alone(project):
    model = """
        import numpy as np
        def f(a, b):
            print(len(a), file=open("calls", "a"))
            if (a > 0.98).any():
                raise ValueError("too large")
            return np.column_stack([a, a * b])
    """
    project.write("model.py", model)
    simulation = {"function": "model.py:f", "vectorized": True}
    project.set(simulation=simulation, design={"initial": 100}, budget={"runs": 100})
    assert project.run()["runs"]["failed"] == 2
    assert max(project.calls()) > 40
    for row in project.rows():
        assert row["y[0]"] == ("" if float(row["a"]) > 0.98 else row["a"])


def test_each_run_has_a_seed_of_its_own_that_a_second_campaign_repeats(project):
    project.write("model.py", "def f(a, b, seed): return seed")
    project.set(budget={"runs": 24}, design={"initial": 12, "growth": "double"})
    first, second = (orchestrator.run(project.file, project.folder / out).runs for out in "12")
    assert len(set(first["y"])) == len(set(first["a"])) == 24
    assert all(np.array_equal(first[name], second[name]) for name in "aby")


@pytest.mark.parametrize("simulation", [{"function": "model.py:f"}, SUPERVISED])
@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("def ff(a, b): pass", "no function 'f'. Did you mean 'ff'"),
        ("def f(a, bb): pass", "parameter 'b'. Did you mean 'bb'"),
        ("def f(a, b, c): pass", "argument 'c' is no parameter"),
        ("\n\nx = 1\nimport nothing_here", r"No module named 'nothing_here' \(.*model.py, line 2"),
        ("def f(:", "SyntaxError.*line 1"),
    ],
)
def test_an_unusable_function_is_refused_before_any_run(project, simulation, model, words):
    project.write("model.py", model)
    with pytest.raises(InputError, match=f"campaign.yaml, line .*{words}"):
        project.set(simulation=simulation).run()
    assert not project.out.exists()


@pytest.mark.long
def test_a_model_that_always_fails_shows_its_error_and_runs_once_mended(project):
    project.write("model.py", "def f(a, b):\n    return {}['pressure']")
    stderr = project.set(cluster=LOCAL, budget={"runs": 100}, design={}).cli(code=1).stderr
    assert "KeyError: 'pressure'" in stderr
    assert 'model.py", line 2, in f' in stderr
    assert project.summary()["runs"]["failed"] < 10
    project.pace(0)
    assert project.set(cluster={"kind": "serial"}).run()["runs"]["done"] == 100


def test_failures_are_counted_located_and_warned_of(project):
    project.write("model.py", "def f(a, b): return a if a <= 0.8 else float('nan')")
    simulation = {"function": "model.py:f", "max_failed": 0.5}
    project.set(simulation=simulation, design={"initial": 100}, budget={"runs": 100})
    summary = project.run()
    assert summary["runs"] == {"done": 80, "failed": 20, "imported": 0}
    assert summary["outputs"]["y"]["mean"] == pytest.approx(0.4, abs=0.002)
    assert summary["outputs"]["y"]["estimate"] == pytest.approx(0.4, abs=0.01)
    assert "(20%) failed. The estimate covers the others only" in summary["warnings"][0]
    assert summary["failures"]["parameter"] == "a"
    for run in summary["failures"]["runs"]:
        assert run["parameters"]["a"] > 0.8
        assert "NaN" in (project.out / run["folder"] / "error.txt").read_text()


@pytest.mark.long
def test_each_fault_costs_one_attempt(project):
    model = """
        import ctypes, os, signal, subprocess, sys, time

        def f(a, b, run_id):
            first = not os.path.exists(f"tried-{run_id}")
            open(f"tried-{run_id}", "w").close()
            match run_id if first else None:
                case 1: ctypes.string_at(0)
                case 2: sys.exit(0)
                case 3: os.kill(os.getpid(), signal.SIGKILL)  # as the kernel does for memory
                case 4: subprocess.run(["sleep", "600"], start_new_session=True)
                case 5: os._exit(0)
                case 6:
                    while True: print("flood" * 1000)
                case 7: return "text"
            return a
    """
    project.write("model.py", model)
    project.set(simulation=SUPERVISED | {"timeout": "2s", "retries": 1}, cluster=LOCAL)
    assert project.run()["runs"] == {"done": 12, "failed": 0, "imported": 0}
    failed = {attempt["id"]: attempt for attempt in project.attempts("failed")}
    causes = ["SIGSEGV", "SystemExit", "memory", "Timed out", "code 0", "Timed out", "'text'"]
    assert len(failed) == len(causes)
    assert all(cause in failed[run]["error"] for run, cause in enumerate(causes, 1))
    assert "model.py" in failed[1]["error"]
    assert (project.out / failed[6]["folder"] / "stdout.log").stat().st_size < 17 * 2**20
    project.assert_no_orphan()


@pytest.mark.long
def test_a_function_may_use_a_process_pool_and_gets_its_cores(project):
    model = """
        import multiprocessing, os
        def cores(_): return int(os.environ["OMP_NUM_THREADS"])
        def f(a, b):
            with multiprocessing.Pool(1) as pool:
                return pool.map(cores, [0])[0]
    """
    project.write("model.py", model)
    summary = project.set(simulation=SUPERVISED | {"cores": 3}).run()
    seconds = sum(float(row["seconds"]) for row in project.rows())
    assert summary["outputs"]["y"]["mean"] == 3
    assert summary["core_hours"] == pytest.approx(3 * seconds / 3600)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["serial", "local"])
def test_the_users_own_kernels_and_workflows_from_a_script_with_no_main_guard(project, kind):
    project.write("kernels.py", "value = 2")
    project.write("workflows.py", "value = 3")
    project.write(
        "model.py",
        """
        import kernels
        def f(a, b):
            import workflows
            return kernels.value * workflows.value
        """,
    )
    script = """
        import kernels, orchestrator
        from orchestrator import design
        print(orchestrator.run("campaign.yaml").summary["outputs"]["y"]["mean"], kernels.value)
        import workflows
        print(workflows.value, design.grade(design.latin_hypercube(5, 2, rng=1)))
    """
    project.set(cluster={"kind": kind}).write("script.py", script)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    done = finish(subprocess.Popen([sys.executable, "script.py"], cwd=project.folder, **pipes))
    assert done.stdout.split() == ["6.0", "2", "3", "1.0"]


def test_a_tolerance_on_a_missing_output_stops_at_the_first_run(project):
    project.set(stop={"outputs": {"yy": {"rtol": 0.1}}})
    summary = project.run()
    assert (summary["status"], summary["runs"]["done"]) == ("failed", 1)
    assert "Did you mean 'y'" in summary["reason"]
    with pytest.raises(InputError, match="Did you mean 'y'"):
        project.run()


def test_a_tolerance_on_an_exceedance_probability(project):
    project.write("model.py", "def f(a, b): return a + b")
    summary = project.set(stop={"outputs": {"y>1.5": {"atol": 0.03}}}, budget={}).run()
    low, high = summary["outputs"]["y > 1.5"]["interval"]
    assert summary["status"] == "converged"
    assert low < 0.125 < high <= low + 0.06


@pytest.mark.long
def test_a_users_module_with_the_full_name_of_ours_works_or_is_refused_by_name(project):
    project.write("workflows/__init__.py", "")
    project.write("workflows/settings.py", "value = 3")
    project.write("model.py", "from workflows.settings import value\ndef f(a, b): return value")
    assert project.set(cluster=LOCAL).run()["outputs"]["y"]["mean"] == 3
    assert "holds workflows.settings" in project.set(cluster={"kind": "serial"}).cli(code=2).stderr
    script = "import workflows.settings, orchestrator; orchestrator.run('campaign.yaml')"
    done = subprocess.run([sys.executable, "-c", script], cwd=project.folder, capture_output=True)
    assert b"holds workflows.settings" in done.stderr
