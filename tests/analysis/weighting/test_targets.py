import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxcal import InfeasibleError, InputError, calibrate

pytestmark = pytest.mark.filterwarnings("ignore::jaxcal.CalibrationWarning")


@pytest.fixture
def patients():
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "AGE": random.integers(40, 80, 120),
            "SEX": random.choice(["Male", "Female"], 120),
            "REGION": random.choice(["North America", "Europe", "Asia"], 120),
            "ECOG": random.integers(0, 3, 120),
            "SMOKER": random.choice(["Y", "N"], 120),
        }
    )


def test_a_summary_and_a_mapping_meet_the_same_statistics(patients):
    summary = {"N": 200, "AGE_MEAN": 58, "AGE_SD": 9, "SEX_MALE_COUNT": 80}
    weights = calibrate(patients, pd.DataFrame([summary])).weights
    assert weights @ patients.AGE == pytest.approx(58)
    assert weights @ patients.AGE**2 == pytest.approx(58**2 + 9**2)
    assert weights @ (patients.SEX == "Male") == pytest.approx(0.4)
    for mapping in (
        summary,
        {"age": 58, "age.sd": 9, "sex_male": 0.4},
        {"AGE_SD": 9, "male": "40%", "AGE": 58},
    ):
        assert_allclose(calibrate(patients, mapping).weights, weights)


def test_levels_of_words_numbers_and_flags(patients):
    target = {"region_north_america": 0.5, "ECOG_0": 0.25, "SMOKER": 0.3}
    weights = calibrate(patients, target).weights
    having = [patients.REGION == "North America", patients.ECOG == 0, patients.SMOKER == "Y"]
    assert_allclose(np.array(having) @ weights, [0.5, 0.25, 0.3])


def test_quantiles_count_those_strictly_above(patients):
    weights = calibrate(patients, {"AGE_Q1": 50, "AGE_MEDIAN": 57, "AGE_Q3": 66}).weights
    assert_allclose([weights @ (age < patients.AGE) for age in (50, 57, 66)], [0.75, 0.5, 0.25])


@pytest.mark.parametrize("method", ["entropy", "quadratic", "empirical-likelihood"])
def test_a_minimum_and_maximum_exclude_before_the_method_runs(patients, method):
    inside = patients.AGE.between(45, 70).to_numpy()
    fit = calibrate(patients, {"AGE": 58, "AGE_MIN": 45, "AGE_MAX": 70}, method)
    assert not fit.weights[~inside].any()
    assert_allclose(fit.weights[inside], calibrate(patients[inside], {"AGE": 58}, method).weights)
    assert f"{(patients.AGE < 45).sum()} rows excluded" in fit.notes[0]


def test_levels_that_sum_to_one_exclude_the_rest(patients):
    fit = calibrate(patients, {"REGION_ASIA": 0.3, "REGION_EUROPE": 0.7}, "el")
    assert not fit.weights[patients.REGION == "North America"].any()
    assert fit.weights @ (patients.REGION == "Asia") == pytest.approx(0.3)


def test_rounded_shares_of_all_levels_are_rescaled_with_a_note(patients):
    target = {"REGION_ASIA": 0.33, "REGION_EUROPE": 0.33, "REGION_NORTH_AMERICA": 0.33}
    fit = calibrate(patients, target)
    assert fit.weights @ (patients.REGION == "Asia") == pytest.approx(1 / 3)
    assert "sum to 0.99" in fit.notes[0]
    with pytest.raises(InfeasibleError):
        calibrate(patients, target | {"REGION_ASIA": 0.2})


def test_match_picks_targets(patients):
    fit = calibrate(patients, {"AGE": 58, "AGE_SD": 9, "WEIGHT": 70}, match="age, age.sd")
    assert list(fit.balance.index) == ["AGE", "AGE_SD"]


def test_an_sd_keeps_its_precision_under_an_offset(patients):
    expected = calibrate(patients, {"AGE": 58, "AGE_SD": 9}).weights
    moved = calibrate(patients.assign(AGE=patients.AGE + 1e9), {"AGE": 1e9 + 58, "AGE_SD": 9})
    assert_allclose(moved.weights, expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["REGION_AFRICA", "REGION_AFRICA_PROP"])
def test_a_level_that_no_patient_has(patients, name):
    with pytest.raises(InfeasibleError, match=r"level 'AFRICA' of REGION.*present.*'Europe'"):
        calibrate(patients, {name: 0.1})
    assert calibrate(patients, {name: 0}).ess == pytest.approx(120)


def test_a_missing_level_is_not_taken_for_another(patients):
    patients.loc[4, "SEX"] = None
    with pytest.raises(InputError, match=r"'SEX' is missing.* row 4"):
        calibrate(patients, {"SEX_MALE": 0.4})


def test_limits_that_exclude_everyone(patients):
    with pytest.raises(InfeasibleError, match=r"No patient is left.*AGE_MIN is 90"):
        calibrate(patients, {"AGE_MIN": 90})


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"AGEE": 58}, "Did you mean 'AGE'"),
        ({"WEIGHT_MEAN": 70}, "'WEIGHT_MEAN' fits no covariate"),
        ({"AGE_AVERAGE_YEARS": 58}, "fits no covariate"),
        ({"SEX": 0.4}, "name it, as in 'SEX_"),
        ({"SEX_MALE": 49}, "Write 49% as 0.49"),
        ({"AGE_SD": 9}, "only together with its mean"),
        ({"AGE": 58, "AGE_SD": -9}, "AGE_SD"),
        ({"AGE": 58, "AGE_SD": np.nan}, "AGE_SD"),
        ({"ECOG_PROP": 0.4}, "'ECOG' must hold 0 or 1"),
    ],
)
def test_a_target_that_cannot_be_read_is_named(patients, target, message):
    with pytest.raises(InputError, match=message):
        calibrate(patients, target)


def test_a_bare_level_of_two_columns_is_refused(patients):
    with pytest.raises(InputError, match="'SEX' and 'PARTNER'"):
        calibrate(patients.assign(PARTNER=patients.SEX), {"male": 0.4})
