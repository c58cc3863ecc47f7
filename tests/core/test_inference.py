import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcal
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import ArmSummaries, Sample
from jaxcal.core.estimators.survival import arrange, log_hazard_ratio, restricted_mean
from jaxcal.core.inference import infer
from jaxcal.core.kernels.student import t_quantile

CLOSED_FORM = ("naive", "survey", "two-step", "fixed-weights")
ROWS = 60


def run(plan, sample):
    return infer(plan, sample, jax.random.key(0))


def trial(seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(ROWS, 2)) + 0.4
    return Sample(x, np.zeros(2), x.sum(axis=1) + random.normal(size=ROWS))


@pytest.mark.parametrize("solver", ["newton", "jaxopt"])
def test_closed_form_errors_match_r(synthetic, solver):
    patients, x, target, expected = synthetic
    found = run(
        Plan(solver=solver, intervals=CLOSED_FORM), Sample(x, target, patients.y.to_numpy())
    )
    for name in CLOSED_FORM:
        assert found.intervals[name].se == pytest.approx(expected["entropy_se"][name], abs=1e-8)


def test_likelihood_ratio_limits_match_the_reference(synthetic):
    patients, x, target, expected = synthetic
    found = run(
        Plan("el", intervals=("likelihood-ratio",)), Sample(x, target, patients.y.to_numpy())
    )
    limits = found.intervals["likelihood-ratio"][1:]
    np.testing.assert_allclose(limits, expected["likelihood_ratio_95"], atol=1e-8)


def documented_small_sample(sample):
    """docs/intervals.md, written out with dense matrices."""
    weights = np.asarray(jaxcal.solve(sample.x, sample.target).weights)
    design = np.column_stack([np.ones(ROWS), sample.x])
    hat = design @ np.linalg.solve(design.T * weights @ design, design.T * weights)
    room = 1 - np.diag(hat)
    spread = (sample.outcome - hat @ sample.outcome) ** 2 / room
    terms = weights**2 * spread
    pooled = np.sum(weights**2) * (weights @ spread)
    trend = weights**2 @ hat @ spread - pooled
    noise = 2 * pooled**2 * np.sum(weights**4) / np.sum(weights**2) ** 2
    variance = max(np.sum(terms / room), pooled + trend**3 / (trend**2 + noise))
    freedom = min(3 * terms.sum() ** 2 / np.sum(terms**2), ROWS - 3)
    return stats.t.interval(0.95, freedom, weights @ sample.outcome, np.sqrt(variance))


@pytest.mark.parametrize("seed", range(12))
def test_small_sample_follows_its_documented_formula(seed):
    found = run(Plan(), trial(seed)).intervals["small-sample"]
    np.testing.assert_allclose(found[1:], documented_small_sample(trial(seed)), atol=1e-9)


def test_a_rate_of_zero_has_wilsons_upper_limit():
    sample = Sample(np.zeros((ROWS, 2)), np.zeros(2), np.zeros(ROWS))
    square = stats.t.ppf(0.975, ROWS - 1) ** 2
    found = run(Plan(), sample).intervals["small-sample"]
    np.testing.assert_allclose(found[1:], [0, square / (ROWS + square)], atol=1e-9)


def test_a_patient_alone_in_a_category_widens_the_interval():
    sample = trial()
    x = np.column_stack([sample.x[:, 0], np.arange(ROWS) == 0])
    light, heavy = (
        run(Plan(), sample._replace(x=x, target=np.array([0, share]))).intervals["small-sample"].se
        for share in (0.01, 0.5)
    )
    assert 2 * light < heavy < 2


@pytest.mark.parametrize("probability", [0.6, 0.95, 0.975, 0.9995])
def test_t_quantiles_match_scipy(probability):
    freedom = np.array([1, 1.3, 2, 5.5, 30, 1e4, np.inf])
    found = jax.vmap(lambda one: t_quantile(probability, one))(freedom)
    np.testing.assert_allclose(found, stats.t.ppf(probability, freedom), rtol=1e-8)


