"""The files that a model is made of, found by following its imports and the paths that it names."""

import ast
import hashlib
import importlib.util
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from itertools import islice
from pathlib import Path

from orchestrator.config.edits.origins import is_users, library_of, modules_of
from orchestrator.formats.text import decode
from orchestrator.simulation.workspace import WATCHED_FILES, contents

# A file of up to this many bytes may be text. Of a file too large to read, each end has as many.
_SMALL = 2**20
# Once this many bytes have been read, further large files are known by their size and their ends.
_READ_IN_ALL = 2**30
_SYSTEM = ("/bin/", "/usr/", "/lib", "/sbin/", "/etc/", "/dev/", "/proc/", "/sys/")
_WRITES = re.compile(r"write.*|save.*|to_\w+|dump|touch|unlink|remove")
_LOADS_CODE = ("import_module", "__import__", "exec", "spec_from_file_location")
_STARTS_CAMPAIGNS = re.compile(rb"(?m)^[ \t]*(from |import ([\w. ]+, *)*)orchestrator\b")


def digest(data: bytes | str) -> str:
    data = data.encode(errors="surrogateescape") if isinstance(data, str) else data
    return hashlib.sha256(data).hexdigest()[:16]


class Files:
    """Collects digests by name. They stay the same when the campaign's folder is moved.

    With `models_only`, scripts that start campaigns are passed over, since they hold budgets too.
    """

    def __init__(self, home: Path, search: Sequence[str] = (), models_only: bool = False) -> None:
        self._home, self._search = home, [*search, *sys.path]
        self._models_only = models_only
        self.has_library = False  # whether a library was met outside site-packages
        self.code: dict[str, str] = {}  # An edit of these files makes another model.
        self.side: dict[str, str] = {}  # An edit of these files may or may not matter.
        self.unchecked: list[str] = []
        self._seen: set[Path] = set()
        self._unread_bytes = _READ_IN_ALL

    def name(self, path: Path) -> str:
        inside = path.is_relative_to(self._home)
        return str(path.relative_to(self._home) if inside else Path("...", *path.parts[-2:]))

    def add(self, path: Path) -> None:
        """Hash a program, a script or a data file, and the files that it leads to."""
        path = Path(os.path.abspath(path))
        if path in self._seen or len(self._seen) > WATCHED_FILES:
            return
        self._seen.add(path)
        if self._models_only and _starts_campaigns(path):
            return
        self.code[self.name(path)] = self._digest(path)
        with suppress(OSError):
            if path.suffix == ".py":
                self._follow_python(path)
            elif path.stat().st_size < _SMALL and (
                path.suffix == ".sh" or os.access(path, os.X_OK)
            ):
                self.follow_script(path.read_bytes().partition(b"\0")[0].decode("latin-1"), path)

    def add_folder(self, folder: Path, skipped: Iterable[str] = ()) -> None:
        left_out = set(skipped)
        found = islice((item for item in contents(folder) if item[1].is_file()), WATCHED_FILES + 1)
        digests = {name: self._digest(Path(entry)) for name, entry in found if name not in left_out}
        self.code[self.name(folder)] = digest(repr(digests))
        if len(digests) > WATCHED_FILES:
            self.unchecked.append(f"{self.name(folder)} beyond its first {WATCHED_FILES:,} files")

    def add_side(self, path: Path) -> None:
        self.side[self.name(path)] = self._digest(path)

    def add_source(self, file: str) -> None:
        """Hash a module's file. A large package is hashed whole, an installed one not at all."""
        if is_users(file) and os.path.isfile(file):
            self.add(Path(file))
        elif library := library_of(file):
            self.has_library = True
            if not library.installed and library.path not in self._seen:
                self._seen.add(library.path)
                modules = list(islice(modules_of(library.path), WATCHED_FILES))
                modules = [m for m in modules if not (self._models_only and _starts_campaigns(m))]
                self.code[self.name(library.path)] = digest(" ".join(map(self._digest, modules)))

    def add_module(self, name: str, installed_too: bool = False) -> None:
        """Hash a module and the packages around it, without importing them."""
        top = name.partition(".")[0]
        spec = PathFinder.find_spec(top, self._search)
        with suppress(ImportError, ValueError):  # An editable install may have its own finder.
            spec = spec or importlib.util.find_spec(top)
        for part in [*name.split(".")[1:], ""]:
            if spec and spec.has_location and spec.origin:
                if installed_too:
                    self.add(Path(spec.origin))
                self.add_source(spec.origin)
            folders = list(spec.submodule_search_locations or ()) if spec else []
            spec = PathFinder.find_spec(part, folders) if part and folders else None

    def add_named(self, text: str, beside: Path) -> None:
        """Hash the file that a word or a string in the model names, if it names one."""
        if not 0 < len(text) < 1000 or "\0" in text:
            return
        for path in (Path(os.path.abspath(base / text)) for base in (self._home, beside)):
            if os.path.isfile(path) and not str(path).startswith(_SYSTEM):
                if os.access(path, os.X_OK) or path.suffix in (".py", ".sh", ".so"):
                    self.add(path)
                else:
                    self.add_side(path)
                return

    def follow_script(self, text: str, script: Path) -> None:
        """Hash the programs that a script names. A path may start at a variable or with `..`."""
        for path in islice(re.findall(r"[\w.+-]*(?:/[\w.+-]+)+", text), WATCHED_FILES):
            relative = path.partition("/")[2]
            for guess in dict.fromkeys((path, relative, re.sub(r"^(\.\./)+", "", path))):
                if any(os.access(base / guess, os.X_OK) for base in (self._home, script.parent)):
                    self.add_named(guess, script.parent)

    def _follow_python(self, path: Path) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):
                nodes = list(ast.walk(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError, RecursionError):  # The first run will report it.
            return
        if str(path.parent) not in self._search and not (path.parent / "__init__.py").exists():
            self._search.insert(0, str(path.parent))
        written = {text for node in nodes if _writes(node) for text in _strings(ast.walk(node))}
        for text in dict.fromkeys(_strings(nodes)):
            if os.path.isdir(folder := path.parent / text[:1000].replace("\0", "")) and text:
                self._search.append(str(folder))  # The code may put it on sys.path.
            if text not in written:
                self.add_named(text, path.parent)
                self.add_named((text.split() or [""])[0], path.parent)  # It may be a command.
        for node in nodes:
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.add_module(alias.name)
            elif isinstance(node, ast.ImportFrom):
                self._follow_from(node, path)
            elif _called(node) in _LOADS_CODE:
                self.unchecked.append(f"code that {self.name(path)} loads as it runs")

    def _follow_from(self, node: ast.ImportFrom, path: Path) -> None:
        """Follow `from package import name`, where the name may be a module too."""
        for name in (".".join(filter(None, (node.module, alias.name))) for alias in node.names):
            if not node.level:
                self.add_module(name)
                continue
            folder = path.parents[min(node.level, len(path.parents)) - 1]
            for part in name.split("."):
                for file in (folder / f"{part}.py", folder / part / "__init__.py"):
                    if file.is_file():
                        self.add(file)
                folder /= part

    def _digest(self, path: Path) -> str:
        try:
            size = path.stat().st_size
            with path.open("rb") as file:
                if size <= _SMALL:  # Other line ends or a byte-order mark are no edit of a text.
                    data = file.read()
                    return digest(data if b"\0\0" in data else decode(data))
                if size <= self._unread_bytes:
                    self._unread_bytes -= size
                    return hashlib.file_digest(file, "sha256").hexdigest()[:16]
                self.unchecked.append(f"the middle of {self.name(path)}")
                head = file.read(_SMALL)
                file.seek(-_SMALL, os.SEEK_END)
                return digest(b"%d" % size + head + file.read())
        except OSError:
            return "cannot be read"


def _starts_campaigns(path: Path) -> bool:
    if str(path) == getattr(sys.modules.get("__main__"), "__file__", None):
        return True
    with suppress(OSError):
        return path.suffix == ".py" and bool(_STARTS_CAMPAIGNS.search(path.read_bytes()))
    return False


def _strings(nodes: Iterable[ast.AST]) -> Iterator[str]:
    return (n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str))


def _called(node: ast.AST) -> str:
    function = node.func if isinstance(node, ast.Call) else None
    return str(getattr(function, "attr", getattr(function, "id", "")))


def _writes(node: ast.AST) -> bool:
    """Say whether this is a call that writes to a file. Such a file is no input of the model."""
    if _called(node) == "open":
        return any(re.fullmatch(r"[wax][bt+]*", text) for text in _strings(ast.walk(node)))
    return bool(_WRITES.fullmatch(_called(node)))
