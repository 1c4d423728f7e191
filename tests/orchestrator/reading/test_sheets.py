import io

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from orchestrator.errors import InputError
from orchestrator.formats.table import safe_text, write_table
from orchestrator.reading.points import read_points
from orchestrator.reading.sheet import read_table
from tests.support import seeded
from workflows.space import Parameter, Space

PLAIN = "a,größe\n0.5,-1250.25\n0.125,3\n"
SPACE = Space(
    (
        Parameter("x", stats.uniform(0, 5)),
        Parameter("cells", stats.randint(1, 5)),
        Parameter("solver", stats.randint(0, 4), choices=("direct", "=lu", 0.5, True)),
    )
)


@pytest.fixture
def read(tmp_path):
    def read(content, expected=()):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, expected)

    return read


@pytest.mark.parametrize("expected", [(), ("a", "größe")])
@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", ",,\n\n,,,\n"),
        "sep=|\n" + PLAIN.replace(",", "|"),
        "Runs of 3 May 2024\n\n" + PLAIN,
        "Design; first try,\n,\n" + PLAIN,
        "Exported,today\n" + PLAIN,
        '"A" design\n' + PLAIN,
        "# " + PLAIN.replace(",", " "),
        "a,größe\n# 1,2\n0.5,-1250.25\na,größe\n0.125,3\n# end",
        'a,größe\n"0,5" ,"-1.250,25"\n"0,125",3\n',
        'a,größe\n5D-1,"−1,250.25"\n.125,+3\n',
        ',größe,note,a\n0,-1250.25,"two\nlines",0.5\n1,3,,0.125\n',
    ],
)
def test_ways_of_saving_give_the_same_numbers(read, content, expected):
    table = read(content, expected)
    assert table.numbers("a").tolist() == [0.5, 0.125]
    assert table.numbers("größe").tolist() == [-1250.25, 3]


def test_names_match_in_any_case_but_an_exact_one_wins(read):
    assert read(" Flow Rate ,B\n1,2", ["flow_rate", "b"]).names == ["flow_rate", "b"]
    assert read("t,T\n1,2", ["T", "t"]).names == ["t", "T"]
    assert read("t,T\n1,2", ["T"]).numbers("T") == [2]


@pytest.mark.parametrize(("name", "page"), [("длина", "cp1251"), ("długość", "cp1250")])
def test_the_expected_names_tell_the_code_page(read, name, page):
    assert read(f"{name};b\r\n0,5;1".encode(page), [name]).numbers(name) == [0.5]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("0.1,0.2\n0.3,0.4", [[0.1, 0.3], [0.2, 0.4]]),
        ("A title\n0,1 0,2\n0,3 0,4", [[0.1, 0.3], [0.2, 0.4]]),
        ("x\n0,1\n0,3", [[0.1, 0.3]]),
        ("A title\nx,y\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("0,1,2\n0.1,0.2,0.3", [[0.1], [0.2], [0.3]]),
        ("x;y\n1,250;2", [[1.25], [2]]),
        ('x,y\n"1,250",0.5', [[1250], [0.5]]),
    ],
)
def test_what_commas_and_first_rows_mean(read, content, columns):
    table = read(content)
    assert [table.numbers(name).tolist() for name in table.names] == columns


def test_rows_are_line_numbers_and_empty_cells_are_nan(read):
    table = read('title\n\nx,y\n1,"a\nb"\n\n,c\n', ["x"])
    assert table.rows == [4, 7]
    assert np.array_equal(table.numbers("x"), [1, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x\ty\n1,250\t2", "row 2, column 'x': '1,250' could be 1.250 or 1250"),
        ("x;y\n0,5;1\n1.250;2", "row 3, column 'x': '1.250' could be"),
        ("x,y\n0,5,0,25\n0,5,0,75", "row 2, column 3: 4 cells"),
        ("x y z\n1 2 3\n1 2", "row 3, column 3: 2 cells"),
        ("x,y\n#DIV/0!,2\n3,4", "row 2, column 'x': '#DIV/0!' is not a number"),
        ("x,y\nabc,2\n3,4", "row 2, column 'x': 'abc' is not a number"),
        ("x,y\n1_0,2", "row 2, column 'x': '1_0' is not a number"),
        ('x,y\n1,"open\n2,b', "row 2: .* quotes"),
        ("x,x\n1,2", "two columns are named 'x'"),
        ("xx,y\n1,2", "no column 'x'. Did you mean 'xx'"),
        ("\n\n", "empty"),
        ("#", "empty"),
        (b"PK\x03\x04\x14\0\x06\0 zipped workbook", "Save the sheet as CSV"),
    ],
)
@pytest.mark.parametrize("expected", [(), ("x",)])
def test_doubtful_files_are_refused_with_the_place(read, content, message, expected):
    with pytest.raises(InputError, match=message):
        read(content, expected).numbers("x")


