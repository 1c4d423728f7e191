"""The manual's snippets run, page by page and in order.

A block with a title is a file, or a copy of one in examples/.
`sh` blocks are run, then the `python` ones as one script, and `yaml` ones are validated as part of
a campaign. `.ci/run` covers the README's `bash` blocks, which install.
"""

import re
import sys

import click
import pytest

from orchestrator.cli.main import main
from orchestrator.config.campaign_file import load
from orchestrator.config.document import read_document
from orchestrator.config.schema import json_schema
from tests.support import ROOT, call, require_package

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'(?ms)^```(\w+)(?: title="(.+?)")?\n(.*?)^```')


@pytest.mark.long(
    unless="^(?!tutorial|designs|results|solvers|storage|manual-runs|outputs|alternatives|analyze|python)"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run_and_links_lead_somewhere(project, page, monkeypatch):
    monkeypatch.chdir(project.folder)
    text, script = page.read_text(), ""
    for language, title, code in BLOCK.findall(text):
        if title.startswith("examples/"):
            assert code == (ROOT / title).read_text()
        elif title:
            project.write(title, code)
        elif language == "yaml" and page.name != "README.md":  # whose example has its own tests
            if re.search(r"kind: (slurm|pbs|sge|lsf)", code):
                require_package("dask_jobqueue")
            load(project.settings | read_document(project.write("part.yaml", code)).data)
        elif language == "sh":
            call("bash", "-ec", code)
        elif language == "python":
            script += code
    if "import pandas" in script:
        require_package("pandas")
    call(sys.executable, "-c", script)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_key_is_in_the_manual():
    manual, schema = "".join(page.read_text() for page in PAGES), json_schema()
    for section in (schema, *schema["$defs"].values()):
        for key in section["properties"]:
            assert re.search(rf"`{key}[`:]|\b{key}: |## {key}", manual), key


def test_every_key_of_cluster_has_its_row():
    table = (ROOT / "docs/clusters.md").read_text().split("## The keys of")[1].split("\n## ")[0]
    keys = json_schema()["$defs"]["Cluster"]["properties"]
    assert sorted(re.findall(r"(?m)^\| `(\w+)`", table)) == sorted(keys)


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\((docs/[\w-]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {f"docs/{page.name}" for page in PAGES[1:]}


def test_the_readme_shows_the_example_as_it_is():
    example = (ROOT / "examples/calculix/campaign.yaml").read_text()
    assert example in (ROOT / "README.md").read_text()


def test_every_command_and_option_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    commands = main.commands | main.commands["design"].commands
    for name, command in commands.items():
        assert re.search(rf"orchestrate (design )?{name}\b", manual), name
        for option in (option for option in command.params if isinstance(option, click.Option)):
            assert any(re.search(rf"[ `\[]{flag}\b", manual) for flag in option.opts), option.opts


def test_the_architecture_page_names_only_files_that_exist():
    folders = ("orchestrator", "workflows", "kernels", "tests", "docs")
    paths = [path for folder in folders for path in (ROOT / folder).glob("**/*")]
    page = (ROOT / "docs/architecture.md").read_text()
    for name in re.findall(r"`([a-z_/]+(?:\.py|/))`", page):
        if name.rstrip("/") not in (*folders, "kernels.py"):  # That one is a user's.
            assert any(str(path).endswith(f"/{name.rstrip('/')}") for path in paths), name
