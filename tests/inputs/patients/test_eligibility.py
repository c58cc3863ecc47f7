import numpy as np
import pandas as pd
import pytest

from jaxcal import InputError
from jaxcal.errors import Caution
from jaxcal.inputs.patients.eligibility import keep_eligible
from jaxcal.inputs.patients.joining import join_tables

PATIENTS = pd.DataFrame(
    {
        "ID": list("abcde"),
        "AGE": [17, 18, 40, 75, np.nan],
        "SEX": ["Male", "female", "MALE ", "Female", "Male"],
        "ECOG": [0, 1, 2, 1, 0],
        "Age group": ["<65", "<65", "<65", ">=65", "Black, or not known"],
        "DTHFL": ["Y", None, None, "Y", None],
    }
)


def apply(where):
    return keep_eligible(join_tables([PATIENTS]), where)[0]


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("AGE >= 18", "bcd"),
        ("age>18", "cd"),
        ("AGE ≤ 40", "abc"),
        ("AGE < 1.8e1", "a"),
        ("AGE != 40", "abd"),
        ("SEX == Male", "ace"),
        ("SEX = 'FEMALE'", "bd"),
        ("SEX <> male", "bd"),
        ("ECOG in 0, 1", "abde"),
        ("ECOG not in [0, 2.0]", "bd"),
        ("Age group == >=65", "d"),
        ("`Age group` in ('Black, or not known', <65)", "abce"),
        ("DTHFL != Y", "bce"),
    ],
)
def test_a_rule_keeps_those_who_meet_it(rule, kept):
    assert "".join(apply(rule).table["ID"]) == kept


def test_each_patient_counts_under_the_first_rule_that_they_fail():
    assert apply(["AGE >= 18", "ECOG <= 5", "SEX == Female"]).left_out == {
        "not meeting AGE >= 18": 1,
        "with no value to judge AGE >= 18": 1,
        "not meeting SEX == Female": 1,
    }


def test_a_level_that_nobody_has_is_pointed_out():
    (note,) = apply("SEX != Mael").notes
    assert isinstance(note, Caution)
    assert "Did you mean 'Male'" in note


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("AGEE > 1", "Did you mean 'AGE'"),
        ("SEX == Mael", "Did you mean 'Male'"),
        ("SEX > 3", "must hold numbers"),
        ("AGE != old", "No patient has AGE 'old'"),
        ("AGE > 18 and SEX == Male", "a rule of its own"),
        ("SEX != Male or AGE > 3", "a rule of its own"),
        ("AGE > 10 + 8", "needs a number"),
        ("print('x')", "cannot be read"),
        ("AGE > 200", "No patient is left"),
        ([18], "list of rules"),
    ],
)
def test_a_rule_that_cannot_be_used_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        apply(where)
