"""The codes of warnings, the source that uses them and the manual's page agree."""

import json
import re
from contextlib import closing
from typing import get_args

import pytest

import orchestrator
from orchestrator.reading.remarks import RunCode
from orchestrator.store.journal import Journal
from tests.releases import stored_by
from tests.support import ROOT
from workflows.notices import Code, Notice

SOURCES = [*ROOT.glob("orchestrator/**/*.py"), *ROOT.glob("workflows/**/*.py")]


def test_the_manual_gives_each_code_once_with_its_meaning_and_a_remedy():
    page = (ROOT / "docs/warnings.md").read_text()
    rows = re.findall(r"(?m)^\| `(\w+)` \| (.+?) \| \S.* \|$", page)
    assert sorted(rows) == sorted((str(code), code.value) for code in Code)


def test_no_code_is_unused():
    source = "".join(path.read_text() for path in SOURCES)
    in_runs = set(get_args(RunCode))
    assert all(source.count(f'"{name}"') > 1 for name in in_runs)  # once is the list itself
    used = {*re.findall(r"\bCode\.([A-Z_]+)\b", source), *map(str.upper, in_runs)}
    assert used == set(Code.__members__)


def test_no_warning_is_printed_without_a_code():
    lines = [x for path in SOURCES for x in re.findall(r'"[Ww]arning: .*', path.read_text())]
    assert lines
    assert [line for line in lines if not re.search(r"labelled|\['code'\]", line)] == []


def test_a_notice_comes_back_from_json_and_a_stored_text_keeps_its_words():
    notice = Notice(Code.HEAVY_TAIL, "Look.", ("a", "b"))
    assert Notice.from_json(json.loads(json.dumps(notice.to_json()))) == notice
    assert Notice.from_json("Look.") == Notice(Code.UNCLASSIFIED, "Look.")
    assert Notice.from_json(notice.to_json() | {"code": "later"}).code is Code.UNCLASSIFIED


@pytest.mark.parametrize("release", ["7cdece3/small", "c38f25c/program"])
def test_the_texts_that_a_release_stored_come_back_as_warnings(tmp_path, release):
    folder = stored_by(release, tmp_path).out
    start, *others, stop = Journal(folder).read()
    records = [start | {"warnings": ["At the start."]}, *others, stop]
    texts = ["At the start."]
    if start["format"] == 2:
        done = next(record for record in others if record.get("status") == "done")
        done["remarks"] = ["'peak' is odd"]
        records[-1:] = [{"type": "notice", "text": "A node."}, stop | {"warnings": ["At the end."]}]
        texts += ["At the end.", "A node.", "In 1 run, 'peak' is odd."]
    (folder / "journal.jsonl").unlink()
    with closing(Journal(folder)) as journal:
        journal.append(records)
    summary = orchestrator.load(folder).summary
    assert [notice["message"] for notice in summary["notices"]] == summary["warnings"]
    assert [x["message"] for x in summary["notices"] if x["code"] == "unclassified"] == texts
