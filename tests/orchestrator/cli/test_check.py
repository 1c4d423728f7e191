import pytest


def test_it_shows_the_filled_lines_and_tries_the_extremes(project):
    project.write("deck", "title\nX {{a:8.3f}}\n")
    project.write(
        "solver", '#!/bin/sh\ngrep -q -- -0.99 deck && echo "ERROR: negative" && exit 1\necho $1'
    )
    simulation = {"command": "./solver {{b}}", "templates": ["deck"]}
    project.set(parameters={"a": [-1, 9], "b": [0, 1]}, simulation=simulation, budget={"runs": 2e6})
    done = project.cli("check", "campaign.yaml")
    value = float(done.stdout.partition("  a = ")[2].split()[0])
    assert f"     2: X {value:8.3f}\n" in done.stdout
    assert "title" not in done.stdout
    assert "buys 1,000,000 runs" in done.stdout
    assert "It failed at the lowest values (a = -0.99" in done.stderr
    assert "ERROR: negative" in done.stderr
    assert not project.out.exists()


@pytest.mark.long
@pytest.mark.parametrize(
    ("reads", "words"),
    [
        ("print(float(sys.argv[1][:16]))", "seems to misread long numbers"),
        ("print(1)", "All points gave the same outputs"),
        ("print(float(sys.argv[1]))", None),
        ("print(random.random())", None),
    ],
)
def test_a_solver_that_misreads_its_input_is_found_out(project, reads, words):
    project.write("solver.py", f"import random, sys\n{reads}")
    project.set(parameters={"a": [7e-9, 8e-9]}, simulation={"command": "python -S solver.py {{a}}"})
    stderr = project.cli("check", "campaign.yaml").stderr
    assert words in stderr if words else not stderr


@pytest.fixture
def slow(project):
    project.write(
        "solver",
        f'#!/bin/sh\necho $1 >> "{project.folder}/calls"\n[ $1 = 0 ] && sleep 2.1\necho "y = $2"',
    )
    del project.settings["seed"]
    return project


def reading(project, regex):
    return project.set(
        simulation={"command": "./solver {{run.id}} {{a}}", "outputs": {"y": {"regex": regex}}}
    )


@pytest.mark.long
def test_a_slow_run_is_paid_for_once_even_if_its_output_was_misnamed(slow):
    assert (
        "nothing matches"
        in reading(slow, r"z = (\S+)").cli("check", "campaign.yaml", code=1).stdout
    )
    assert "An earlier check" in reading(slow, r"y = (\S+)").cli("check", "campaign.yaml").stdout
    result = slow.result()
    assert slow.calls() == list(range(12))
    assert result.runs["y"].tolist() == result.runs["a"].tolist()
    assert result.runs["seconds"][0] > 2
    assert (slow.out / "runs/000/000000-1/stdout.log").exists()
    assert not (slow.out / "trial").exists()


@pytest.mark.long
def test_a_trial_of_another_campaign_is_not_used(slow):
    reading(slow, r"y = (\S+)").cli("check", "campaign.yaml")
    runs = slow.set(parameters={"a": [5, 6]}).result().runs
    assert slow.calls() == [0, *range(12)]
    assert runs["y"].min() > 5


@pytest.mark.long
@pytest.mark.parametrize(("result", "warned"), [("a / a.max()", True), ("a / b", False)])
def test_a_vectorized_function_that_mixes_its_points_is_found_out(project, result, warned):
    project.write("model.py", f"def f(a, b): return {result}")
    project.set(simulation={"function": "model.py:f", "vectorized": True})
    assert ("depends on the other points" in project.cli("check", "campaign.yaml").stderr) == warned
