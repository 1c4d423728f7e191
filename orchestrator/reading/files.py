"""Tells the format of a structured file from its first bytes. A new format is added here."""

from functools import partial
from importlib import import_module
from pathlib import Path

from orchestrator.errors import FinalFailure
from orchestrator.formats.text import decode, encoding_of
from orchestrator.reading.entries import Reader
from orchestrator.reading.guesses import Read

_HEAD = 4096  # bytes
_HDF5 = b"\x89HDF\r\n\x1a\n"
_NAMES = {"netcdf": "NetCDF", "hdf5": "HDF5", "numpy": "NumPy", "vtk": "VTK", "xml": "XML"}


def structured(path: Path, reader: Reader) -> Read | None:
    """The function that reads the file, or None if it is read as text.

    A format's module is imported only when it is needed, as its library may not be installed.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD)
    kind = _format(head, path.suffix.lower())
    is_text = kind in (None, "vtk", "xml") and (b"\0" not in head or encoding_of(head) != "utf-8")
    text_keys = [
        key for key in ("column", "regex", "after", "until", "skip") if getattr(reader, key)
    ]
    if is_text and (kind is None or text_keys or reader.key is None):
        return None
    if kind is None and b"\n" in head and head.count(0) < len(head) / 20:  # a log with a stray byte
        return None
    if kind is None:
        raise FinalFailure("it is not text, and no NetCDF, HDF5, NumPy or VTK file, or is damaged")
    if text_keys:
        raise FinalFailure(
            f"it is a {_NAMES[kind]} file: give a 'key' in place of '{text_keys[0]}'"
        )
    try:
        module = import_module(f"orchestrator.reading.{kind}_file")
    except ImportError as error:
        raise FinalFailure(
            f"reading {_NAMES[kind]} needs the package {error.name}. Install lhs-orchestrator "
            'with its extra: pip install ".[formats]"'
        ) from None
    return partial(module.read, path, reader)


def _format(head: bytes, suffix: str) -> str | None:
    """A key of `_NAMES`, or None for plain text and for what is unknown."""
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return "netcdf" if suffix.startswith(".nc") or b"_NCProperties" in head else "hdf5"
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"PK\x05\x06")):
        return "numpy"
    start = decode(head).lstrip()
    if start.startswith("# vtk DataFile") or (start.startswith("<") and "<VTKFile" in start):
        return "vtk"
    # A log that ends in JSON may start with a bracket too.
    return "xml" if start.startswith("<?xml") or (start[:1] == "<" and "\n{" not in start) else None
