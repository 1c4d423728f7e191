"""Reads text as people and programs save it, and replaces a file in one step."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from orchestrator.errors import InputError

CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1258), 932, 936, 949, 950, 850)
]
_HEAD_BYTES = 2**16  # that hold a table's header
_FALLBACK = "orchestrator.cp1252"
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Decode the bad bytes alone as Windows-1252. Two editors may have mixed it with UTF-8."""
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_FALLBACK, _as_cp1252)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else Windows-1252."""
    text = data.decode(encoding or encoding_of(data), errors=_FALLBACK)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path, expected: Sequence[str] = ()) -> TextIO:
    """Open a file of any size so that its lines read as `decode` would give them."""
    with path.open("rb") as file:
        encoding = encoding_of(file.read(_HEAD_BYTES), expected)
    return path.open(encoding=encoding.replace("utf-8", "utf-8-sig"), errors=_FALLBACK)


def name_key(name: str) -> str:
    """The name without letter case, blanks and underscores, for comparing names loosely."""
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def encoding_of(data: bytes, expected: Sequence[str] = ()) -> str:
    """The encoding of a file.

    A file does not state its code page, so the one is taken in which it has the `expected` names.
    """
    head, foreign = data[:_HEAD_BYTES], [name_key(name) for name in expected if not name.isascii()]
    unicode = _unicode_encoding(head)
    for encoding in (unicode, *CODE_PAGES) if foreign else ():
        text = name_key(decode(head, encoding))
        if all(name in text for name in foreign):
            return encoding
    return unicode


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: in mostly Latin text every other byte is zero.
    head = data[:200]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > head[1 - offset :: 2].count(0):
            return encoding
    return "utf-8"


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file, or an `InputError` if it has more than `limit` bytes."""
    too_large = InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB for this file.")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with path.open("rb") as file:
            # A pipe has no size. For a file, asking for `limit` bytes would reserve them all.
            data = file.read() if path.is_file() else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > limit:
        raise too_large
    return data


def read_text(path: Path, limit: int, expected: Sequence[str] = ()) -> str:
    data = read_bytes(path, limit)
    return decode(data, encoding_of(data, expected))


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Open a text file that takes the place of `path` only once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
