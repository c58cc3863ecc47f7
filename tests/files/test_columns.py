import numpy as np
import pandas as pd
import pytest

from jaxcal import InputError
from jaxcal.files.columns import binary, find_column, numbers
from jaxcal.files.origins import describe_rows
from jaxcal.files.spellings import level_key
from jaxcal.files.tables import read_table


def column(*values, dtype=None):
    return pd.DataFrame({"x": pd.Series(values, dtype=dtype)})


def test_names_match_in_any_case_and_spacing():
    frame = pd.DataFrame(columns=["AGE_MEAN", "Sex", "sex ", 3])
    assert find_column(frame, " age.mean") == "AGE_MEAN"
    assert find_column(frame, "Sex") == "Sex"
    assert find_column(frame, "3") == 3
    with pytest.raises(InputError, match="could be any of"):
        find_column(frame, "SEX")
    with pytest.raises(InputError, match=r"no column 'age_maen'\. Did you mean 'AGE_MEAN'"):
        find_column(frame, "age_maen")


def test_levels_match_in_any_spelling_but_stay_distinct():
    for group in ([1, 1.0, "01", " 1.00"], ["Drug A", "drug_a", "DRUG  A"], ["é", "e\u0301"]):
        assert len(set(map(level_key, group))) == 1
    distinct = [1, 10, 100, -1, 0, 1.5, 15, "+", "-", "<65", ">65", None]
    assert len(set(map(level_key, distinct))) == len(distinct)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (column(1, None, dtype="Int64"), [1, np.nan]),
        (column(True, None, False), [1, np.nan, 0]),
        (column(" 007", "NA", 2.5, None), [7, np.nan, 2.5, np.nan]),
        (column("1,5", "−2"), [1.5, -2]),
        (column("1,234.5", "2"), [1234.5, 2]),
        (column(1, 2, dtype="category"), [1, 2]),
        (column(None, None), [np.nan, np.nan]),
    ],
)
def test_numbers(frame, expected):
    np.testing.assert_array_equal(numbers(frame, "x"), expected)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (column(1, np.inf), "finite numbers, but has 'inf' in row 1"),
        (column("1,5", "<5", "2,5"), "has '<5' in row 1"),
        (column("51¹"), "has '51¹'"),
        (column("1,234", "5"), "decimals or thousands"),
        (column("1.5", "2,5", "3.5"), "one decimal mark, but has '2,5'"),
        (column(pd.Timestamp("2020-01-31")), "must hold numbers"),
    ],
)
def test_what_is_not_a_number_is_named(frame, message):
    with pytest.raises(InputError, match=message):
        numbers(frame, "x")


def test_a_message_names_the_file_and_line(save):
    with pytest.raises(InputError, match=r"table\.csv: column 'AGE' .* 'old' in line 4"):
        numbers(read_table(save("Title\nID,AGE\n1,45\n2,old\n")), "AGE")


def test_binary():
    frame = column("Y", "n", " yes", "FALSE", True, "1.0", 0, None, "NA")
    np.testing.assert_array_equal(binary(frame, "x"), [1, 0, 1, 0, 1, 1, 0, np.nan, np.nan])
    for frame in (column(1, 2), column("Y", "maybe"), column("Y", "None"), column("1", "NR")):
        with pytest.raises(InputError, match=r"0 or 1.* in row 1"):
            binary(frame, "x")


def test_long_lists_of_rows_are_cut_short():
    assert describe_rows(column(*range(9)), np.ones(9, bool)) == "rows 0, 1, 2, 3, 4 and 4 more"


def test_a_letter_beside_one_answer_is_not_taken_for_missing():
    with pytest.raises(InputError, match="has 'R'"):
        binary(pd.DataFrame({"x": ["R", "N"]}), "x")
    assert np.isnan(binary(pd.DataFrame({"x": ["Y", "N", "U", ".A"]}), "x")[2:]).all()
