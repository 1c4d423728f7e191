"""`pending.csv`: the runs that a user is to make, and the results that come back in it.

Nothing typed into it is lost. A file with a fault is left as it is, and any other is moved to
`returned/` before a new one is written.
"""

import io
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import Failure, InputError
from orchestrator.formats.decimals import rounding_of
from orchestrator.formats.formatting import listed
from orchestrator.formats.numerals import is_number, parse, shown_mark
from orchestrator.formats.table import write_table
from orchestrator.formats.text import name_key, read_bytes, replacing
from orchestrator.reading.formulas import with_formulas
from orchestrator.reading.sheet import FAILED_WORDS, MAX_TABLE_BYTES, Table, read_table
from orchestrator.results.files import output_column
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store.partly_made import joined
from orchestrator.store.records import Reread
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.runs import FAILED, PENDING
from workflows.settings import MAX_POINTS

_ARCHIVE = "returned"
_LACKING = ("nan", "na", "n/a", "#n/a", "null", "none", "-")  # The run has no such output.
_MOST_ROUNDING = 0.02  # Rounding a value by more than this share of its range makes another point.


@dataclass(frozen=True)
class Returned:
    """What the user has filled into `pending.csv`."""

    records: list[AttemptResult | Reread | Notice] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # the columns that the user has added
    typed: dict[int, dict[str, Any]] = field(default_factory=dict)  # by run and column
    data: bytes = b""  # the file as it was read


def read_pending(path: Path, state: State) -> Returned:
    data = read_bytes(path, MAX_TABLE_BYTES)
    outputs = {output_column(name, state): name for name in state.joint_outputs.readers}
    expected = ["id", *state.parameter_columns, *outputs]
    table = read_table(path, expected, MAX_POINTS)
    _check_columns(table, expected)
    notes = [n for n in table.names if n and n not in expected and table.names.count(n) == 1]
    present = [name for name in state.parameter_columns if name in table.names]
    cells = {name: table.text(name) for name in ("id", *outputs, *present, *notes)}
    ranges = {name: _range(column) for name, column in state.inputs().items()}
    runs, returned = state.campaign.runs, Returned(notes=notes, data=data)
    marks = _marks_of_results(table)
    answers: dict[int, tuple[int, Answer]] = {}  # by run, with its row
    for i in range(len(table.rows)):
        given = {column: cells[column][i] for column in outputs if cells[column][i]}
        if not cells["id"][i] and not given:
            continue
        run = _run_id(table, i, cells["id"][i], len(runs))
        values = state.values(run)
        for name in present:
            _check_parameter(table, i, name, cells[name][i], values[name], ranges.get(name, 0))
        numbers = {column: _number(table, i, column, cell, marks) for column, cell in given.items()}
        returned.typed.setdefault(run, {}).update(
            {n: cells[n][i] for n in notes if cells[n][i]} | numbers
        )
        by_output = {outputs[column]: x for column, x in numbers.items()}
        if runs.status[run] in (PENDING, FAILED):
            answer = _answer(by_output, state)
        else:
            recorded = runs.outputs(run)
            for column, typed in numbers.items():
                _check_against_record(
                    table, i, column, given[column], typed, recorded.get(outputs[column]), run
                )
            answer = _completed(recorded, by_output, state)
        if answer is not None and answers.setdefault(run, (i, answer))[1] != answer:
            other = table.rows[answers[run][0]]
            raise table.error(i, "id", f"run {run} has another result in row {other}. Keep one.")
    for run, (_, answer) in sorted(answers.items()):
        result = _result(state, run, answer)
        if isinstance(answer, str):
            result.alternative = _failed_under(state, returned.typed[run], outputs)
        if runs.status[run] not in (PENDING, FAILED):
            returned.records.append(Reread({run: result.outputs or str(result.error)}))
        elif runs.status[run] == PENDING or result.outputs is not None:
            returned.records.append(result)  # A run that had failed may have been made again.
    if answers and (absent := [name for name in state.parameter_columns if name not in present]):
        _refuse_renamed(table, absent, expected, [i for i, _ in answers.values()], state)
        names = listed([f"'{name}'" for name in absent])
        notice = f"{path.name} had no column for {names}, so those values were not checked."
        returned.records.append(Notice(Code.PENDING_INPUTS_UNCHECKED, notice))
    return returned


