"""Runs that are made elsewhere and typed into pending.csv."""

import csv
import io

import pytest

from orchestrator import InputError


@pytest.fixture
def lab(project):
    parameters = {"a": [1000, 2000], "way": {"choices": ["up", "=down"]}, "g": 9.81}
    project.set(parameters=parameters, simulation={"manual": ["drag", "lift"], "max_failed": 0.5})
    project.pending = project.out / "pending.csv"
    assert project.set(budget={"runs": 15}).run()["status"] == "paused"
    return project


def listed(lab):
    return list(csv.DictReader(io.StringIO(lab.pending.read_text(encoding="utf-8"))))


def filled(rows):
    return [row | {"drag": repr(float(row["a"]) / 7), "lift": "1.25"} for row in rows]


def save(lab, rows, encoding="utf-8", **dialect):
    with lab.pending.open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, {key: None for row in rows for key in row}, **dialect)
        writer.writeheader(), writer.writerows(rows)
    return lab.pending.read_bytes()


@pytest.mark.long
def test_the_command_pauses_until_all_rows_have_come_back(lab):
    assert list(listed(lab)[0]) == ["id", "a", "way", "g", "drag", "lift"]
    assert "Waiting for 12 runs" in lab.cli(code=75).stdout
    save(lab, filled(listed(lab)))
    lab.run()
    assert [row["id"] for row in listed(lab)] == ["12", "13", "14"]
    save(lab, filled(listed(lab)))
    assert lab.cli().stdout.startswith("finished")
    assert all(float(row["drag"]) == float(row["a"]) / 7 for row in lab.rows())
    assert len(lab.rows()) == 15
    assert not lab.pending.exists()


def test_rows_come_back_in_part_rounded_and_from_a_spreadsheet_and_nothing_typed_is_lost(lab):
    rows = listed(lab)
    back = filled(rows[:6])[::-1]
    back[0] |= {"lift": "", "note": "rig 2, Müller"}
    back[1] |= {"drag": "Failed", "lift": ""}
    for row in back:
        row["a"] = f"{float(row['a']):.1f}"
        row |= {name: row[name].replace(".", ",") for name in ("a", "g", "drag", "lift")}
    typed = save(lab, back, encoding="utf-16", delimiter=";")
    assert lab.run()["runs"] == {"done": 4, "failed": 1, "imported": 0}
    assert [path.read_bytes() for path in lab.out.glob("returned/*")] == [typed]
    half, *rest = listed(lab)
    assert half == filled(rows)[5] | {"lift": "", "note": "rig 2, Müller"}
    assert rest == [row | {"note": ""} for row in rows[6:]]
    assert [row["a"] for row in lab.rows()] == [row["a"] for row in rows[:5]]
    save(
        lab, filled(rows)
    )  # the user's own copy of the whole sheet, with the failed run made again
    assert lab.run()["runs"] == {"done": 12, "failed": 0, "imported": 0}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda rows: rows[1].update(a=float(rows[1]["a"]) + 1),
            "row 3, column 'a': .* not this run's",
        ),
        (lambda rows: rows[1].update(a=f"{float(rows[1]['a']):.0e}"), "row 3, column 'a'"),
        (lambda rows: rows[1].update(way="sideways"), "row 3, column 'way'"),
        (lambda rows: rows[1].update(g="1.62"), "row 3, column 'g'"),
        (lambda rows: rows[1].update(id="99"), "no run has the id '99'"),
        (lambda rows: rows[1].update(drag="12 N"), "row 3, column 'drag': '12 N' is not a number"),
        (lambda rows: rows[0].update(lift="1.35"), "1.35 conflicts with the result of run 0"),
        (lambda rows: rows.append(rows[1] | {"lift": "2"}), "run 1 has another result in row 3"),
        (lambda rows: rows[1].update(Drag="9"), "both 'Drag' and 'drag'"),
        (lambda rows: [row.pop("lift") for row in rows], "no column 'lift'"),
    ],
)
def test_a_fault_is_named_and_the_file_is_left_as_it_is(lab, change, words):
    rows = filled(listed(lab))
    save(lab, rows[:1])
    lab.run()
    change(rows)
    typed = save(lab, rows)
    with pytest.raises(InputError, match=words):
        lab.run()
    assert lab.pending.read_bytes() == typed
    assert len(lab.attempts("done")) == 1


def test_listed_points_stay_when_the_settings_change(lab):
    rows = listed(lab)
    lab.set(design={"initial": 30}, budget={"runs": 100}).run()
    assert listed(lab) == rows
    with pytest.raises(InputError, match=r"parameters\.g"):
        lab.set(parameters=lab.settings["parameters"] | {"g": 1}).run()


def test_optional_outputs_and_formulas(lab):
    outputs = {"ratio": {"formula": "lift / drag"}, "drag": {"unit": "N"}}
    lab.set(simulation={"manual": ["drag", "lift"], "optional": ["lift"], "outputs": outputs})
    rows = filled(listed(lab))
    save(lab, [row | {"lift": ""} for row in rows[:3]] + rows[3:])
    found = lab.run()["outputs"]
    assert [found[name]["covers"] for name in ("drag", "lift", "ratio")] == [1, 0.75, 0.75]
    assert found["drag"]["unit"] == "N"
    save(lab, [{"id": "1", "drag": "", "lift": "2"}])
    found = lab.run()["outputs"]
    assert found["ratio"]["covers"] == 10 / 12
    assert lab.rows()[1]["lift"] == "2.0"


def test_a_decimal_comma_that_shifts_the_cells_is_refused(lab):
    header, row, *_ = lab.pending.read_text().splitlines()
    lab.pending.write_text(f"{header}\n{row[:-1]}324,5,\n")
    with pytest.raises(InputError, match="row 2: more cells than the header"):
        lab.run()


def test_a_comma_before_three_digits_is_ambiguous_beside_our_own_decimal_points(lab):
    first, second, *_ = filled(listed(lab))
    save(lab, [first | {"drag": "1,125"}])
    with pytest.raises(InputError, match=r"row 2, column 'drag': '1,125' could be 1\.125 or 1125"):
        lab.run()
    save(lab, [first | {"drag": "1,125"}, second | {"drag": "2,250.5"}])
    assert lab.result().runs["drag"].tolist() == [1125, 2250.5]


@pytest.mark.parametrize(("name", "new"), [("a", "a (mm)"), ("way", "direction"), ("g", "")])
def test_a_renamed_parameter_column_is_named(lab, name, new):
    rows = filled(listed(lab))
    save(lab, [{new if key == name else key: cell for key, cell in row.items()} for row in rows])
    with pytest.raises(InputError, match=f"no column '{name}', so its values cannot be checked"):
        lab.run()
    assert not lab.attempts("done")


def test_rows_without_a_parameter_column_are_taken_with_a_warning(lab):
    save(lab, [{"id": "0", "way": "", "drag": "1", "lift": "2", "by": "Ana"}])
    summary = lab.run()
    assert summary["runs"]["done"] == 1
    assert any("no column for 'a'" in warning for warning in summary["warnings"])
