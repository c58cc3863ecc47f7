import pickle

import pandas as pd
import pytest

from jaxcal import InputError
from jaxcal.files.columns import find_column, numbers
from jaxcal.files.origins import describe_rows
from jaxcal.inputs.patients.joining import join_tables

ADSL = "USUBJID,ARM,AGE\n1,A,41\n2,A,42\n3,C,43\n"
ADTTE = (
    "USUBJID,PARAMCD,PARAM,AVAL\n"
    "1,OS,Overall survival,10\n1,PFS,Progression,5\n2,OS,Overall survival,20\n3,PFS,Progression,7\n"
)


@pytest.fixture
def join(save):
    def run(adsl=ADSL, identifier=None, endpoint=None, **others):
        files = {"adsl": adsl, **others}
        paths = [save(text, f"{name}.csv") for name, text in files.items() if text]
        return join_tables(paths, identifier, endpoint)

    return run


def test_rows_are_joined_on_the_identifier_and_not_by_position(join):
    joined = join(adrs="usubjid,Arm,AVAL\n2,a,20\n3,c,30\n1,,10\n")
    assert joined.table.to_dict("list") == {
        "USUBJID": [1, 2, 3],
        "ARM": ["A", "A", "C"],
        "AGE": [41, 42, 43],
        "AVAL": [10, 20, 30],
    }
    assert (joined.identifier, joined.notes, joined.left_out) == ("USUBJID", (), {})


def test_leading_zeros_are_joined_with_a_note(join):
    joined = join(adrs="USUBJID,AVAL\n003,30\n001,10\n002,20\n")
    assert list(joined.table["AVAL"]) == [10, 20, 30]
    assert "'1' and '001'" in joined.notes[0]


def test_leading_zeros_that_tell_patients_apart(join):
    both = "USUBJID,AVAL\n1,10\n001,11\n"
    with pytest.raises(InputError, match=r"ambiguous: adrs\.csv has '1' and '001'"):
        join(adrs=both)
    assert list(join("USUBJID,AGE\n001,4\n1,5\n", adrs=both).table["AVAL"]) == [11, 10]


def test_everyone_left_out_is_counted_once(join):
    joined = join(
        ADSL + "4,C,44\n,C,45\n", adtte=ADTTE + "9,OS,Overall survival,1\n", endpoint="os"
    )
    assert list(joined.table["AVAL"]) == [10, 20]
    assert joined.left_out == {
        "no identifier in adsl.csv": 1,
        "not in adsl.csv": 1,
        "not in adtte.csv": 1,
        "no os row in adtte.csv": 1,
    }


def test_an_endpoint_of_a_single_table_by_its_long_name(join):
    joined = join(None, adtte=ADTTE, endpoint="PROGRESSION")
    assert list(joined.table["AVAL"]) == [5, 7]
    assert sum(joined.left_out.values()) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adtte": ADTTE}, r"USUBJID '1' appears more than once \(lines 2 and 3.*--endpoint OS"),
        ({"adsl": ADTTE}, "--endpoint OS"),
        ({"adsl": "PARAMCD,AVAL\nOS,1\nPFS,2\n"}, "--endpoint OS"),
        ({"adtte": ADTTE, "endpoint": "PSF"}, "No endpoint 'PSF'.*OS, PFS"),
        ({"endpoint": "OS"}, "no column PARAMCD"),
        ({"adsl": ADSL + "3,C,44\n"}, "'3' appears.*differ in 'AGE'"),
        ({"adsl": ADSL + "3,C,43\n"}, "identical"),
        ({"adrs": "USUBJID,Y\nxx1,1\n"}, "No USUBJID is in every table.*'xx1'"),
        ({"adrs": "WHO,ARM\n1,A\n"}, "Name it with --id; they share 'ARM'"),
        ({"adrs": "WHO,Y\n1,1\n", "identifier": "who"}, r"adsl\.csv has no column 'who'"),
    ],
)
def test_refusals(join, arguments, message):
    with pytest.raises(InputError, match=message):
        join(**arguments)


def test_a_clash_matters_only_when_the_column_is_used(join):
    table = join(adrs="USUBJID,ARM,Y\n1,A,0\n2,C,1\n3,C,1\n").table
    assert find_column(table, "y") == "Y"
    assert list(table[find_column(table, "adrs.arm")]) == ["A", "C", "C"]
    with pytest.raises(InputError, match=r"adsl\.csv and adrs\.csv, for USUBJID 2.*adsl\.ARM or"):
        find_column(table, "arm")


def test_the_chosen_endpoint_supplies_the_value(join):
    table = join(
        adrs="USUBJID,PARAM,AVAL\n1,Response,0\n2,Response,1\n", adtte=ADTTE, endpoint="OS"
    ).table
    assert list(table[find_column(table, "AVAL")]) == [10, 20]
    assert list(table["adrs.AVAL"]) == [0, 1]


def test_a_gap_is_filled_from_a_table_that_agrees(join):
    joined = join(ADSL.replace("42", ""), adrs="USUBJID,AGE\n1,41\n2,42\n3,43\n")
    assert list(joined.table["AGE"]) == [41, 42, 43]
    assert "taken from adrs.csv" in joined.notes[0]


def test_later_messages_name_the_right_file_and_line(join):
    table = join(adrs="USUBJID,AVAL\n3,bad\n1,0\n2,1\n").table
    table = pickle.loads(pickle.dumps(table[table["AGE"] > 41]))
    with pytest.raises(InputError, match=r"^adrs\.csv: .* 'bad' in line 2 \(USUBJID 3\)"):
        numbers(table, "AVAL")
    assert describe_rows(table, [False, True]) == "line 4 of adsl.csv (USUBJID 3)"


def test_frames_with_any_index_and_type_of_identifier():
    left = pd.DataFrame({"who": [1.0, 2.0, None], "x": [1, 2, 3]}, index=[7, 7, 7])
    right = pd.DataFrame({"WHO": pd.Categorical([" 2", "1"]), "y": [20, 10]}, index=["a", "b"])
    joined = join_tables([left, right], "who")
    assert joined.table[["x", "y"]].to_numpy().tolist() == [[1, 10], [2, 20]]
    assert joined.left_out == {"no identifier in table1": 1}
    assert join_tables([left]).table.equals(left)


def test_a_lone_table_may_number_each_arm_from_the_start(join):
    restarting = "ID,TRT,AGE\n1,A,41\n2,A,42\n1,B,43\n"
    joined = join(restarting)
    assert joined.table["AGE"].tolist() == [41, 42, 43]
    assert "repeat between the arms in 'TRT'" in joined.notes[0]
    with pytest.raises(InputError, match="appears more than once"):
        join(restarting + "1,B,44\n")
    with pytest.raises(InputError, match="appears more than once"):
        join(restarting, outcomes="ID,Y\n1,0\n2,1\n")
