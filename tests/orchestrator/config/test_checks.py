"""A check that a later release added refuses a new campaign, and never locks a stored one."""

from dataclasses import replace

import pytest

from orchestrator import InputError
from orchestrator.config.campaign_file import load
from orchestrator.config.defaults import FORMAT, FORMAT_1, Defaults, current_defaults
from orchestrator.store.folder import read_state, stored_defaults
from tests.releases import FIXTURES, stored_by

TENTHS = {"choices": [0, 0.1, 0.2, 0.3]}
FORMAT_2 = replace(current_defaults(), format=2)


def test_what_release_1_accepted_goes_on_as_it_began_with_warnings(tmp_path):
    project = stored_by("7cdece3/lax", tmp_path)
    rows = project.rows()
    with pytest.raises(InputError):
        project.run(out=tmp_path / "new")
    for runs in (12, 14):  # The second time, it was last run by this release.
        result = project.set(budget={"runs": runs}).result()
        waived = "\n".join(w for w in result.summary["warnings"] if "goes on as it began" in w)
        for words in (
            *("a beta distribution lies between", "5% could be", "'2*a' would reach"),
            *("deck, line 1: {{a*2}}", "command: {{a*2}}", "cannot format 'many'"),
            *("all runs share", "an event is", "brass is not", "column 'wall size'"),
        ):
            assert words in waived
        assert not any("changed" in warning for warning in result.summary["warnings"])
    assert all(new.items() >= old.items() for old, new in zip(rows, project.rows(), strict=False))
    assert len(project.rows()) == 16
    last = project.attempts("done")[-1]
    row, folder = project.rows()[last["id"]], project.out / last["folder"]
    assert (folder / "deck").read_text() == f"{row['a']} 2*a {{{{ a*2 }}}} {row['n']} steel 2\n"
    assert "given={{ a*2 }}" in (folder / "stdout.log").read_text()
    assert result.runs["a"].max() < 1
    assert result.runs["b"].std() < 0.1
    assert read_state(project.out).start.defaults.format == 1


def test_a_check_that_the_first_release_had_still_refuses(tmp_path):
    project = stored_by("7cdece3/lax", tmp_path)
    project.write("earlier.csv", "a,b,n,wall_size\n0.2,19.95,2,3\n0.6,20.04,7,2\n")
    with pytest.raises(InputError, match="3 is not the campaign's constant 2"):
        project.run()


def test_defaults_tell_the_format_that_a_campaign_began_in(project):
    project.run()
    folders = FIXTURES / "7cdece3/small/stored", FIXTURES / "c38f25c/curves/stored", project.out
    assert [stored_defaults(folder).format for folder in folders] == [1, 2, FORMAT]
    as_format_2_stored_them = {k: x for k, x in vars(FORMAT_1).items() if k != "format"}
    assert Defaults(**as_format_2_stored_them) == FORMAT_1


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"simulation": {"command": "echo {{a:2000.3f}} {{b}}"}}, "the limit is 1,000"),
        ({"parameters": {"a": {"samples": "a.csv"}}}, "'Avg' is no sample"),
    ],
)
def test_todays_checks_only_warn_a_campaign_of_format_2(project, sections, words):
    project.write("a.csv", "n,a\n1,208\n2,212\n3,204\nAvg,208\n")
    with pytest.raises(InputError, match=words):
        load(project.set(**sections).file)
    assert words in load(project.file, FORMAT_2).warnings[0].text


@pytest.mark.parametrize("spec", ["999999999.3f", ".999999999f", "0>99999999999999999999"])
@pytest.mark.parametrize("defaults", [None, FORMAT_1])
def test_a_huge_format_is_refused_before_it_is_tried(project, spec, defaults):
    project.write("deck", f"{{{{a:{spec}}}}}")
    with pytest.raises(InputError, match=r"deck, line 1: .* the limit is 1,000"):
        load(project.set(simulation={"command": "true", "templates": ["deck"]}).file, defaults)


def test_a_budget_past_the_limit_is_warned_of(project):
    (warning,) = load(project.set(budget={"runs": 1_000_001}).file).warnings
    assert "1,000,000 points" in warning.text
    assert not load(project.set(budget={"runs": 1_000_000}).file).warnings


def test_a_constraint_holds_at_the_decimals_that_meet_it(project):
    project.write("model.py", "def f(a, b): return a")
    project.set(parameters={"a": TENTHS, "b": TENTHS}, constraints=["a + b <= 0.3"])
    summary = project.set(design={}, budget={"runs": 64}).run()
    assert summary["feasible_share"] == 10 / 16
    assert summary["outputs"]["y"]["estimate"] == pytest.approx(0.1, abs=1e-3)
    assert not load(project.file).warnings
    assert "got this wrong at some points" in load(project.file, FORMAT_2).warnings[0].text
    assert not load(project.set(constraints=["a + b <= 0.35"]).file, FORMAT_2).warnings