def test_points_get_their_own_types(read):
    content = "Solver;Cells;X\nDIRECT;1;0,5\n'=lu;2,0;5\n0,50;3;0\nTRUE;4;1"
    columns = read_points(read(content, SPACE.names), SPACE)
    assert columns["solver"].tolist() == ["direct", "=lu", 0.5, True]
    assert columns["cells"].tolist() == [1, 2, 3, 4] and columns["cells"].dtype.kind == "i"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("5.1,1,direct", "'x': 5.1 is outside 0 to 5"),
        (",1,direct", "'x': no value"),
        ("1,1.5,direct", "'cells': it cannot take the value 1.5"),
        ("1,1,dirct", "'solver': .* Did you mean 'direct'"),
    ],
)
def test_impossible_values_are_named(read, row, message):
    with pytest.raises(InputError, match=f"row 3, column {message}"):
        read_points(read(f"x,cells,solver\n1,1,direct\n{row}", SPACE.names), SPACE)


@seeded()
@given(st.lists(st.tuples(st.floats(allow_nan=False), st.text("=+-@'a1,;\"é")), min_size=1))
def test_what_is_written_reads_back_exactly(read, rows):
    numbers, words = zip(*rows, strict=True)
    write_table(file := io.StringIO(), {"=x": np.array(numbers), "word": np.array(words)})
    table = read(file.getvalue(), ["=x", "word"])
    assert table.numbers("=x").tolist() == list(numbers)
    assert table.text("word") == list(words)
    assert not any(safe_text(word).startswith(tuple("=+-@")) for word in words)


@seeded()
@given(st.lists(st.text('01.,;\t "#x-', max_size=8), max_size=6), st.sampled_from([(), ("x",)]))
def test_any_text_gives_a_table_or_a_message(read, lines, expected):
    try:
        table = read("\n".join(lines), expected)
        assert all(len(table.numbers(name)) == len(table.rows) for name in table.names)
    except InputError as error:
        assert "t.csv" in str(error)


@pytest.mark.parametrize("rows", [4, 5000])
def test_too_many_rows_are_refused(tmp_path, rows):
    path = tmp_path / "long.csv"
    path.write_text("a,b\n" + "0.1,0.2\n" * rows)
    assert len(read_table(path, max_rows=rows).rows) == rows
    with pytest.raises(InputError, match="limit of 3"):
        read_table(path, max_rows=3)


def test_too_many_cells_are_refused_before_they_are_parsed(tmp_path):
    path = tmp_path / "wide.csv"
    path.write_text("a,b,c\n" + "0.1,0.2,0.3\n" * 3000 + '"broken\n')
    with pytest.raises(InputError, match="more cells than the limit of 100"):
        read_table(path, max_cells=100)


@seeded()
@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=5),
    st.sampled_from([",", ";", "\t", "  ", "|"]),
    st.sampled_from(["{!r}", "{:.3f}", "{:,.3f}", "{:,.1f}", "{:.6E}", "{:,.0f}"]),
    st.booleans(),
)
def test_a_table_gives_the_numbers_written_or_an_error(read, rows, separator, form, comma):
    def cell(x):
        text = form.format(x).translate(str.maketrans(",.", ".,") if comma else {})
        return f'"{text}"' if separator in text else text

    # Nothing in a file can tell a whole number with a point for thousands from a decimal one.
    assume(not (comma and form == "{:,.0f}"))
    assume(not (form == "{:,.0f}" and separator == ";"))
    lines = [separator.join(line) for line in (["a", "b"], *(map(cell, row) for row in rows))]
    try:
        found = [read("\n".join(lines), ["a", "b"]).numbers(name).tolist() for name in "ab"]
    except InputError as error:
        assert "could be" in str(error)
    else:
        assert found == [
            [float(form.format(x).replace(",", "")) for x in c] for c in zip(*rows, strict=True)
        ]
