"""Reads a variable of a NetCDF file. The library applies its fill values, ranges and packing."""

import mmap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4

from orchestrator.reading.arrays import Variable, read_variable, refusing_damage
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading, Value

_PADDING = 2**16  # bytes; the library reads a header in pieces that may pass the end of the file
_SMALL = 2**25  # bytes of a file that may be copied


def read(path: Path, reader: Reader, reading: Reading) -> Value:
    with refusing_damage("NetCDF"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with _opened(path) as root:
            variables = dict(_variables(root, ""))
            found = read_variable(
                variables, lambda name: _variable(variables[name]), reader, reading
            )
    for warning in caught:  # The library ignores a fill value of the wrong type, for example.
        if warning.category is UserWarning:
            remedy = " ".join(str(warning.message).split())
            reading.caution(
                "file_partly_read", "has an attribute that cannot be applied", 0, remedy
            )
    return found


@contextmanager
def _opened(path: Path) -> Iterator[netCDF4.Dataset]:
    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            _require_whole(file)
    with netCDF4.Dataset(path) as root:
        yield root


def _require_whole(file: Any) -> None:
    """Raise an error if a classic NetCDF file is cut off.

    The library reads zeros past the end of a file on disk, but fails past the end of one in memory.
    In memory it may also fail on a small file that is whole. A small file is therefore read with
    two different paddings, and is whole if both give the same values.
    """
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        if len(mapped) > _SMALL:
            _last_values(mapped)
        elif len({_last_values(mapped[:] + byte * _PADDING) for byte in (b"\0", b"\1")}) > 1:
            raise EOFError("it is shorter than its header says")


def _last_values(memory: Any) -> bytes:
    with netCDF4.Dataset("memory", memory=memory) as root:
        root.set_auto_maskandscale(False)
        filled = [variable for variable in root.variables.values() if variable.size]
        return b"".join(variable[(-1,) * variable.ndim].tobytes() for variable in filled)


def _variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, variable) for name, variable in group.variables.items())
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def _variable(variable: Any) -> Variable:
    return Variable(variable.shape, lambda index: variable[index or ...], variable.dimensions)
