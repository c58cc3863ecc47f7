"""Rows that are not patients, though nothing labels them."""

import pandas as pd
import pytest

from jaxcal import read_table
from jaxcal.errors import Caution
from jaxcal.inputs.patients.joining import join_tables

PATIENTS = "ID,ARM,AGE,Y\n1,A,50,1\n2,A,61,0\n3,C,70,1\n"


@pytest.mark.parametrize("end", [",,181,2", ",,60.3,0.67", ",,60,", ",,181,2\n,,60.33,0.667"])
def test_sums_and_means_are_skipped_with_a_note(save, end):
    table = read_table(save(PATIENTS + end))
    assert table["AGE"].tolist() == [50, 61, 70]
    assert "sums or means" in table.attrs["notes"][0]
    assert len(join_tables([pd.read_csv("table.csv")]).table) == 3


@pytest.mark.parametrize("end", [",,60,1", ",A,181,2", ",,55,0"])
def test_a_patient_with_no_identifier_stays_with_a_warning(save, end):
    joined = join_tables([save(PATIENTS + end)])
    assert len(joined.table) == 4
    assert isinstance(joined.notes[0], Caution) and "no ID in line 5" in joined.notes[0]


def test_sums_below_numbers_alone(save):
    assert len(read_table(save("X,Y\n" + "50,1\n61,0\n" * 3 + "333,3"))) == 6
    assert len(read_table(save("X,Y\n1,1\n2,1\n3,2"))) == 3


@pytest.mark.parametrize("units", [",years,points", ",Jahre,U/L", ",,0-100", "text,yrs,10^9/L"])
def test_a_row_of_units(save, units):
    table = read_table(save(f"ID,AGE,SCORE\n{units}\n1,50,3\n2,62·3,4\n"))
    assert table[["AGE", "SCORE"]].to_numpy().tolist() == [[50, 3], [62.3, 4]]
    assert "(units)" in table.attrs["notes"][0]


@pytest.mark.parametrize("first", [",NR,unknown", ",<5,45 kg", "0,fifty,three", "P0,-,high"])
def test_a_damaged_first_row_is_not_taken_for_units(save, first):
    assert len(read_table(save(f"ID,AGE,SCORE\n{first}\n1,50,3\n2,62,4\n"))) == 3


@pytest.mark.parametrize("text", ['ARM,N\nB,"1,320"\nC,480', "ARM;N\nB;1.320\nC;480"])
def test_a_count_of_patients_has_no_decimals(save, text):
    assert read_table(save(text))["N"].tolist() == [1320, 480]
