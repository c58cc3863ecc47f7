"""Medians with ties."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxcal
from jaxcal.names import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::jaxcal.CalibrationWarning")

PATIENTS = pd.DataFrame(
    {"LINES": [1, 1, 1, 2, 2, 2, 2, 2, 3, 3], "y": [1, 4, 2, 6, 3, 5, 9, 4, 8, 7]}
)
# Seven are above the median 1. They get half the weight, and the other three the rest.
BINDING = np.repeat([0.5 / 3, 0.5 / 7], [3, 7])


def bounded(target, data=PATIENTS, **options):
    return jaxcal.calibrate(data, target, tied_quantiles="bounds", **options)


def test_the_default_warns_and_the_bounds_leave_the_weights_equal():
    with pytest.warns(jaxcal.CalibrationWarning, match="5 of 10 patients are tied.*'bounds'"):
        assert jaxcal.calibrate(PATIENTS, {"LINES_MEDIAN": 2}).ess == pytest.approx(6.4)
    fit = bounded({"LINES_MEDIAN": 2})
    assert_allclose(fit.weights, 0.1)
    assert fit.warnings == ()
    assert fit.balance["statistic"].tolist() == [
        "share with LINES > 2, at most",
        "share with LINES < 2, at most",
    ]
    figures = fit.balance[["target", "after", "tolerance", "smd_before"]]
    assert_allclose(figures, [[0.5, 0.2, 0, 0], [0.5, 0.3, 0, 0]])


def test_an_infeasible_median_names_its_ties():
    flags = pd.DataFrame({"x": [0] * 4 + [1] * 6})
    with pytest.raises(jaxcal.InfeasibleError, match=r"Ties: 6 patients.*tied_quantiles='bounds'"):
        jaxcal.calibrate(flags, {"x_median": 1})
    assert_allclose(bounded({"x_median": 1}, flags).weights, 0.1)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_a_bound_that_binds(method):
    weights = bounded({"LINES_MEDIAN": 1}, method=method).weights
    assert weights[3:].sum() == pytest.approx(0.5, abs=1e-6)
    if method != "absolute":  # which is indifferent within each side
        assert_allclose(weights, BINDING, atol=1e-8)


def test_other_quantiles_and_tolerances():
    assert bounded({"LINES_Q1": 2}).weights[:3].sum() == pytest.approx(0.25)
    assert bounded({"LINES_P90": 2}).weights[8:].sum() == pytest.approx(0.1)
    for tolerance in (0.1, [0.1], {"lines_median": 0.1}):
        fit = bounded({"LINES_MEDIAN": 3}, tolerance=tolerance)
        assert_allclose(fit.balance[["after", "tolerance"]], [[0, 0.1], [0.6, 0.1]])


def test_a_negative_share_breaks_no_bound():
    """With 1 to 3 lines, a mean of 1.5 and at most half below 2 leave nothing for 3."""
    fit = bounded({"LINES_MEDIAN": 2, "LINES": 1.4}, method="quadratic")
    assert_allclose(fit.balance["after"], [-0.1, 0.5, 1.4])
    with pytest.raises(jaxcal.InfeasibleError, match=r"LINES_MEDIAN \(below\) and LINES together"):
        bounded({"LINES_MEDIAN": 2, "LINES": 1.4})


def test_tuning_keeps_the_bounds_and_ignores_the_default_generator():
    target = {"LINES_MEDIAN": 1, "y": 4.5}
    path = jaxcal.tolerance_path(PATIENTS, target, tied_quantiles="bounds")
    assert path["ess"].iloc[-1] == pytest.approx(1 / (BINDING @ BINDING))
    fit = bounded(target, tolerance="auto")
    assert fit.weights[3:].sum() == pytest.approx(0.5)
    chosen = path[path["chosen"]].iloc[0]
    assert bounded(target, tolerance=chosen["tolerance"]).ess == pytest.approx(fit.ess)
    with jax.default_prng_impl("rbg"):
        again = jaxcal.tolerance_path(PATIENTS, target, tied_quantiles="bounds")
    assert again["resampled_imbalance"].tolist() == path["resampled_imbalance"].tolist()


@pytest.mark.parametrize("interval", ["two-step", "percentile"])
def test_intervals_follow_the_bounds_that_bind(interval):
    patients = pd.concat([PATIENTS] * 3, ignore_index=True)
    y = patients["y"].to_numpy(float)
    slack = bounded({"LINES_MEDIAN": 2}, patients).mean("y", interval)
    assert slack.se == pytest.approx(y.std() / 30**0.5, rel=0.06)
    sides = [y[patients["LINES"] == 1], y[patients["LINES"] > 1]]
    binding = bounded({"LINES_MEDIAN": 1}, patients).mean("y", interval)
    assert binding.se == pytest.approx(sum(s.var() / len(s) / 4 for s in sides) ** 0.5, rel=0.06)
    assert slack.failed_resamples == binding.failed_resamples == 0


def test_the_survey_interval_says_that_it_does_not_fit():
    assert "too narrow" in bounded({"LINES_MEDIAN": 2}).mean("y", "survey").warnings[0]
