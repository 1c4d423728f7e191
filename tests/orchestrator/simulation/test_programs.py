"""External programs as simulations."""

import json
import re

import pytest

from orchestrator import InputError
from orchestrator.simulation.attempts import new_folder
from orchestrator.simulation.messages import Run

SOLVER = """
    #!/bin/sh
    echo 1 >> ../../../../calls
    printf 'time,lift,drag\\n0,0,0\\n1,%s,7\\n' "$1" > out.csv
"""


@pytest.mark.long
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


def test_a_solver_left_in_the_background_is_not_read_without_a_word(project):
    project.write("solver", "#!/bin/sh\necho t=1 >log\nsleep 60\necho t=2 >>log\n")
    project.write("wrapper", '#!/bin/sh\n"$1" &\nuntil [ -s log ]; do sleep 0.01; done\n')
    for regex in r"t=(\d)", r"t=(\d+)":  # The second reads the same folders again.
        outputs = {"t": {"file": "log", "regex": regex}}
        simulation = {"command": "./wrapper ./solver", "outputs": outputs}
        warnings = project.set(simulation=simulation, budget={"runs": 2}).run()["warnings"]
        assert any("In 2 runs, the command returned while 'solver'" in text for text in warnings)
    assert len(project.records("attempt")) == 2
    assert not project.processes()


def test_a_log_that_is_still_being_written_as_the_command_returns_is_read_whole(project):
    project.write("wrapper", "#!/bin/sh\necho 1\n(sleep 0.1; echo 2) &\n")
    summary = project.set(simulation={"command": "./wrapper"}, budget={"runs": 1}).run()
    assert [float(row["y"]) for row in project.rows()] == [2]
    assert not any("still ran" in text for text in summary["warnings"])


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


@pytest.mark.long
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
    assert all(
        float(row["y"]) == float(row["a"]) == round(float(row["a"]), 2) for row in project.rows()
    )
    assert summary["warnings"][0].endswith("for: b.")


def echoing(project, deck, parameter, **simulation):
    """A program that gives back the first field of its deck."""
    (project.folder / "deck").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
    simulation = {"command": "cat deck", "templates": ["deck"], **simulation}
    return project.set(parameters=parameter, simulation=simulation)


def test_a_number_has_at_most_20_characters_and_is_recorded_as_written(project):
    parameters = {"rho": [-7.9e-9, -7.7e-9], "mass": {"formula": "rho / 3"}, "g": 1 / 3e9}
    echoing(project, '{"y": [{{rho}}, {{mass}}, {{g}}, {{run.seed}}]}', parameters)
    runs = project.result().runs
    for i, name in enumerate(parameters):
        assert runs[name].tolist() == runs[f"y[{i}]"].tolist()
    decks = [path.read_text() for path in project.out.glob("runs/*/*/deck")]
    assert max(len(word) for deck in decks for word in re.findall(r"[-\d.e]+", deck)) == 20
    assert 0 < runs["y[3]"].min() < runs["y[3]"].max() <= 900_000_000


@pytest.mark.parametrize("encoding", ["shift_jis", "latin-1", "utf-8"])
def test_bytes_outside_placeholders_are_kept(project, encoding):
    name, note = ("長さ", "ボルト表示ボ") if encoding == "shift_jis" else ("größe", "été ±")
    echoing(project, f"{note}{{{{{name}}}}}\n1\n".encode(encoding), {name: [0, 1]})
    project.set(budget={"runs": 1}).run()
    (deck,) = project.out.glob("runs/*/*/deck")
    assert deck.read_bytes() == f"{note}{project.rows()[0][name]}\n1\n".encode(encoding)


def test_an_output_in_the_middle_of_a_long_log_is_read(project):
    flood = "yes 0123456789012345678901234567890123456789 | head -n 250000"
    project.write("solver", f"#!/bin/sh\necho drag = 0; {flood}; echo drag = 1.5; {flood}")
    simulation = {"command": "./solver", "outputs": {"drag": {"regex": r"drag = (\S+)"}}}
    assert project.set(simulation=simulation, budget={"runs": 1}).result().runs["drag"] == 1.5


def test_a_program_that_writes_through_a_link_is_noticed(project):
    project.write("mesh/points", "mine")
    project.write("solver", "#!/bin/sh\necho $1 > mesh/points; echo 1")
    summary = project.set(simulation={"command": "./solver {{a}}", "files": ["mesh"]}).run()
    assert summary["status"] == "failed"
    assert "points was written to" in summary["failures"]["runs"][0]["error"]


def test_fail_on_fails_an_attempt_that_exits_0_even_after_the_fact(project):
    project.write(
        "solver",
        '#!/bin/sh\necho 1 >> ../../../../calls\n[ $1 = 3 ] && echo "it diverged" >&2\necho 1',
    )
    simulation = {"command": "./solver {{run.id}}"}
    assert project.set(simulation=simulation).run()["runs"]["failed"] == 0
    project.set(simulation=simulation | {"fail_on": "FATAL|diverged"})
    assert project.run()["failures"]["causes"] == {"it diverged": 1}
    assert len(project.calls()) == 12
    assert project.run(out=project.folder / "new")["failures"]["causes"] == {"it diverged": 1}


