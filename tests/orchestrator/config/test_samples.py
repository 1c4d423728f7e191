"""Rows that sum up a file of samples are refused or warned of, whatever they are called."""

import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.config.campaign_file import load


def loaded(project, rows):
    project.write("e.csv", rows.replace(" / ", "\n") + "\n")
    return load(project.set(parameters={"E": {"samples": "e.csv"}}).file)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("n,E / 1,208 / 2,212 / 3,204 / Avg,208 / Std Dev,4", "'Avg' .* mean .* rows 5.* 6"),
        ("n;E / P1;208,5 / P2;212,0 / P3;204,1 / Mittelwert;208,2", "'Mittelwert'"),
        ("n,E / ,208 / ,212 / ,204 / 合計,624", "sum of the others"),
        ("n,E / Mean (n=3),208 / 1,208 / 2,212 / 3,204", "row 2"),
        ("lot,n,E / x,1,208 / x,2,212 / x,3,204 / x,σ,4.0", "standard deviation"),
        ("E,n / 208,1 / 212,2 / 204,3 / 212,top / 208,Ø", "'Ø' .* rows 5.* 6"),
    ],
)
def test_a_named_row_that_holds_a_statistic_is_refused(project, rows, words):
    with pytest.raises(InputError, match=words):
        loaded(project, rows)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("E / 208 / 212 / 204 /  / 208 / 4", "167.2 with rows 6"),
        ("E / 208.31 / 212.77 / 204.12 / 208.40", "mean of the others"),
        ("n,E / 1,208 / 2,212 / 3,204 / B-basis,190", "203.5 with row 5, and 208 without"),
        ("part,E / lid,10 / box,20 / Gesamt,30", "20 with row 4, and 15 without"),
        ("n,E / 1,10 / 2,20 / sub,30 / 3,1 / 4,2 / sub,3", "with rows 4"),
    ],
)
def test_one_sign_gives_a_warning_with_both_readings(project, rows, words):
    (warning,) = (x.text for x in loaded(project, rows).warnings)
    assert words in warning


@pytest.mark.parametrize(
    "rows",
    [
        "E / 1 / 2 / 3",
        "E / 1 / 2 / 4 / 8",
        "E / 5 / 5 / 5 / 5",
        "n,E / 1,208 / 2,212 / 3,204 / 4,208 / 5,4",
        "n,E / A1,208 / A2,212 / B1,210",
        "who,E / Max,207 / Min,213 / Ana,204",
        "n,E,note / S1,208, / S2,212, / S3,205,retest",
    ],
)
def test_samples_are_read_in_silence(project, rows):
    config = loaded(project, rows)
    assert not config.warnings
    assert len(config.file.parameters["E"]["samples"]) == rows.count("/")


def test_random_samples_are_seldom_doubted(project):
    rng, doubted = np.random.default_rng(0), 0
    for _ in range(200):
        values = rng.normal(20, rng.uniform(1, 5), rng.integers(3, 40)).round(rng.integers(3))
        doubted += bool(loaded(project, " / ".join(map(str, ["E", *values]))).warnings)
    assert doubted <= 2


def test_a_wide_file_past_the_limit_on_cells_is_refused(project):
    header = ",".join(["E", *(f"c{j}" for j in range(1999))])
    with pytest.raises(InputError, match="more cells than the limit of 60,000,000"):
        loaded(project, f"{header} / 1{',1' * 1999}" + " / 2," * 30_000)
