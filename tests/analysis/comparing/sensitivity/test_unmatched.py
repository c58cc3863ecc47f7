import numpy as np
import pytest

import jaxcal


def test_what_match_leaves_out_is_shown_and_warned_of(compare, trial):
    target = trial.summary.assign(BMI_MEAN=27.0, COUNTRY="Peru")
    result = compare(target=target, match="AGE")
    assert list(result.balance.index) == ["AGE_MEAN", "AGE_SD"]
    assert list(result.unmatched.index) == ["SEX_MALE_COUNT", "SMOKER_COUNT", "SEVERITY_MEAN"]
    severity, row = trial.patients["SEVERITY"], result.unmatched.loc["SEVERITY_MEAN"]
    after = result.calibration.weights @ severity
    assert (row["before"], row["after"]) == pytest.approx((severity.mean(), after))
    assert row["smd_after"] == pytest.approx((after - 22.8) / severity.std(ddof=0))
    assert "SEVERITY_MEAN" in result.warnings[0]
    assert any("not in the patient data" in note and "BMI_MEAN" in note for note in result.notes)
    labels = jaxcal.plots.balance(result).get_yticklabels()
    assert labels[-1].get_text() == "SEVERITY_MEAN (not matched)"


def test_a_balanced_covariate_with_gaps_costs_no_patient_and_no_warning(compare, trial):
    data = trial.patients.assign(BMI=np.tile([20, 30, np.nan, 25], 125))
    target = trial.summary.assign(BMI_MEAN=25.0, BMI_MEDIAN=25.0)
    result = compare(data, target, match="AGE,SEX,SMOKER,SEVERITY")
    assert (result.warnings, result.left_out) == ((), {})
    assert result.unmatched.loc["BMI_MEAN", "before"] == pytest.approx(25)
    assert compare().unmatched.empty


def test_a_range_is_out_of_balance_only_if_many_lie_outside_it(compare, trial):
    match = "AGE_MEAN,AGE_SD,SEX,SMOKER,SEVERITY"
    few, many = (compare(target=trial.summary.assign(AGE_MAX=age), match=match) for age in (79, 70))
    assert few.unmatched.loc["AGE_MAX", "smd_after"] < -0.1
    assert few.warnings == ()
    assert "AGE_MAX" in many.warnings[0]


def test_a_covariate_that_a_model_adjusts_for_is_not_out_of_balance(compare, trial):
    given = {"target": {"AGE": 62, "SEVERITY": 23}, "prognostic": "SEVERITY", "outcome": "SCORE"}
    given["comparator"] = trial.comparators["score"]
    assert compare(method="stc", **given).warnings == ()
    assert "SEVERITY" in compare(**given).warnings[0]


def test_where_is_the_same_as_filtering_first(compare, trial):
    weights = np.linspace(1, 2, 500)
    kept = (trial.patients["AGE"] >= 40).to_numpy()
    result = compare(where=["AGE >= 40"], base_weights=weights)
    assert result.estimate == compare(trial.patients[kept], base_weights=weights[kept]).estimate
    assert result.left_out == {"not meeting AGE >= 40": (~kept).sum()}