def test_a_readers_fault_is_not_retried_but_a_missing_file_is(project):
    project.write("solver", SOLVER)
    summary = reading(project, "lifting", retries=3).run()
    assert len(project.calls()) == summary["runs"]["failed"]
    project.write("solver", "#!/bin/sh\ncase $PWD in *-2) printf 'lift\\n1' > out.csv;; esac")
    assert reading(project, "lift", retries=3).run()["runs"]["done"] == 12


@pytest.mark.long
def test_each_attempt_has_its_own_copy_of_the_case_and_a_failure_names_its_step(project):
    project.write("shared/mesh", "mine")
    project.write("case/0/U", "{{a}}")
    project.write("case/out/y", "an earlier run's: 7")
    project.write("case/mesher", "#!/bin/sh\necho $1 > linked/mesh; echo changed > same/mark")
    project.write("case/solve", "#!/bin/sh\n[ $1 = 5 ] && exit 3\n[ $1 = 7 ] || cat 0/U >> out/y")
    (project.folder / "case/linked").symlink_to("../shared")
    (project.folder / "case/same").symlink_to(project.folder / "case/0")
    before = {p: p.read_bytes() for p in project.folder.glob("[cs]*/**/*") if p.is_file()}
    simulation = {
        "case": "case",
        "templates": ["case/0/U"],
        "steps": ["./mesher {{b}}", ["./solve", "{{run.id}}"]],
        "outputs": {"y": {"file": "out/y"}},
        "max_failed": 0.5,
    }
    summary = project.set(simulation=simulation, cluster={"workers": 2}).run()
    assert list(summary["failures"]["causes"]) == [
        "Step 2 (solve {{run.id}}): Exited with code 3",
        "Output 'y' from out/y: the program did not write it",
    ]
    for row in project.rows():
        assert row["y"] == ("" if row["id"] in "57" else row["a"])
        (folder,) = project.out.glob(f"runs/000/{int(row['id']):06}-1")
        assert (folder / "linked/mesh").read_text().strip() == row["b"]
        assert (folder / "0/mark").exists()
    assert {path: path.read_bytes() for path in before} == before
    assert not (project.folder / "case/0/mark").exists()


def test_the_campaigns_own_folder_can_be_the_case(project):
    project.write("deck", "{{a}}")
    project.set(simulation={"case": ".", "templates": ["deck"], "command": "cat deck"}).run()
    summary = project.set(budget={"runs": 15}).run()
    assert summary["runs"]["done"] == 15
    assert not any("changed" in warning for warning in summary["warnings"])
    assert not list(project.out.glob("runs/*/*/campaign.out"))


def test_series_formulas_and_optional_outputs_are_read_again_with_no_simulation(project):
    solver = """
        import sys
        a = float(sys.argv[1])
        print(1, file=open("../../../../calls", "a"))
        print("t y", *(f"{t / 4} {a * t / 4}" for t in range(5 + int(3 * a))), sep="\\n")
        print(f"delay = {a}" * (a > 0.5))
    """
    project.write("solver.py", solver)

    def run(optional=(), **outputs):
        simulation = {"command": "python solver.py {{a}}", "max_failed": 1}
        project.set(simulation=simulation | {"outputs": outputs, "optional": [*optional]})
        return project.result()

    causes = run(y={"column": "y", "reduce": "all"}).summary["failures"]["causes"]
    assert "The length of 'y' varies" in next(iter(causes))
    curve = {"column": "y", "axis": "t", "at": [0.1, 1], "unit": "m"}
    result = run(y=curve, margin={"formula": "b - y[1]"})
    assert result.runs["margin"] == pytest.approx(result.runs["b"] - result.runs["a"])
    assert (
        result.summary["outputs"]["y[0]"].items() >= {"axis": "t", "at": 0.1, "unit": "m"}.items()
    )
    delay = {"regex": r"delay = (\S+)"}
    assert run(y=curve, delay=delay).summary["runs"]["failed"] == 6
    result = run(["delay"], y=curve, delay=delay, late={"formula": "2 * delay"})
    found = result.summary["outputs"]
    assert (result.summary["runs"]["done"], len(project.calls())) == (12, 12)
    assert [found[name]["covers"] for name in ("y[1]", "delay", "late")] == [1, 0.5, 0.5]
    assert found["y[1]"]["mean"] == pytest.approx(result.runs["a"].mean())
    assert found["delay"]["mean"] == pytest.approx(result.runs["a"][result.runs["a"] > 0.5].mean())


@pytest.mark.long
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"axis": "t", "between": [0, 99], "reduce": "max"}, "a part of its range only"),
        ({"axis": "t", "reduce": "mean"}, "steps are uneven"),
        ({"after": "^next", "reduce": "mean"}, "all of several blocks"),
    ],
)
def test_a_doubtful_reading_is_warned_of_until_it_is_mended(project, keys, words):
    project.write("log", "next\nt y\n0 1\n1 1\nnext\nt y\n2 1\n3 9\n20 9\n")

    def doubts(**keys):
        simulation = {
            "command": "cat log",
            "files": ["log"],
            "outputs": {"y": {"column": "y", **keys}},
        }
        warnings = project.set(simulation=simulation, budget={"runs": 2}).run()["warnings"]
        return [text for text in warnings if text.startswith("In 2 runs, 'y'")]

    assert words in doubts(**keys)[0]
    assert words in project.cli("check", "campaign.yaml").stderr
    assert not doubts(axis="t", between=[0, 3], reduce="mean")
    assert words in doubts(**keys)[0]
