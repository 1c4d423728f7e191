"""The codes of warnings, the source that uses them and the manual's page agree."""

import json
import re
from typing import get_args

from orchestrator.reading.remarks import RunCode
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
    printing = [path.name for path in SOURCES if re.search(r'"warning: ', path.read_text())]
    assert printing == ["notices.py"]


def test_a_notice_comes_back_from_json_and_a_stored_text_keeps_its_words():
    notice = Notice(Code.HEAVY_TAIL, "Look.", ("a", "b"))
    assert Notice.from_json(json.loads(json.dumps(notice.to_json()))) == notice
    assert Notice.from_json("Look.") == Notice(Code.UNCLASSIFIED, "Look.")
    assert Notice.from_json(notice.to_json() | {"code": "later"}).code is Code.UNCLASSIFIED
