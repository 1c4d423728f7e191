import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.config.campaign_file import load
from orchestrator.config.templates import Placeholders
from orchestrator.simulation.placeholders import fill
from tests.support import seeded


def loaded(project, deck, **simulation):
    (project.folder / "deck").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
    parameters = {"x": [-2, 2], "rho": {"distribution": "normal", "mean": 7.8e-9, "std": 1e-10}}
    simulation = {"command": "cat deck {{x}} {{rho}}", "templates": ["deck"], **simulation}
    return load(project.set(parameters=parameters, simulation=simulation).file)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("{{ xx }}", "Did you mean 'x'"),
        ("{{x/2}}", "'formula'"),
        ("{{x,%5.3f}}", "{{x:10.3e}}"),
        ("{{ x | round(2) }}", "cannot be filled"),
        ("{{x:%5.3f}}", "cannot format"),
    ],
)
def test_a_placeholder_that_cannot_be_filled_is_named_with_its_line(project, line, words):
    with pytest.raises(InputError, match="deck, line 2: ") as error:
        loaded(project, "int m[1][2] = {{1, 2}}; {{x}}\n" + line)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("{{x:8.3e}}", "10 characters and not 8"),
        ("{{x:5.3f}}", "6 characters and not 5"),
        ("{{rho:10.4f}}", "as 0.0000"),
        ("{{x, y}}", "left as it is"),
        ("{{x}", "left as it is"),
        ('{{x:10.3e}} {{rho:.4e}} {"a":{{x}}} {{1, 2}}', None),
    ],
)
def test_a_format_that_shifts_or_loses_a_value_is_warned_of(project, line, words):
    warnings = [x.text for x in loaded(project, f"title\n{line}").warnings]
    assert [words in text and "deck, line 2" in text for text in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode(),
    ],
)
def test_what_no_solver_reads_is_made_plain(project, encode):
    clean = loaded(project, "é\n{{x}}\n").simulation
    assert loaded(project, encode("é\n{{x}}\n")).simulation == clean


def test_a_script_with_windows_line_ends_is_named(project):
    script = project.write("run.sh", "#!/bin/sh\necho 1\n")
    script.write_bytes(script.read_bytes().replace(b"\n", b"\r\n"))
    with pytest.raises(InputError, match=r"run\.sh has Windows line ends"):
        loaded(project, "", command="./run.sh")


BYTES = st.binary(max_size=6).filter(lambda data: not set(data) & set(b"{}\r\0\xfe\xff\xef"))


@seeded(200)
@given(st.lists(st.tuples(BYTES, st.sampled_from(["x", " x ", "x:.17g"]))), st.floats(-1e9, 1e9))
def test_a_template_gives_its_bytes_and_its_values(tmp_path, pieces, x):
    path = tmp_path / "deck"
    path.write_bytes(b"".join(data + b"{{%s}}" % inside.encode() for data, inside in pieces))
    text = Placeholders({"x": [x]}, None).in_template(path, as_utf8=False).text
    filled = fill(text, {"x": x}, None).encode(errors="surrogateescape")
    numerals = [f"{x:.17g}" if ":" in inside else repr(x) for _, inside in pieces]
    assert filled == b"".join(d + n.encode() for (d, _), n in zip(pieces, numerals, strict=True))


@seeded(300)
@given(st.lists(st.sampled_from(["{{", "}}", "{", "}", "x", ":", "/", " ", ".3", "f", ",", "\n"])))
def test_no_placeholder_is_left_in_a_deck_without_a_word(tmp_path, pieces):
    (path := tmp_path / "deck").write_text("".join(pieces))
    placeholders = Placeholders({"x": [1.5]}, 20)
    try:
        filled = fill(placeholders.in_template(path, False).text, {"x": 1.5}, 20)
    except InputError as error:
        assert "deck, line" in str(error)
    else:
        assert placeholders.warnings or not re.search(r"\{\{ *x([ :/,][^{}\n]{0,99})?\}\}", filled)
