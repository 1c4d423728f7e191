"""Reads the outputs that a program left in its folder."""

import json
import re
from collections import deque
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, suggest
from orchestrator.formats.text import read_text
from orchestrator.simulation.function import flatten
from orchestrator.simulation.logs import STDOUT
from orchestrator.simulation.messages import Failure, Reader

MAX_BYTES = 256 * 2**20
# Fortran writes 1.5D+03, and drops the letter from a three-digit exponent: 2.5-120.
_FORTRAN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dDqQ]([-+]?\d+)|([-+]\d{3}))")


def read_outputs(folder: Path, readers: Mapping[str, Reader]) -> dict[str, float]:
    text = cache(lambda name: read_text(folder / name, MAX_BYTES))
    if not readers:
        return flatten(_last_line(text(STDOUT) if (folder / STDOUT).exists() else ""))
    found = {}
    for name, reader in readers.items():
        file = STDOUT if reader.file in (None, "stdout") else reader.file
        try:
            if not (folder / file).exists():
                raise Failure("the program did not write it")
            if reader.column is not None:
                found[name] = _column(folder / file, reader.column)
            elif reader.key is not None:
                found[name] = _key(text(file), reader.key)
            elif reader.regex is not None:
                found[name] = _match(text(file), reader.regex)
            else:
                found[name] = _last_line(text(file))
        except (Failure, InputError) as error:
            cause = str(error).replace(f"{folder / file}", "").lstrip(":, ")
            raise Failure(f"Output '{name}' from {file}: {cause}") from None
    return flatten(found)


def parse_number(text: str) -> float:
    text = text.strip()
    if fortran := _FORTRAN.fullmatch(text):
        text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return float(text)
    except ValueError:
        comma = " (it has a decimal comma)" if re.fullmatch(r"-?\d+,\d+\S*", text) else ""
        raise Failure(f"{text[:80]!r} is not a number{comma}") from None


def _last_line(text: str) -> Any:
    line = text.rstrip().rpartition("\n")[2].strip()
    if not line:
        raise Failure("The program printed nothing; its last line must be a number or JSON")
    try:
        return _json(line) if line[0] in "{[" else parse_number(line)
    except Failure as failure:
        raise Failure(f"The last line must be a number or JSON: {failure}") from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Failure(f"not valid JSON ({error})") from None


def _key(text: str, path: str) -> Any:
    try:
        value = _json(text)
    except Failure:  # JSON that ends a log
        value = _json(text.rstrip().rpartition("\n")[2])
    whole = isinstance(value, dict) and path in value
    for part in [path] if whole else path.split("."):
        if isinstance(value, list):
            value = {str(i): item for i, item in enumerate(value)}
        if not isinstance(value, dict) or part not in value:
            advice = suggest(part, value) if isinstance(value, dict) and value else ""
            raise Failure(f"there is no key '{part}'. {advice}")
        value = value[part]
    return parse_number(value) if isinstance(value, str) else value


def _match(text: str, pattern: str) -> float:
    last = deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)
    if not last:
        raise Failure(f"nothing matches {pattern}")
    return parse_number(last[0][1 if last[0].re.groups else 0] or "")


def _column(path: Path, name: str) -> float:
    from orchestrator.formats.table import read_table

    table = read_table(path, [name])
    cells = table.text(name)
    if not cells:
        raise Failure("it has no rows")
    return parse_number(cells[-1].replace(",", ".") if table.decimal_comma else cells[-1])
