"""A MkDocs hook that lets the manual link to files outside docs/, as it does in the repository.

The README becomes the home page. Any other file or folder that a page links to, such as an
example, gets a page that shows its text. A link to nothing is left for MkDocs to report.
"""

import json
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

log = logging.getLogger("mkdocs.hooks.repository_pages")

# The first alternative passes over fenced code. The others are Markdown's links and HTML's images.
_LINK = re.compile(
    r'(?ms)^```.*?^```|(?<=\]\()(?P<link>[^)#:\s]+)(?=[)#])|(?<=<img src=")(?P<image>[^"]+)'
)
_LANGUAGES = {".c": "c", ".py": "python", ".sbatch": "bash", ".json": "json", ".yaml": "yaml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    docs = Path(config.docs_dir)
    root = docs.parent
    texts = {docs / page.src_uri: page.content_string for page in files.documentation_pages()}
    texts[root / "README.md"] = (root / "README.md").read_text("utf-8")
    linked: set[Path] = set()
    pages = {path: _relinked(text, path, docs, linked) for path, text in texts.items()}
    pages |= {path: _shown(path, root) for path in sorted(linked - pages.keys())}
    for path, text in pages.items():
        address = _address(path, docs)
        if page := files.get_file_from_path(address):
            page.content_string = text
        else:
            files.append(File.generated(config, address, content=text))
    return files


def on_page_content(html: str, **_: Any) -> str:
    r"""GitHub needs `\|` for a bar in a table's code, where Python-Markdown keeps the backslash."""
    return html.replace(r"<code>\|</code>", "<code>|</code>")


def _address(path: Path, docs: Path) -> str:
    """Where a path of the repository lies among the site's sources."""
    if path.is_relative_to(docs):
        return path.relative_to(docs).as_posix()
    name = path.relative_to(docs.parent).as_posix()
    return "index.md" if name == "README.md" else f"repository/{name}.md"


def _relinked(text: str, page: Path, docs: Path, linked: set[Path]) -> str:
    """The page with its links turned to the site. Adds their targets outside docs/ to `linked`."""

    def replace(match: re.Match[str]) -> str:
        if not match.lastgroup:
            return match[0]
        target = Path(os.path.normpath(page.parent / match[0]))
        if not (target.exists() and target.is_relative_to(docs.parent)):
            if match["image"]:  # MkDocs does not look into HTML.
                log.warning("%s shows the image '%s', which is not found.", page.name, match[0])
            return match[0]
        if not target.is_relative_to(docs):
            linked.add(target)
        return os.path.relpath(_address(target, docs), Path(_address(page, docs)).parent)

    return _LINK.sub(replace, text)


def _shown(path: Path, root: Path) -> str:
    """A page with a notebook's cells, the text of a file, or that of each file in a folder."""
    name = path.relative_to(root).as_posix()
    if path.suffix == ".ipynb":
        return "\n\n".join([*_cells(path), f"This notebook is `{name}` in the repository."])
    blocks = (_fenced(file, root) for file in _text_files(path))
    return "\n\n".join([f"# {name}", *blocks])


def _cells(notebook: Path) -> Iterator[str]:
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"


def _text_files(path: Path) -> Iterator[Path]:
    """Campaign files come first. What running an example leaves behind is not shown."""
    if path.is_file():
        if b"\0" not in path.read_bytes():
            yield path
        return
    for entry in sorted(path.iterdir(), key=lambda entry: (entry.suffix != ".yaml", entry.name)):
        is_result = entry.suffix == ".out" or (entry / "summary.json").exists()
        if not (is_result or entry.name.startswith((".", "__"))):
            yield from _text_files(entry)


def _fenced(file: Path, root: Path) -> str:
    language, text = _LANGUAGES.get(file.suffix, "text"), file.read_text("utf-8", "replace")
    return f'````{language} title="{file.relative_to(root).as_posix()}"\n{text.rstrip()}\n````'
