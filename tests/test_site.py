"""The site that `make docs` builds from the manual."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import orchestrator
from tests.support import ROOT, require_package

pytestmark = pytest.mark.long

# A faulty line, and the words that must report it.
FAULTS = {
    "[page](no-such-page.md)": "no-such-page.md",
    "[heading](results.md#no-such-heading)": "#no-such-heading",
    "[heading here](#not-on-this-page)": "#not-on-this-page",
    "[example](../examples/no-such-example)": "no-such-example",
    "[heading at home](../README.md#not-in-the-readme)": "#not-in-the-readme",
    "![picture](no-such-picture.png)": "no-such-picture.png",
    '<img src="no-such-image.png">': "no-such-image.png",
}


def build(root, site):
    require_package("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_the_site_is_whole_and_loads_nothing_from_other_hosts(tmp_path):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    for page in tmp_path.rglob("*.html"):
        loaded = re.findall(
            r'<(?:script|link|img|iframe)\b[^>]*?(?:src|href)="(.*?)"', page.read_text()
        )
        assert loaded and not [address for address in loaded if "//" in address], page
    index = json.loads((tmp_path / "search/search_index.json").read_text())
    found = {entry["location"] for entry in index["docs"]}
    names = [name for name in orchestrator.__all__ if name != "__version__"]
    names += [f"design.{name}" for name in orchestrator.design.__all__]
    assert {f"reference.html#orchestrator.{name}" for name in names} <= found
    assert "*NODE" in (tmp_path / "repository/examples/calculix.html").read_text()


def test_a_broken_link_fails_the_build(tmp_path):
    for entry in ROOT.iterdir():
        if entry.name == "docs":
            shutil.copytree(entry, tmp_path / "docs")
        elif entry.name == "mkdocs.yml":
            shutil.copy(entry, tmp_path)
        else:
            (tmp_path / entry.name).symlink_to(entry)
    with (tmp_path / "docs/glossary.md").open("a") as page:
        page.writelines(f"\n{line}\n" for line in FAULTS)
    done = build(tmp_path, tmp_path / "broken")
    warnings = [line for line in done.stderr.splitlines() if line.startswith("WARNING")]
    assert done.returncode != 0
    assert len(warnings) == len(FAULTS), done.stderr
    assert all(any(words in line for line in warnings) for words in FAULTS.values())
