"""Reads the outputs that a program left in its folder."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.errors import Failure, FinalFailure, MissingOutput
from orchestrator.reading import files
from orchestrator.reading.blocks import Text
from orchestrator.reading.entries import Outputs, Reader
from orchestrator.reading.formulas import with_formulas
from orchestrator.reading.guesses import Read, read_both_ways
from orchestrator.reading.json_file import read_json, read_last_line
from orchestrator.reading.matches import read_matches
from orchestrator.reading.remarks import Remark, with_remarks
from orchestrator.reading.table.column import read_column
from orchestrator.reading.time_limit import time_limit
from orchestrator.reading.values import flatten

STDOUT = "stdout.log"
_MAX_FAILURES = 20  # that one error names


def read_outputs(
    folder: Path,
    outputs: Outputs,
    values: Mapping[str, Any],
    find: Callable[[str], Path] | None = None,
) -> dict[str, float]:
    """A run's outputs by name. The error names every output that cannot be read.

    `values` are the run's parameters, for formulas. `find` gives the path for an entry's `file`.
    """
    found: Any = {}
    remarks: list[Remark] = []
    failures: list[Failure] = []
    for name, reader in (outputs.readers or {"": Reader()}).items():
        subject = f"Output '{name}' from {source_of(reader)}: " if name else ""
        optional = outputs.is_optional(name)
        try:
            path = find(source_of(reader)) if find else folder / source_of(reader)
            found[name], new = _read(path, str(path.relative_to(folder)), name, reader, optional)
            remarks += new
        except MissingOutput as failure:
            if not optional:
                failures.append(MissingOutput(f"{subject}{failure}"))
        except Failure as failure:
            failures.append(FinalFailure(f"{subject}{failure}"))
        except OSError:  # The caller decides whether the file system is at fault.
            raise
        except Exception as error:  # such as a lack of memory; the program is not to blame
            failures.append(FinalFailure(f"{subject}cannot be read ({error!r})"))
        if len(failures) == _MAX_FAILURES:
            failures.append(Failure("Any further outputs were not tried."))
            break
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))
    flat = flatten(found if outputs.readers else found[""], outputs)
    return with_remarks(with_formulas(flat, outputs, values), remarks)


def source_of(reader: Reader) -> str:
    """The name of the file that an output is read from."""
    return STDOUT if reader.file in (None, "stdout") else str(Path(reader.file or ""))


def _read(
    path: Path, file: str, name: str, reader: Reader, optional: bool
) -> tuple[Any, list[Remark]]:
    if not path.is_file():
        raise MissingOutput("the program did not write it")
    if read := files.structured(path, reader):
        return read_both_ways(read, name or "y", reader, optional, file)
    with time_limit(path):
        return read_both_ways(_of_text(Text(path, reader)), name or "y", reader, optional, file)


def _of_text(text: Text) -> Read:
    """The function that reads this entry from a text file."""
    reader = text.reader
    if reader.column is not None:
        return partial(read_column, text)
    if reader.regex is not None:
        return partial(read_matches, text)
    return partial(read_last_line if reader.key is None else read_json, text)
