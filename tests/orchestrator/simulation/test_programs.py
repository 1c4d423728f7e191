"""External programs as simulations."""

import json

import pytest

from orchestrator import InputError
from orchestrator.simulation.attempts import new_folder
from orchestrator.simulation.messages import Failure, Outputs, Reader, Run
from orchestrator.simulation.outputs import read_outputs

SOLVER = """
    #!/bin/sh
    echo 1 >> ../../../../calls
    printf 'time,lift,drag\\n0,0,0\\n1,%s,7\\n' "$1" > out.csv
"""


def test_values_reach_the_program_exactly_and_stay_text(project):
    nasty = ["$(touch owned); `id` 'x' \"y\" {{a}}", "=1+1"]
    solver = """
        import json, sys
        seen = {"argv": sys.argv[1:], "deck": open("in/deck").read(), "mesh": open("mesh").read()}
        json.dump(seen, open("seen.json", "w"))
        print("working\\n" + json.dumps({"twice": 2 * float(sys.argv[1])}))
    """
    project.write("solver.py", solver)
    project.write("in/deck", "{{a}} {{ n }} {{run.id}} {{run.seed}}")
    project.write("mesh", "{{a}}")
    integer = {"distribution": "integer", "low": 64, "high": 65}
    project.set(
        parameters={"a": [0, 1e-7], "n": integer, "word": {"choices": nasty}},
        simulation={
            "command": "python solver.py {{a}} --word={{ word }}",
            "templates": ["in/deck"],
            "files": ["mesh"],
        },
        cluster={"workers": 2},
    )
    assert project.run()["runs"]["done"] == 12
    rows = project.rows()
    for attempt in project.attempts("done"):
        folder, row = project.out / attempt["folder"], rows[attempt["id"]]
        seen = json.loads((folder / "seen.json").read_text())
        assert seen["argv"] in ([row["a"], f"--word={word}"] for word in nasty)
        assert seen["deck"].split()[:3] == [row["a"], row["n"], row["id"]]
        assert row["n"] in ("64", "65")
        assert float(row["twice"]) == 2 * float(row["a"])
        assert seen["mesh"] == "{{a}}"
        assert (folder / "mesh").is_symlink()
        assert not row["word"].startswith("=")
    assert not list(project.folder.rglob("owned"))


@pytest.mark.parametrize(
    ("text", "reader", "expected"),
    [
        ("log\n1.5D+03\n\n", Reader(), {"y": 1500}),
        ("2.5-120", Reader(), {"y": 2.5e-120}),
        ("gain = 1\r\ngain = -2.5\r\nbye", Reader(regex=r"gain = (\S+)$"), {"y": -2.5}),
        ('{"forces": {"drag": [1, 2]}}', Reader(key="forces.drag"), {"y[0]": 1, "y[1]": 2}),
        ('log\n{"f": [1, 2]}', Reader(key="f.1"), {"y": 2}),
        ("t, Lift\n0, 1\n1, 2.5D0\n", Reader(column="lift"), {"y": 2.5}),
        ("t;lift\n0;1,5\n1;2,5\n", Reader(column="lift"), {"y": 2.5}),
    ],
)
def test_outputs_are_read(tmp_path, text, reader, expected):
    (tmp_path / "stdout.log").write_text(text)
    assert read_outputs(tmp_path, Outputs({"y": reader}), {}) == expected


@pytest.mark.parametrize(
    ("text", "reader", "words"),
    [
        ("*****", Reader(), "not a number"),
        ("NaN", Reader(), "NaN"),
        ("1,5", Reader(), "decimal comma"),
        ("", Reader(), "printed nothing"),
        ("x", Reader(regex="gain"), "nothing matches"),
        ('{"drag": 1}', Reader(key="drg"), "Did you mean 'drag'"),
        ("t,lift\n0,1\n", Reader(column="lifts"), "lift"),
        ("1", Reader(file="other"), "did not write it"),
    ],
)
def test_unreadable_outputs_fail_the_run(tmp_path, text, reader, words):
    (tmp_path / "stdout.log").write_text(text)
    with pytest.raises(Failure, match=words):
        read_outputs(tmp_path, Outputs({"y": reader}), {})


