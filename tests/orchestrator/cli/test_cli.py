import json
import os
import pty
import subprocess
import sys

import jsonschema
import pytest
import yaml

import orchestrator
from orchestrator import __version__
from orchestrator.cli.display import show_summary
from orchestrator.config.document import read_document
from orchestrator.config.schema import json_schema
from orchestrator.formats.formatting import percent_below, plus_minus
from tests.support import ROOT


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_on_stdout_and_all_else_on_stderr(project):
    project.write(
        "model.py", "import os\ndef f(a, b): return os.write(1, b'noise\\n') * a + (b > 0.5)"
    )
    project.set(stop={"rtol": 1e-6}, budget={"runs": 100}, design={})
    done = project.cli("run", "campaign.yaml", "--json", code=3)
    assert strict(done.stdout) == project.summary()
    assert project.summary()["runs_needed"] is None  # It is too far off for a forecast.
    assert "noise" in done.stderr
    assert "64 of 100 runs | y = " in done.stderr
    assert "\x1b" not in done.stderr
    assert strict(project.cli("status", "campaign.out", "--json").stdout) == project.summary()
    (project.out / "report.html").unlink()
    project.cli("report", "campaign.out")
    assert sorted(os.listdir(project.out)) == [
        ".summary.seal",
        "journal.jsonl",
        "orchestrate.log",
        "report.html",
        "results.csv",
        "summary.json",
    ]


def test_a_probability_is_shown_to_the_digits_of_its_interval(project, capsys):
    project.write("model.py", "def f(a, b): return a + b")
    summary = project.set(statistics={"exceedance": {"y": [1]}}).run()
    summary["outputs"]["y"]["exceedance"][0] |= {
        "estimate": 0.18247,
        "interval": [0.18236, 0.18258],
    }
    show_summary(summary, project.out, as_json=False)
    assert "P(y > 1) = 0.18247 ± 0.00011\n" in capsys.readouterr().out


@pytest.mark.long
def test_progress_moves_on_a_terminal(project):
    project.pace(0.05)
    project.env["TERM"] = "xterm"
    ours, theirs = pty.openpty()
    project.cli(stderr=theirs)
    shown = os.read(ours, 2**16).decode()
    os.close(ours), os.close(theirs)
    assert "\x1b[2K" in shown
    assert "of 12 runs" in shown


@pytest.mark.long(unless="arguments0")
@pytest.mark.parametrize(
    "arguments", [("run", "nothing.yaml"), ("run", "model.py"), ("status", "."), ("init",)]
)
def test_bad_input_exits_2_without_a_traceback(project, arguments):
    done = project.cli(*arguments, code=2)
    assert done.stderr.startswith("error: ")
    assert not done.stdout
    assert not project.out.exists()


def test_init_check_and_run(project):
    project.cli("init", "new")
    checked = project.cli("check", "new/campaign.yaml").stdout
    assert "tip = 0.01" in checked
    assert "buys 2,000 runs" in checked
    assert not (project.folder / "new/campaign.out").exists()
    assert project.cli("run", "new/campaign.yaml").stdout.startswith("converged")


@pytest.mark.long
def test_init_replaces_its_own_schema_but_not_the_users(project):
    schema = project.write("new/campaign.schema.json", "{}")
    assert "exists already" in project.cli("init", "new", code=2).stderr
    assert schema.read_text() == "{}"
    schema.write_text(project.cli("schema").stdout)
    project.cli("init", "new")


@pytest.mark.long
def test_check_shows_a_failure(project):
    project.write("model.py", "def f(a, b): return 1 / 0")
    project.env["TMPDIR"] = str(project.folder)
    assert "ZeroDivisionError" in project.cli("check", "campaign.yaml", code=1).stdout


def test_help_and_version_import_nothing_heavy(project):
    project.env["PYTHONPROFILEIMPORTTIME"] = "1"
    assert __version__ in project.cli("--version").stdout
    imports = project.cli("--help").stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numpy", "dask", "pydantic", "rich", "yaml"))


def test_shell_completion():
    words = {
        "_ORCHESTRATE_COMPLETE": "bash_complete",
        "COMP_WORDS": "orchestrate st",
        "COMP_CWORD": "1",
    }
    command = [sys.executable, "-m", "orchestrator"]
    assert subprocess.check_output(command, env=os.environ | words, text=True) == "plain,status\n"


def test_the_schema_takes_our_campaigns_and_refuses_a_typo():
    schema = json_schema()
    files = [
        *ROOT.glob("examples/*/campaign.yaml"),
        ROOT / "orchestrator/cli/starter/campaign.yaml",
    ]
    for file in files:
        jsonschema.validate(read_document(file).data, schema)
    with pytest.raises(jsonschema.ValidationError, match="stopp"):
        jsonschema.validate(yaml.safe_load(files[0].read_text()) | {"stopp": {}}, schema)


@pytest.mark.long
def test_the_answer_says_what_it_covers_in_80_columns_and_in_a_notebook(project, monkeypatch):
    monkeypatch.delenv("LINES", raising=False)
    name = "<b>ignited" + "_very" * 20
    project.write(
        "model.py",
        f"def f(a, b): return {{{name!r}: -1e-100 / 3 + b / 1e110 if a < 0.94 else None}}",
    )
    project.env["COLUMNS"] = "80"
    project.set(design={"initial": 100}, budget={"runs": 130}, stop={"rtol": 1e-15})
    done = project.cli(code=3)
    summary = project.summary()
    assert summary["outputs"][name]["covers"] == pytest.approx(0.94, abs=0.01)
    shown = f"cover only the {percent_below(summary['outputs'][name]['covers'])} of runs"
    page, notebook = (
        (project.out / "report.html").read_text(),
        orchestrator.load(project.out)._repr_html_(),
    )
    assert all(shown in text for text in (summary["reason"], done.stdout, page, notebook))
    lines = (done.stdout + done.stderr).split("\n")
    assert max(len(line) for line in lines if name not in line) <= 80
    assert plus_minus(*map(summary["outputs"][name].get, ("estimate", "interval"))) in done.stdout
    assert "<td>&lt;b&gt;ignited" in notebook