def _refuse_renamed(
    table: Table, absent: list[str], expected: list[str], rows: list[int], state: State
) -> None:
    """Refuse an unknown column that may be an `absent` parameter's, going by its kind of values."""
    values = state.values(0)
    for j, column in enumerate(table.names):
        cells = table.cells(j)
        if column in expected or not all(cells[i] for i in rows):
            continue
        numeric = all(is_number(cells[i]) for i in rows)
        if alike := [name for name in absent if isinstance(values[name], str | bool) != numeric]:
            raise InputError(
                f"{table.path}: there is no column '{alike[0]}', so its values cannot be checked. "
                f"If the column '{column}' holds them, give it that name again. If it holds "
                f"notes, add a column '{alike[0]}', which may be empty."
            )


def _marks_of_results(table: Table) -> tuple[str, str]:
    """Find the decimal and thousands marks of what the user has typed.

    Our own decimal points do not show what a user means by 1,125. Only 1,125.5 does.
    """
    decimal, thousands = table.convention
    cells = (cell for j in range(len(table.names)) for cell in table.cells(j) if "," in cell)
    return decimal, thousands if thousands and any(map(shown_mark, cells)) else ""


def _check_columns(table: Table, expected: list[str]) -> None:
    keys = {name_key(name): name for name in expected}
    for name in table.names:
        if name not in expected and name_key(name) in keys:
            raise InputError(
                f"{table.path}: has both '{name}' and '{keys[name_key(name)]}'. Rename or "
                "remove one."
            )
    for i, row in enumerate(table.rows) if table.overlong and table.separator == "," else ():
        if row in table.overlong and _may_have_decimal_comma(table, i):
            raise InputError(
                f"{table.path}, row {row}: more cells than the header. Write decimals as in 324.5."
            )


def _may_have_decimal_comma(table: Table, i: int) -> bool:
    """Say whether two neighbouring cells after the id are whole numbers."""
    whole = [table.cells(j)[i].lstrip("-").isdigit() for j in range(1, len(table.names))]
    return any(a and b for a, b in pairwise(whole))


def _range(column: Any) -> float:
    is_real = column.dtype.kind == "f" and len(column)
    return float(np.ptp(np.nanquantile(column, [0.05, 0.95]))) if is_real else 0.0


def _run_id(table: Table, i: int, cell: str, count: int) -> int:
    run = _number(table, i, "id", cell, table.convention) if is_number(cell) else math.nan
    if isinstance(run, str) or not (0 <= run < count and run.is_integer()):
        raise table.error(
            i, "id", f"no run has the id '{cell:.20}'. Put back the id, or remove the row."
        )
    return int(run)


def _number(table: Table, i: int, column: str, cell: str, marks: tuple[str, str]) -> float | str:
    """Read a cell as a number, or return its word if that says that there is no result."""
    if cell.lower() in (*FAILED_WORDS, *_LACKING):
        return cell.lower()
    try:
        number = parse(cell, *marks)
    except ValueError as error:
        raise table.error(i, column, f"{error} For a run with no result, write 'failed'.") from None
    if not math.isfinite(number):
        raise table.error(
            i, column, f"{cell} is no finite number. Write 'failed' if the run has none."
        )
    return number


def _is_rounded(typed: float, cell: str, exact: float) -> bool:
    """Say whether `typed` is `exact`, rounded. An integer's last zeros do not count as digits."""
    is_integer = not set(cell) & set(".,eEdD")
    zeros = min(300, len(cell) - len(cell.rstrip("0"))) if is_integer else 0
    return abs(typed - exact) <= rounding_of(cell) * 10.0**zeros * (1 + 1e-9) + 1e-14 * abs(exact)


def _check_parameter(table: Table, i: int, name: str, cell: str, value: Any, spread: float) -> None:
    if not cell or name_key(cell) == name_key(str(value)):
        return
    if is_number(cell) and not isinstance(value, str):
        typed = _number(table, i, name, cell, table.convention)
        slack = _MOST_ROUNDING * (spread or abs(value)) if isinstance(value, float) else 0
        if (
            isinstance(typed, float)
            and abs(typed - value) <= slack
            and _is_rounded(typed, cell, value)
        ):
            return
    raise table.error(
        i,
        name,
        f"{cell:.40} is not this run's value, {value}. It may be rounded, by up to "
        f"{_MOST_ROUNDING:.0%} of its range. Put the value back, and if the run was made with "
        "another, make it again.",
    )


