"""Finds the placeholders in templates and commands, and checks them before any run."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.config.checks import refuse
from orchestrator.config.document import Place, Problem
from orchestrator.errors import Failure, InputError, suggest
from orchestrator.formats.numerals import as_spelled
from orchestrator.formats.text import CODE_PAGES, decode, encoding_of, read_bytes
from orchestrator.simulation.messages import Pieces, Placeholder, Template
from orchestrator.simulation.placeholders import spelled, split, written
from workflows.notices import Code, Notice

MAX_TEMPLATE_BYTES = 16 * 2**20
MAX_FIELD = 1000  # the largest width or precision in a format
# A field this wide takes so much memory that no release can have begun a campaign with it.
_HOPELESS_FIELD = 10**6
# Rounding by more than this share of a parameter's range changes its distribution.
_COARSE = 0.05
_FIELD_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
_NAME = re.compile(r"[^\W\d][\w.-]*")


class _Site(NamedTuple):
    """Where a placeholder stands: on a line of a template, or in a command."""

    name: str  # how a warning refers to the place
    error: Callable[[str], Problem | InputError]
    fixed_columns: bool


class Placeholders:
    """Finds placeholders, and collects warnings about them.

    `possible` has, for each name that can be filled in, values that span those it can take.
    """

    def __init__(self, possible: Mapping[str, list[Any]], number_width: int | None) -> None:
        self._possible, self._width = possible, number_width
        self.warnings: dict[object, Notice] = {}  # one for each cause, however often it recurs
        self._checked: set[Placeholder] = set()

    def in_word(self, word: str, place: Place = ("simulation", "command")) -> Pieces:
        """Split a word of a command into its text and its placeholders."""
        site = _Site("the command", partial(Problem, place), fixed_columns=False)
        return split(word, lambda found: self._resolve(found, site))

    def in_template(self, path: Path, as_utf8: bool) -> Template:
        """Read a template, and split it into its text and its placeholders.

        Its bytes are kept, except that line ends become Unix ones, a byte-order mark is dropped,
        and UTF-16 and UTF-32 become UTF-8.
        """
        data = read_bytes(path, MAX_TEMPLATE_BYTES)
        if as_utf8 or encoding_of(data) != "utf-8":
            data = decode(data).encode()
        text = data.decode("utf-8-sig", errors="surrogateescape").replace("\r\n", "\n")
        text = text if "\n" in text else text.replace("\r", "\n")
        line, counted_to = 1, 0

        def resolve(found: re.Match[str]) -> Placeholder | None:
            nonlocal line, counted_to
            line, counted_to = line + text.count("\n", counted_to, found.start()), found.start()
            site = _Site(
                f"{path.name}, line {line}",
                lambda message: InputError(f"{path}, line {line}: {message}"),
                fixed_columns=True,
            )
            return self._resolve(found, site)

        pieces = split(text, resolve)
        if re.search("[\udc80-\udcff]", text) and (name := self._name_with_non_ascii_value(pieces)):
            self.warnings[path] = Notice(
                Code.TEMPLATE_ENCODING,
                f"{path.name} is not UTF-8, and '{name}' has letters beyond ASCII, so the file is "
                "read as Windows-1252 and written as UTF-8. Save it as UTF-8 to be sure.",
            )
            return self.in_template(path, as_utf8=True)
        self._warn_of_open_braces(path, text)
        return Template(pieces, path.stat().st_mode & 0o777 | 0o600, path)

    def _name_with_non_ascii_value(self, pieces: Pieces) -> str | None:
        names = dict.fromkeys(piece.name for piece in pieces if isinstance(piece, Placeholder))
        return next((n for n in names if not "".join(map(str, self._possible[n])).isascii()), None)

    def _resolve(self, found: re.Match[str], site: _Site) -> Placeholder | None:
        """Return the placeholder between these braces, or None if they belong to the solver."""
        inside = self._decoded(found[1])
        name, _, spec = inside.rpartition(":")
        placeholder = Placeholder(name.strip(), spec)
        if inside in self._possible or ":" not in inside:
            placeholder = Placeholder(inside, "")
        if placeholder.name in self._possible:
            self._check_format(placeholder, site)
            return placeholder
        shown = "{{" + inside + "}}"
        if _NAME.fullmatch(placeholder.name):
            advice = suggest(placeholder.name, self._possible)
            raise site.error(f"{shown} is no parameter. {advice}")
        # Braces with no parameter in them are the solver's own, as in C's {{1, 2}}.
        words = re.findall(r"[^\W\d][\w.]*", re.sub(r"""%[\d.]*\w|"[^"]*"|'[^']*'""", "", inside))
        if named := next((word for word in words if word in self._possible), None):
            advice = (
                f"A placeholder is {{{{{named}}}}}, or with a format {{{{{named}:10.3e}}}}. "
                "To compute a value, add a parameter with a 'formula'."
            )
            if not re.fullmatch(r"[-\w.]+(\s*,\s*[-\w.]+)+", inside):  # It is no list.
                refuse(site.error(f"{shown} cannot be filled. {advice}"), since=2)
            else:
                text = f"{site.name}: {shown} is left as it is. {advice}"
                self.warnings.setdefault(shown, Notice(Code.PLACEHOLDER_NOT_FILLED, text))
        return None

    def _decoded(self, inside: str) -> str:
        """Decode a name. Of the Windows code pages, take one in which it is a parameter's name."""
        data = inside.encode(errors="surrogateescape")
        with suppress(UnicodeDecodeError):
            return data.decode()
        readings = [data.decode(page, errors="replace") for page in CODE_PAGES]
        known = (r for r in readings if r.partition(":")[0].strip() in self._possible)
        return next(known, readings[0])

    def _check_format(self, placeholder: Placeholder, site: _Site) -> None:
        name, spec = placeholder
        if not spec or placeholder in self._checked:
            return
        if site.fixed_columns:
            self._checked.add(placeholder)
        if (size := max(map(int, re.findall(r"\d+", spec)), default=0)) > MAX_FIELD:
            error = site.error(
                f"{written((placeholder,))} asks for {size:,} characters; the limit is "
                f"{MAX_FIELD:,}. Write a format such as 10.3f."
            )
            refuse(error, since=3 if size < _HOPELESS_FIELD else 1)
        values, shown = self._possible[name], f"{site.name}: {written((placeholder,))}"
        longest = max(self._spellings(placeholder, site), key=len)
        field = _FIELD_WIDTH.match(spec)
        if site.fixed_columns and field and len(longest) > int(field[1]):
            self.warnings[placeholder, "width"] = Notice(
                Code.PLACEHOLDER_TOO_WIDE,
                f"{shown} can give '{longest}', which has {len(longest)} characters and not "
                f"{field[1]}. In fixed columns that shifts the line. Give fewer digits.",
            )
        reals = [value for value in values if isinstance(value, float)]
        span = (max(reals) - min(reals) or abs(reals[0])) if reals else 0
        worst = max(reals, key=lambda x: abs(as_spelled(x, spec, None) - x), default=0.0)
        if abs(as_spelled(worst, spec, None) - worst) > _COARSE * span:
            self.warnings[placeholder, "rounding"] = Notice(
                Code.PLACEHOLDER_TOO_COARSE,
                f"{shown} writes {worst:.6g} as {format(worst, spec).strip()}, which is too "
                "coarse for this parameter. Give more digits.",
            )

    def _spellings(self, placeholder: Placeholder, site: _Site) -> list[str]:
        texts, failures = [], []
        for value in self._possible[placeholder.name]:
            try:
                texts.append(spelled(value, placeholder, self._width))
            except Failure as failure:
                failures.append(str(failure))
        if failures:  # Format 1 tried one value only, and a run with another one failed.
            refuse(site.error(failures[0]), since=2 if texts else 1)
        return texts

    def _warn_of_open_braces(self, path: Path, text: str) -> None:
        for found in re.finditer(r"\{\{ *([\w.]+) *\}(?!\})|(?<!\{)\{ *([\w.]+) *\}\}", text):
            if (name := found[1] or found[2]) in self._possible:
                line = text.count("\n", 0, found.start()) + 1
                warning = (
                    f"{path.name}, line {line}: {found[0]} is left as it is. Write {{{{{name}}}}}."
                )
                self.warnings[path, "braces"] = Notice(Code.PLACEHOLDER_NOT_FILLED, warning)
                return


def finest_formats(texts: Iterable[Pieces], possible: Mapping[str, list[Any]]) -> dict[str, str]:
    """For each name that is filled in, pick the format of its placeholders that rounds it least."""
    specs: dict[str, dict[str, None]] = {}
    for text in texts:
        for piece in text:
            if isinstance(piece, Placeholder):
                specs.setdefault(piece.name, {})[piece.spec] = None

    def rounding(name: str, spec: str) -> float:
        reals = (x for x in possible[name] if spec and isinstance(x, float))
        return sum(abs(as_spelled(x, spec, None) - x) for x in reals)

    return {
        name: min(found, key=lambda spec: rounding(name, spec)) for name, found in specs.items()
    }
