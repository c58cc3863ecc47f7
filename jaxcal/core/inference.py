"""`infer`: the one path from arrays to an estimate and its intervals, for analyses and studies."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal import names
from jaxcal.core.estimators.choice import apply_plan
from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.custom import Estimator
from jaxcal.core.estimators.effects import External, combined_freedom
from jaxcal.core.estimators.faults import find_faults
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import (
    BY_ROW,
    ArmSummaries,
    Inference,
    Interval,
    PublishedEffect,
    Resampling,
    Sample,
    Student,
)
from jaxcal.core.intervals.bootstrap import Replicates, bootstrap_interval, resample
from jaxcal.core.intervals.likelihood_ratio import likelihood_ratio_interval
from jaxcal.core.intervals.sandwich import normal_interval, variance_terms
from jaxcal.core.intervals.small_sample import small_sample_interval, student_of
from jaxcal.core.kernels.compiling import make_room
from jaxcal.core.weights.problem import Status
from jaxcal.errors import InputError

# Resamples with no solution are the extreme ones, so the rest understate the spread.
WARNED_SHARE = 0.01
REFUSED_SHARE = 0.5
# These limits do not move with the choice of estimate.
_NOT_CENTRED = ("percentile", "bca", "bootstrap-t", "likelihood-ratio")


class Draft(NamedTuple):
    """An analysis but for its resamples, which threads may share out."""

    result: Inference
    solved: tuple
    effect: Array  # the trial's own
    influence: Array | None
    outside: Array  # the variance that is not resampled


@partial(jax.jit, static_argnums=0)
def infer(plan: Plan, sample: Sample, key: Array) -> Inference:
    """Weight one sample and estimate. Call it inside `jax.enable_x64(True)`; values never raise."""
    check_design(plan, sample)
    order = _controls_first(sample) if plan.draws_resamples else None
    estimation = apply_plan(plan, _reordered(sample, order))
    drafted = draft(estimation)
    replicates = resample(estimation, drafted.effect, key) if plan.draws_resamples else None
    result = conclude(plan, drafted, replicates)

    def in_given_order(values: Array | None) -> Array | None:
        return values if values is None or order is None else values.at[..., order].set(values)

    outcomes = result.arm_outcomes
    return result._replace(
        weights=in_given_order(result.weights),
        arm_outcomes=outcomes if sample.event is None else in_given_order(outcomes),
    )


def resample_part(
    plan: Plan, sample: Sample, solved: tuple, effect: Array, key: Array, part: Array
) -> Replicates:
    """Some blocks of the resamples that `infer` draws, given a draft's solution and effect."""
    make_room()
    estimation = apply_plan(plan, _reordered(sample, _controls_first(sample)))
    return resample(replace(estimation, known=solved), effect, key, part)


def draft(estimation: Estimation) -> Draft:
    make_room()
    plan = estimation.plan
    counts, effect, comparator = estimation.counts, estimation.effect, estimation.comparator
    faults, solved = find_faults(estimation), estimation.status == Status.CONVERGED
    sound = solved & ~jnp.concatenate(list(faults.values())).any()
    estimate = jnp.where(sound, effect - comparator.effect, jnp.nan)
    ess = 1 / jnp.sum(estimation.shares**2)
    outside = _with_target_error(comparator, estimation, ess)

    weights = estimation.weights
    unadjusted = estimation.measure(estimation.base_mass * counts.sum(), counts)
    closed = [name for name in plan.intervals if name not in names.RESAMPLING_INTERVALS]
    student = student_of(estimation, outside) if "small-sample" in closed else None
    result = Inference(
        estimate=estimate,
        unadjusted=unadjusted - comparator.effect,
        comparator=comparator.effect,
        comparator_se=jnp.sqrt(comparator.variance),
        status=estimation.status,
        faults=faults,
        weights=None if weights is None else weights / weights.sum(),
        ess=jnp.where(solved & (weights is not None), ess, jnp.nan),
        arm_outcomes=estimation.arm_outcomes,
        intervals={
            name: _if_usable(
                jnp.isfinite(estimate), _closed_form(name, estimation, estimate, outside, student)
            )
            for name in closed
        },
        replicates=jnp.zeros(0, effect.dtype),
        failed_resamples=jnp.int32(0),
        student=student,
    )
    influence = estimation.influence if {"bca", "bootstrap-t"} & set(plan.intervals) else None
    return Draft(result, estimation.solved, effect, influence, outside.variance)


def conclude(plan: Plan, drafted: Draft, replicates: Replicates | None) -> Inference:
    result, influence, outside = drafted.result, drafted.influence, drafted.outside
    if replicates is None:
        return result._replace(intervals={name: result.intervals[name] for name in plan.intervals})
    estimate, failed = result.estimate, jnp.sum(jnp.isnan(replicates.errors), dtype=jnp.int32)
    enough = failed <= REFUSED_SHARE * plan.resamples
    moved = jnp.zeros_like(estimate)
    if plan.estimate == "bootstrap-mean":
        moved = jnp.where(enough, jnp.nanmean(replicates.errors), jnp.nan)

    def interval(name: str) -> Interval:
        usable = jnp.isfinite(estimate + moved)
        if name in names.RESAMPLING_INTERVALS:
            usable &= enough
            limits = bootstrap_interval(name, plan.level, replicates, influence, estimate, outside)
        else:
            limits = result.intervals[name]
        if name not in _NOT_CENTRED:
            limits = Interval(limits.se, limits.lower + moved, limits.upper + moved)
        return _if_usable(usable, limits)

    return result._replace(
        estimate=estimate + moved,
        intervals={name: interval(name) for name in plan.intervals},
        replicates=estimate + replicates.with_outside(outside),
        failed_resamples=failed,
        resampling=Resampling(estimate, replicates.variances, influence, outside),
    )


def _if_usable(usable: Array, limits: Interval) -> Interval:
    return Interval(*(jnp.where(usable, value, jnp.nan) for value in limits))


def _closed_form(
    name: str, estimation: Estimation, estimate: Array, outside: External, student: Student | None
) -> Interval:
    if name == "small-sample" and student is not None:
        return small_sample_interval(student, estimate, estimation.plan.level)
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
    members = rank == jnp.arange(3)[:, None]
    places = jnp.sum(members * jnp.cumsum(members.ravel()).reshape(3, -1), axis=0) - 1
    return places.at[places].set(jnp.arange(len(places)))  # far quicker than XLA's sort


def _reordered(sample: Sample, order: Array | None) -> Sample:
    if order is None:
        return sample
    present = {name: getattr(sample, name) for name in BY_ROW if getattr(sample, name) is not None}
    return sample._replace(**{name: value[order] for name, value in present.items()})


def check_design(plan: Plan, sample: Sample) -> None:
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
    if plan.two_stage and not anchored:
        raise InputError("two_stage models the arm received, so it needs a control arm.")
    if plan.measure == "HR" and not anchored and isinstance(plan.method, Estimator):
        raise InputError(
            "An unanchored hazard ratio is one Cox model of both trials, which an Estimator of "
            "your own cannot join. Use the measure RMST, or give a control arm."
        )
    if isinstance(comparator, PublishedEffect):
        if not anchored:
            raise InputError("A published effect needs an anchored comparison. Give the control.")
    elif comparator is not None:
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
