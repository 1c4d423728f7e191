"""Makes the columns and rows of a table, before any trap or damage."""

from itertools import takewhile

from . import words
from .draft import Column, Draft, Row
from .numerals import axis_form, choose_form, draw_series, pick
from .styles import ARRAYS, BLANKS, LINES_OF_NAMES

SHAPES = {
    "plain": 60, "pages": 5, "blocks": 10, "one-row-blocks": 3, "restart": 9, "falling": 6,
    "probes": 6, "load-steps": 3, "missing-place": 2,
}  # fmt: skip
LABELS = ("words", "ids", "numbers", "mixed")


def choose_shape(draft: Draft) -> None:
    style, shape = draft.style, pick(draft.rng, SHAPES)
    if shape in ("pages", "blocks", "one-row-blocks") and style.header not in LINES_OF_NAMES:
        shape = "plain"
    leads = {"axis": 50}
    if style.layout in ARRAYS or style.header in ("tecplot", "xvg", "fluent", "numbers"):
        shape = "plain" if shape == "probes" else shape
    elif shape == "probes":
        leads = {"probe-axis": 2, "axis-probe": 1}
    else:
        leads |= {"tag": 5, "index": 4}
        if shape in ("plain", "pages", "blocks"):
            leads |= {"words": 11, "ids": 10, "numbers": 4, "mixed": 11, "dates": 8, "none": 5}
    draft.shape, draft.lead = shape, pick(draft.rng, leads)
    draft.note(f"shape:{shape}")
    draft.note(f"lead:{draft.lead}")


def choose_columns(draft: Draft) -> None:
    rng, style = draft.rng, draft.style
    columns = draft.columns = _leading_columns(draft)
    count = rng.choice([1, 1, 2, 2, 2, 3, 3, 4, 5, 9])
    if not columns and style.delimited:
        count += 1
    names = rng.sample(words.QUANTITIES, count)
    if style.header == "two-lines" or draft.chance(0.15):
        for i, long in enumerate(rng.sample(words.LONG_QUANTITIES, min(count, 3))):
            if i == 0 or draft.chance(0.5):
                names[i] = long
        rng.shuffle(names)
        draft.note("names-with-blanks")
    form = choose_form(rng, style.decimal_comma)
    mixed_forms = draft.chance(0.5)
    has_vector = (
        style.layout in ("blank", "tab", "padded-tab")
        and style.header in ("commented", "none")
        and draft.lead == "axis"
        and not style.decimal_comma
        and draft.chance(0.4)
    )
    for name, unit in names:
        if unit == "1" and draft.lead == "none":
            unit = "-"  # A row of units that are all 1 could not be told from data.
        form = choose_form(rng, style.decimal_comma) if mixed_forms else form
        if has_vector and draft.chance(0.7):
            columns += [Column(name, "number", unit, form, component=i) for i in range(3)]
            draft.note("vectors")
        else:
            columns.append(Column(name, "number", unit, form))
    if draft.lead in LABELS and draft.chance(0.15):
        columns.insert(rng.choice([1, len(columns)]), Column("Type", "state"))
        draft.note("column-of-words")
    if style.header == "numbers":
        for i, column in enumerate(columns):
            column.name = str(i)
    draft.target = rng.choice(draft.numbers())
    draft.axis = next((i for i, column in enumerate(columns) if column.kind == "axis"), None)
    draft.note(f"number:{columns[draft.target].form.kind}")


def _leading_columns(draft: Draft) -> list[Column]:
    rng, style = draft.rng, draft.style
    whole = draft.chance(0.4)
    name, unit = (rng.choice(words.STEPS), "-") if whole else rng.choice(words.PLACES)
    axis = Column(name, "axis", unit, axis_form(rng, whole, style.decimal_comma))
    match draft.lead:
        case "axis":
            return [axis]
        case "tag" | "index":
            return [Column("", draft.lead), axis]
        case "probe-axis":
            return [Column("Sensor", "probe"), axis]
        case "axis-probe":
            return [axis, Column("Sensor", "probe")]
        case "dates" if style.delimited:
            return [Column("Date/Time", "stamp")]
        case "dates":
            return [Column("Date", "date"), Column("Clock", "clock")]
        case "none":
            return []
    return [Column(rng.choice(words.LABEL_NAMES), draft.lead)]


def fill_rows(draft: Draft) -> None:
    rng = draft.rng
    low, high = rng.choices([(1, 2), (3, 8), (9, 30), (31, 400)], [6, 58, 33, 3])[0]
    size = rng.randint(low, high)
    if draft.lead in ("words", "mixed"):
        size = min(size, len(words.ITEMS))
    order, headers = _order(draft, size if draft.shape == "plain" else max(size, 4))
    printed = [_cells(draft, column, order) for column in draft.columns]
    for i, pairs in enumerate(zip(*printed, strict=True)):
        cells, values = zip(*pairs, strict=True)
        draft.rows.append(Row(list(cells), list(values), new_header=i in headers))
    if draft.lead == "mixed":
        # Only the meaning of its word tells a named row at the end from a summary.
        labels = [row.cells[0] for row in reversed(draft.rows)]
        at_end = set(takewhile(lambda label: not label.isdigit(), labels))
        for row in draft.rows:
            if row.cells[0] in at_end:
                row.doubtful = True
                draft.note("named-row-at-end")


