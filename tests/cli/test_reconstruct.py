from pathlib import Path

import pandas as pd
import pytest

import jaxcal
from jaxcal.cli.main import main
from jaxcal.inputs.published.comparators import read_comparator


@pytest.fixture(autouse=True)
def article(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxcal.example().save(".")


def run(options):
    return main(f"reconstruct curve.csv {options}".split())


def test_it_writes_the_patients_and_the_plot_and_says_how_well_they_fit(capsys):
    assert run("--at-risk at_risk.csv --out rebuilt.csv --plot fit.png") == 0
    shown = capsys.readouterr()
    assert shown.out.count("percentage points") == 2
    assert "Warning" not in shown.err
    expected = jaxcal.reconstruct("curve.csv", "at_risk.csv")
    pd.testing.assert_frame_equal(pd.read_csv("rebuilt.csv"), expected)
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_stated_unit_is_written_beside_the_times():
    assert run("--at-risk at_risk.csv --unit Months --out rebuilt.csv") == 0
    assert read_comparator("rebuilt.csv").attrs["unit"] == "months"


def test_counts_can_be_typed(capsys):
    assert run("--at-risk B=300,C=300 --events b=215,c=240 --out rebuilt.csv") == 0
    assert capsys.readouterr().err.count("Warning: ") == 2
    assert list(pd.read_csv("rebuilt.csv").groupby("ARM")["EVENT"].sum()) == [215, 240]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out ./at_risk.csv", "one of the input files"),
        ("--out new.csv --plot fit.docx", "end its name in .png"),
        ("--out new.csv --plot nowhere/fit.png", "folder does not exist"),
        ("--out new.csv --unit cycles", "Unknown unit 'cycles'"),
        ("--out new.csv --events 400", "how many each arm had"),
    ],
)
def test_a_refusal_writes_nothing(options, message, capsys):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    assert run(f"--at-risk at_risk.csv {options}") == 1
    assert message in capsys.readouterr().err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
