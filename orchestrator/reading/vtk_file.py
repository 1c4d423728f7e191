"""Reads the point, cell or field data of a VTK mesh: a legacy .vtk file, or a .vtu file."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from orchestrator.errors import Failure, FinalFailure
from orchestrator.reading.arrays import Variable, read_variable, refusing_damage
from orchestrator.reading.blocks import MAX_CHARACTERS
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Question, Reading, Value

_VALID = {"vtkGhostType": 0, "vtkValidPointMask": 1}  # what these arrays hold where data counts
_AT_POINTS = Question(
    "it is taken at the points, as the cells have a variable of that name too",
    "To settle it, put point_data/ or cell_data/ before its key.",
)


def read(path: Path, reader: Reader, reading: Reading) -> Value:
    with refusing_damage("VTK"), redirect_stderr(io.StringIO()) as stderr:
        mesh = _mesh(path)
        cells = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
        on_points, on_cells = _masked(mesh.point_data), _masked(cells)
        arrays = {"points": mesh.points, **mesh.field_data, **on_cells, **on_points}
        arrays |= {f"point_data/{name}": x for name, x in on_points.items()}
        arrays |= {f"cell_data/{name}": x for name, x in on_cells.items()}

        def open_(name: str) -> Variable:
            on_both = name in on_points and name in on_cells
            array = arrays[name]
            if on_both and not reading.assume(_AT_POINTS, True, 0):
                array = on_cells[name]
            array = array[:, 0] if array.shape[1:] == (1,) else array
            return Variable(array.shape, array.__getitem__)

        found = read_variable(arrays, open_, reader, reading)
    if message := " ".join(stderr.getvalue().split()):  # meshio prints what it skips.
        reading.caution(
            "file_partly_read", "is from a mesh of which a part could not be read", 0, message[:200]
        )
    return found


def _mesh(path: Path) -> Any:
    if (size := path.stat().st_size) > MAX_CHARACTERS:
        raise FinalFailure(f"it is past the limit of {MAX_CHARACTERS >> 20} MiB for a VTK file")
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(size - 1)
        last = file.read()
    if head.lstrip().startswith(b"# vtk"):
        if re.search(rb"(?im)^ascii\s*$", head) and not last.isspace():
            raise Failure("it is a VTK file that is cut or damaged\nIts last line has no end.")
        if re.search(rb"(?im)^dataset\s+polydata", head):
            raise FinalFailure("VTK's POLYDATA is not read. Write an unstructured grid")
        return meshio.vtk.read(str(path))
    if b"<!DOCTYPE" in head:
        raise FinalFailure("it has a DOCTYPE, whose entities are never expanded")
    if not re.search(rb"""type=["']UnstructuredGrid""", head):
        raise FinalFailure("of VTK's XML files only an unstructured grid (.vtu) is read")
    return meshio.vtu.read(str(path))


def _masked(data: dict[str, Any]) -> dict[str, Any]:
    """The arrays with failed probes and ghosts masked. A ghost is hidden, or is another rank's."""
    masks = [np.ravel(data[name]) != valid for name, valid in _VALID.items() if name in data]
    if not masks:
        return data
    hidden = np.logical_or.reduce(masks)
    return {
        name: np.ma.masked_array(
            x, np.broadcast_to(hidden.reshape(-1, *[1] * (x.ndim - 1)), x.shape)
        )
        for name, x in data.items()
    }