def _answer(given: dict[str, float | str], state: State) -> Answer | None:
    """Return a row's outputs or its failure, or None while it lacks an output that it must have."""
    if any(word in FAILED_WORDS for word in given.values()):
        return "Marked as failed in pending.csv"
    outputs = state.joint_outputs
    required = [name for name in outputs.readers if not outputs.is_optional(name)]
    if not given or any(name not in given for name in required):
        return None
    if lacking := [name for name in required if isinstance(given[name], str)]:
        return f"It has no value of '{lacking[0]}' in pending.csv"
    return {name: x for name, x in given.items() if isinstance(x, float)}


def _failed_under(state: State, typed: Mapping[str, Any], outputs: Mapping[str, str]) -> str | None:
    """Name the alternative of the cell that fails a row. `outputs` has each column's output."""
    words = {name: typed[c] for c, name in outputs.items() if isinstance(typed.get(c), str)}
    failed = [name for name, word in words.items() if word in FAILED_WORDS]
    lacking = [name for name in words if not state.joint_outputs.is_optional(name)]
    return state.alternatives.owner([*failed, *lacking, ""][0])


def _completed(
    recorded: Mapping[str, float], given: dict[str, float | str], state: State
) -> Answer | None:
    """Add optional outputs that were measured later to a recorded run's. None if there are none."""
    added = {name: x for name, x in given.items() if isinstance(x, float) and name not in recorded}
    read = {name: x for name, x in recorded.items() if name in state.joint_outputs.readers}
    return read | added if added else None


def _check_against_record(
    table: Table, i: int, column: str, cell: str, typed: float | str, old: float | None, run: int
) -> None:
    if isinstance(typed, str):
        agrees = old is None and typed in _LACKING
    else:
        agrees = old is None or _is_rounded(typed, cell, old)
    if not agrees:
        raise table.error(
            i,
            column,
            f"{typed} conflicts with the result of run {run} that is recorded. To keep that, "
            "remove the row. To correct it, mend a copy of results.csv and import it into a new "
            "campaign.",
        )


def _result(state: State, run: int, answer: Answer) -> AttemptResult:
    attempt = state.next_attempt(run).attempt
    result = AttemptResult(run, attempt, Outcome.FAILED, 0.0, time.time(), final=True)
    found = answer if isinstance(answer, str) else _with_formulas(state, run, answer)
    if isinstance(found, str):
        result.error = found
    else:
        result.status, result.outputs = Outcome.DONE, found
    return result


def _with_formulas(state: State, run: int, typed: dict[str, float]) -> Answer:
    """And with the differences between alternatives."""
    answers: dict[str, Answer] = {}
    for attempt in state.each_attempt(run):
        name = attempt.alternative or ""
        own = state.alternatives.own(name, typed) if name else typed
        try:
            answers[name] = with_formulas(own, state.outputs, attempt.values)
        except Failure as failure:
            answers[name] = str(failure)
    return joined(state.alternatives, answers, state.outputs) if state.alternatives else answers[""]


def write_pending(path: Path, state: State, due: Sequence[int], returned: Returned) -> None:
    """List the runs that are `due`, with all that was typed in their rows so far."""
    typed = [returned.typed.get(run, {}) for run in due]
    values = [state.values(run) for run in due]
    columns: dict[str, Any] = {"id": list(due)}
    columns |= {name: [row[name] for row in values] for name in state.parameter_columns}
    outputs = [output_column(name, state) for name in state.joint_outputs.readers]
    for column in (*outputs, *returned.notes):
        columns[column] = [row.get(column, "") for row in typed]
    write_table(text := io.StringIO(), {n: np.array(cells, object) for n, cells in columns.items()})
    if path.exists():
        if path.read_bytes() != returned.data:
            raise InputError(f"{path} was saved again while it was read. Run the same command.")
        if due and returned.data == text.getvalue().encode():
            return
        (path.parent / _ARCHIVE).mkdir(exist_ok=True)
        names = (path.parent / _ARCHIVE / f"pending-{number}.csv" for number in count(1))
        path.rename(next(name for name in names if not name.exists()))
    if due:
        with replacing(path) as file:
            file.write(text.getvalue())