def test_a_timeout_ends_the_whole_tree_and_is_charged(project):
    wrapper = """
        #!/bin/sh
        trap '' TERM
        (setsid sleep 60 &)
        [ "$1" = 0 ] && sleep 60
        echo 1
    """
    project.write("wrapper", wrapper)
    simulation = {"command": "./wrapper {{run.id}}", "timeout": "1s", "max_failed": 0.5}
    summary = project.set(simulation=simulation, budget={"runs": 2}).run()
    assert summary["runs"] == {"done": 1, "failed": 1, "imported": 0}
    assert "timeout" in summary["failures"]["runs"][0]["error"]
    assert summary["core_hours"] * 3600 > 1
    assert not project.processes()


def test_a_crash_keeps_its_logs_and_points_at_the_parameter(project):
    project.write(
        "solver", '#!/bin/sh\ncase $1 in 9.*) echo "valve burst" >&2; exit 3;; esac\necho 1'
    )
    project.set(
        parameters={"heat": [0, 1], "pressure": [0, 10]},
        simulation={"command": "./solver {{pressure}}", "keep": "failed", "max_failed": 0.2},
        design={"initial": 40},
        budget={"runs": 40},
    )
    failures = project.run()["failures"]
    assert failures["parameter"] == "pressure"
    assert failures["causes"] == {"Exited with code 3: valve burst": 4}
    kept = [log.read_text() for log in project.out.glob("runs/*/*/stderr.log")]
    assert kept == ["valve burst\n"] * 4


def test_a_flood_keeps_its_start_and_its_result(project):
    project.write("solver", "#!/bin/sh\necho start\nyes | head -c 40000000\necho 42")
    summary = project.set(simulation={"command": "./solver"}, budget={"runs": 1}).run()
    (log,) = project.out.glob("runs/*/*/stdout.log")
    assert summary["outputs"]["y"]["mean"] == 42
    assert log.stat().st_size < 17 * 2**20
    assert log.read_text().startswith("start")


def reading(project, column, **more):
    outputs = {"lift": {"file": "out.csv", "column": column}}
    return project.set(simulation={"command": "./solver {{a}}", "outputs": outputs, **more})


def test_a_mended_output_is_read_again_from_the_kept_files(project):
    project.write("solver", SOLVER)
    project.set(budget={"runs": 30})
    assert reading(project, "lifting").run()["status"] == "failed"
    assert reading(project, "drag").run()["outputs"]["lift"]["mean"] == 7
    with pytest.raises(InputError, match="no kept run has them"):
        reading(project, "thrust").run()
    summary = reading(project, "lift").run()
    assert all(row["lift"] == row["a"] for row in project.rows())
    assert all(stage["outputs"]["lift"]["mean"] < 1 for stage in summary["stages"])
    assert len(project.calls()) == summary["runs"]["done"] == 30


def test_dropped_folders_cannot_be_read_again(project):
    project.write("solver", SOLVER)
    reading(project, "drag", keep="failed").run()
    with pytest.raises(InputError, match="not kept"):
        reading(project, "lift").run()


def test_folders_are_spread_out_and_never_reused(tmp_path):
    folders = [new_folder(tmp_path, Run(run, 1, 0, {})) for run in (0, 999, 1000, 99_999, 0)]
    assert len(set(folders)) == 5
    assert len({folder.parent for folder in folders}) == 3


def test_a_format_rounds_and_an_unused_parameter_is_named(project):
    summary = project.set(simulation={"command": "echo {{a:8.2f}}"}).run()
    assert all(float(row["y"]) == round(float(row["a"]), 2) for row in project.rows())
    assert summary["warnings"][0].endswith("for: b.")