def _order(draft: Draft, size: int) -> tuple[list[int], set[int]]:
    """Which place or item each row has, and which rows have the header above them again."""
    rng, order = draft.rng, list(range(size))
    may_repeat = draft.style.header in LINES_OF_NAMES
    match draft.shape:
        case "pages":
            page = rng.randint(max(2, size // 5), size - 1)
            return order, set(range(page, size, page))
        case "one-row-blocks":
            return order[:6], set(order[1:6])
        case "blocks":
            count, size = rng.randint(2, 4), min(size, 20)
            order = list(range(size * count)) if draft.axis is not None else order[:size] * count
            return order, set(range(size, size * count, size))
        case "falling":
            return order[::-1], set()
        case "probes":
            count = rng.randint(2, 3)
            return [i for i in order[:60] for _ in range(count)], set()
        case "missing-place":
            order.append(size)
            del order[rng.randint(1, size - 1)]
        case "load-steps":
            again = may_repeat and draft.chance(0.5)
            return order + list(range(rng.randint(3, size + 2))), {size} if again else set()
        case "restart":
            headers = set()
            again = may_repeat and draft.chance(0.55)
            draft.note("restart:with-header" if again else "restart:no-header")
            start = 1
            for _ in range(rng.choice([1, 1, 1, 2])):
                end = order[-1]
                start = rng.randint(start + 1, end)
                if start == end:
                    draft.note("restart:at-last-place", clean=again)
                headers.add(len(order))
                order += range(start, end + rng.randint(2, 6))
            return order, headers if again else set()
    return order, set()


def _cells(draft: Draft, column: Column, order: list[int]) -> list[tuple[str, float | None]]:
    if column.kind == "number":
        return [column.form.print(x) for x in draw_series(draft.rng, column.form, len(order))]
    if column.kind == "axis":
        places = _places(draft, column, max(order) + 1)
        return [column.form.print(places[i]) for i in order]
    return [(label, None) for label in _labels(draft, column.kind, order)]


def _places(draft: Draft, column: Column, count: int) -> list[float]:
    rng = draft.rng
    whole = column.form.kind == "integer"
    step = rng.choice([1, 1, 10, 50, 1000] if whole else [0.005, 0.1, 0.25, 0.5, 1, 2.5, 60])
    ticks = [rng.choice([0, 0, 0, 1, 1, 20] if whole else [0, 0, 0, 1, 20, -3])]
    uneven = draft.shape != "missing-place" and draft.chance(0.15)
    if uneven:
        draft.note("uneven-steps")
    for _ in range(count - 1):
        ticks.append(ticks[-1] + (rng.randint(1, 4) if uneven else 1))
    return [round(tick * step, 6) for tick in ticks]


def _labels(draft: Draft, kind: str, order: list[int]) -> list[str]:
    rng = draft.rng
    match kind:
        case "tag":
            return [rng.choice(words.TAGS)] * len(order)
        case "index":
            first = rng.randint(0, 1)
            return [str(first + i) for i in range(len(order))]
        case "state":
            return rng.choices(words.STATES, k=len(order))
        case "probe":
            names = rng.choice([["A", "B", "C"], ["1", "2", "3"], ["P1", "P2", "P10"]])
            return [names[i % order.count(0)] for i in range(len(order))]
        case "date" | "clock" | "stamp":
            date = rng.choice(["2024-03-{:02d}", "{:02d}/03/2024", "03/{:02d}", "{:02d}.03.2024"])
            clock = rng.choice(["{:02d}:00:00", "{}:30"])
            parts = {"date": "{0}", "clock": "{1}", "stamp": rng.choice(["{0} {1}", " {0}  {1}"])}
            return [
                parts[kind].format(date.format(1 + i // 24), clock.format(i % 24)) for i in order
            ]
    names = _item_names(draft, kind, max(order) + 1)
    return [names[i] for i in order]


def _item_names(draft: Draft, kind: str, count: int) -> list[str]:
    rng, style = draft.rng, draft.style
    first = rng.choice([1, 1, 10, 101])
    if kind == "ids":
        prefix = rng.choice(words.PREFIXES)
        return [f"{prefix}{first + i}" for i in range(count)]
    names = [str(first + i) for i in range(count)]
    if kind == "words":
        names = rng.sample(words.ITEMS, count)
    elif kind == "mixed":
        named = rng.sample(words.ITEMS, rng.randint(1, min(3, count)))
        at_end = draft.chance(0.5)
        spots = range(count - len(named), count) if at_end else rng.sample(range(count), len(named))
        for spot, name in zip(spots, named, strict=True):
            names[spot] = name
    if kind == "words" and (style.delimited or style.names_over_cells) and draft.chance(0.25):
        names[rng.randrange(count)] = rng.choice(words.LONG_ITEMS)
        draft.note("label-with-blank", clean=style.layout not in BLANKS)
        draft.by_name = style.layout in BLANKS
    return names
