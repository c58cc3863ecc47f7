"""`infer`: the one path from arrays to an estimate and its intervals, for analyses and studies."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal import names
from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.effects import External, combined_freedom, comparator_part
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import ArmSummaries, Inference, Interval, Sample
from jaxcal.core.estimators.weighting import Weighting
from jaxcal.core.estimators.within_arms import Regression
from jaxcal.core.intervals.bootstrap import Replicates, bootstrap_interval, resample
from jaxcal.core.intervals.likelihood_ratio import likelihood_ratio_interval
from jaxcal.core.intervals.sandwich import normal_interval, variance_terms
from jaxcal.core.intervals.small_sample import small_sample_interval
from jaxcal.core.kernels.compiling import make_room
from jaxcal.core.weights.problem import Status
from jaxcal.errors import InputError

# Resamples with no solution are the extreme ones, so the rest understate the spread.
WARNED_SHARE = 0.01
REFUSED_SHARE = 0.5


@partial(jax.jit, static_argnums=0)
def infer(plan: Plan, sample: Sample, key: Array) -> Inference:
    """Weight one sample and estimate. Call it inside `jax.enable_x64(True)`; values never raise."""
    make_room()
    _check_design(plan, sample)
    order = _controls_first(sample) if plan.draws_resamples else None
    estimation = choose_estimator(plan)(plan, _reordered(sample, order))
    counts, solved = estimation.counts, estimation.status == Status.CONVERGED
    effect, weighted = estimation.effect, estimation.weighted
    assert weighted is not None
    comparator = comparator_part(plan.measure, estimation.sample, weighted.case_weights, counts)
    estimate = jnp.where(solved, effect - comparator.effect, jnp.nan)
    outside = _with_target_error(comparator, estimation, weighted.ess)

    replicates = Replicates(jnp.zeros(0, effect.dtype), None, jnp.zeros(0, effect.dtype))
    if plan.draws_resamples:
        replicates = resample(estimation, effect, key)
    failed = jnp.sum(jnp.isnan(replicates.errors), dtype=jnp.int32)

    def interval(name: str) -> Interval:
        usable = jnp.isfinite(estimate)
        if name in names.RESAMPLING_INTERVALS:
            usable &= failed <= REFUSED_SHARE * plan.resamples
            limits = bootstrap_interval(name, estimation, replicates, estimate, outside.variance)
        else:
            limits = _closed_form(name, estimation, estimate, outside)
        return Interval(*(jnp.where(usable, value, jnp.nan) for value in limits))

    base_weights = estimation.mass(counts) * counts.sum()
    weights = weighted.weights / weighted.weights.sum()
    return Inference(
        estimate=estimate,
        unadjusted=estimation.measure(base_weights, counts) - comparator.effect,
        comparator=comparator.effect,
        comparator_se=jnp.sqrt(comparator.variance),
        status=estimation.status,
        weights=weights if order is None else weights.at[order].set(weights),
        ess=jnp.where(solved, weighted.ess, jnp.nan),
        intervals={name: interval(name) for name in plan.intervals},
        replicates=estimate + replicates.with_outside(outside.variance),
        failed_resamples=failed,
    )


def choose_estimator(plan: Plan) -> type[Estimation]:
    return Regression if plan.method == "regression" else Weighting


def _closed_form(name: str, estimation: Estimation, estimate: Array, outside: External) -> Interval:
    if name == "small-sample":
        return small_sample_interval(estimation, estimate, outside)
    if name == "likelihood-ratio":
        return likelihood_ratio_interval(estimation, estimate)
    added = outside.fixed_weights_variance if name == "fixed-weights" else outside.variance
    variance = jnp.sum(variance_terms(name, estimation) ** 2) + added
    return normal_interval(estimate, variance, estimation.plan.level)


def _with_target_error(comparator: External, estimation: Estimation, ess: Array) -> External:
    if estimation.sample.target_size is None:
        return comparator
    added = estimation.target_variance
    # The added variance is estimated from the weighted patients, so their ESS sets its freedom.
    freedom = combined_freedom(
        jnp.stack([comparator.variance, added]), jnp.stack([comparator.freedom, ess])
    )
    return External(
        comparator.effect,
        comparator.variance + added,
        comparator.fixed_weights_variance + added,
        freedom,
    )


def _controls_first(sample: Sample) -> Array | None:
    """Stratified resampling wants each arm's rows together."""
    if sample.arm is None:
        return None
    rank = sample.arm if sample.counts is None else jnp.where(sample.counts > 0, sample.arm, 2)
    return jnp.argsort(rank, stable=True)


def _reordered(sample: Sample, order: Array | None) -> Sample:
    if order is None:
        return sample
    by_row = ("x", "outcome", "counts", "base_weights", "arm", "event")
    present = {name: getattr(sample, name) for name in by_row if getattr(sample, name) is not None}
    return sample._replace(**{name: value[order] for name, value in present.items()})


def _check_design(plan: Plan, sample: Sample) -> None:
    survival = plan.measure in names.SURVIVAL_MEASURES
    comparator, anchored = sample.comparator, sample.arm is not None
    if survival != (sample.event is not None):
        raise InputError(
            f"The measure {plan.measure} does not fit the outcome: HR and RMST go with times to "
            "event, and MD, RD, RR and OR with other outcomes."
        )
    if plan.measure == "RMST" and sample.horizon is None:
        raise InputError("RMST needs a horizon.")
    if plan.measure == "HR" and comparator is None and not anchored:
        raise InputError("A hazard ratio needs a control arm or a comparator.")
    if comparator is not None:
        summarised = isinstance(comparator, ArmSummaries)
        two_arms = len(comparator[0]) == 2 if summarised else comparator[-1] is not None
        if summarised == survival or two_arms != anchored:
            raise InputError(
                "The comparator does not fit the analysis: it needs the trial's kind of outcome, "
                "with two arms if anchored and one if not."
            )
    extras = (sample.arm, comparator, sample.base_weights, sample.target_size)
    plain_mean = plan.measure in ("MD", "RD") and all(extra is None for extra in extras)
    if "likelihood-ratio" in plan.intervals and not plain_mean:
        raise InputError(
            "The likelihood-ratio interval is for a mean in the target population, with no control "
            "arm, comparator, base weights or error in the target. Choose 'small-sample' or 'bca'."
        )