def test_target_error_is_that_of_the_regression_prediction():
    sample, plan = trial(), Plan(intervals=("two-step",))
    weights = np.asarray(jaxcal.solve(sample.x, sample.target).weights)
    design = np.column_stack([np.ones(ROWS), sample.x]) * np.sqrt(weights)[:, None]
    slopes = np.linalg.lstsq(design, sample.outcome * np.sqrt(weights))[0][1:]
    without, with_error = (
        run(plan, sample._replace(target_size=size)).intervals["two-step"].se
        for size in (np.float64(np.inf), np.float64(50))
    )
    assert with_error**2 - without**2 == pytest.approx(weights @ (sample.x @ slopes) ** 2 / 50)


def test_regression_fits_each_arm_and_padding_changes_nothing():
    sample = trial()._replace(arm=np.arange(ROWS) % 2.0, counts=np.ones(ROWS))
    sample = sample._replace(comparator=ArmSummaries(*np.array([[40, 50], [1, 1.5], [1, 2]])))
    plan = Plan("regression", intervals=("small-sample", "percentile"), resamples=40)
    design = np.column_stack([np.ones(ROWS), sample.x])
    control, treated = (
        np.linalg.lstsq(design[arm::2], sample.outcome[arm::2])[0][0] for arm in (0, 1)
    )
    found = run(plan, sample)
    assert found.estimate == pytest.approx(treated - control - 0.5)
    assert found.comparator_se == pytest.approx(np.sqrt(1 / 40 + 4 / 50))

    def pad(array):
        return np.concatenate([array, np.zeros_like(array[:4])]) if len(array) == ROWS else array

    padded = run(plan, jax.tree.map(pad, sample))
    for name in plan.intervals:
        np.testing.assert_allclose(padded.intervals[name], found.intervals[name], atol=1e-9)


def test_survival_matches_r(synthetic):
    patients, x, target, expected = synthetic
    time, event, arm = (
        np.asarray(one, float) for one in (patients.time, patients.event, patients.arm == "A")
    )
    sample, expected = Sample(x, target, time, arm=arm, event=event), expected["survival"]
    found = run(Plan(measure="HR", intervals=("fixed-weights",)), sample)
    assert found.estimate == pytest.approx(expected["log_hr_a_vs_c"], abs=1e-8)
    assert found.intervals["fixed-weights"].se == pytest.approx(expected["robust_se"], abs=1e-8)
    found = run(Plan(measure="RMST", intervals=()), sample._replace(horizon=np.float64(18)))
    assert found.estimate == pytest.approx(expected["rmst_a"] - expected["rmst_c"], abs=1e-8)


@jax.jit
def survival_effects(time, event, arm, weights, counts):
    timeline = arrange(time, event, arm)
    return log_hazard_ratio(timeline, weights, counts)[0], restricted_mean(timeline, weights, 6.0)


def test_survival_counts_equal_repeated_rows_with_ties():
    random = np.random.default_rng(0)
    columns = [random.integers(high, size=ROWS).astype(float) for high in (8, 2, 2)]
    weights, rows = random.uniform(0.2, 3, ROWS), random.integers(ROWS, size=ROWS)
    counts = np.bincount(rows, minlength=ROWS).astype(float)
    repeated = survival_effects(*(one[rows] for one in columns), weights[rows], np.ones(ROWS))
    np.testing.assert_allclose(survival_effects(*columns, weights * counts, counts), repeated)


def test_an_arm_with_no_events_has_an_infinite_hazard_ratio():
    arm, ones = np.arange(ROWS) % 2.0, np.ones(ROWS)
    assert survival_effects(np.arange(ROWS) + 1.0, 1 - arm, arm, ones, ones)[0] == -jnp.inf


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "absolute"}, "no usable derivative"),
        ({"intervals": ("likelihood-ratio",)}, "empirical-likelihood"),
        ({"method": "regression", "measure": "HR"}, "censored"),
        ({"level": 95}, "between 0 and 1"),
        ({"intervals": ("bca",), "resamples": 1}, "resamples"),
    ],
)
def test_senseless_plans_are_refused(settings, message):
    with pytest.raises(jaxcal.InputError, match=message):
        Plan(**settings)
