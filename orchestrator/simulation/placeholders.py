"""Finds and fills `{{name}}` and `{{name:format}}` in templates and commands."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from orchestrator.errors import Failure
from orchestrator.formats.numerals import spell
from orchestrator.simulation.messages import Pieces, Placeholder

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\n]{1,200}?)[ \t]*\}\}")
RUN_FIELDS = ("run.id", "run.seed", "run.mpi")


def split(text: str, resolve: Callable[[re.Match[str]], Placeholder | None]) -> Pieces:
    """Cut a text at its placeholders. `resolve` returns None for the solver's own braces."""
    pieces: list[str | Placeholder] = []
    end = 0
    for found in PLACEHOLDER.finditer(text):
        if placeholder := resolve(found):
            pieces += [text[end : found.start()], placeholder]
            end = found.end()
    return tuple(piece for piece in (*pieces, text[end:]) if piece)


def fill(text: Pieces, values: Mapping[str, Any], width: int | None) -> str:
    """Put the values in. Braces within a value are never read as a placeholder."""
    return "".join(
        piece if isinstance(piece, str) else spelled(values[piece.name], piece, width)
        for piece in text
    )


def spelled(value: Any, placeholder: Placeholder, width: int | None) -> str:
    try:
        if isinstance(value, float):
            return spell(value, placeholder.spec, width)
        return format(str(value).lower() if isinstance(value, bool) else value, placeholder.spec)
    except (ValueError, OverflowError) as error:
        raise Failure(f"{written((placeholder,))} cannot format {value!r}: {error}.") from None


def written(text: Pieces) -> str:
    """Return the text as the user wrote it, with its placeholders."""
    return "".join(
        piece if isinstance(piece, str) else "{{" + ":".join(filter(None, piece)) + "}}"
        for piece in text
    )
