"""What is estimated: each measure as a function of the weights, and the comparator's part."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.sample import ArmSummaries, PublishedEffect, Sample, SurvivalRows
from jaxcal.core.estimators.survival import arrange, log_hazard_ratio, restricted_mean
from jaxcal.core.kernels.linear import product

# (weights, counts) -> the effect. Only an unanchored hazard ratio depends on the weights' total.
Effect = Callable[[Array, Array], Array]

LINKS: dict[str, Callable[[Array], Array]] = {
    "MD": lambda mean: mean,
    "RD": lambda mean: mean,
    "RR": jnp.log,
    "OR": lambda mean: jnp.log(mean) - jnp.log1p(-mean),
}


class Proportions(NamedTuple):
    """(arms,) each arm's risk, or the share of the time to the horizon that it spends alive."""

    rates: Array
    variances: Array
    sizes: Array  # effective


class External(NamedTuple):
    """A part of the estimate that is independent of the trial."""

    effect: Array
    variance: Array
    fixed_weights_variance: Array  # as maicplus computes it
    freedom: Array  # the variance's degrees of freedom
    arms: Proportions | None = None  # for RD and RMST, if the arms are known


def trial_effect(measure: str, sample: Sample) -> Effect:
    """Treatment less control, or the only arm's value, on the measure's additive scale."""
    if shares_a_model(measure, sample):
        joint = _joint_hazard_ratio(sample)
        return lambda weights, counts: joint(weights, counts, sample.comparator.counts)  # type: ignore[union-attr]
    if measure in LINKS:
        return _mean_effect(measure, sample.outcome, sample.arm)
    assert sample.event is not None
    return _survival_effect(measure, sample.outcome, sample.event, sample.arm, sample.horizon)


def shares_a_model(measure: str, sample: Sample) -> bool:
    """An unanchored hazard ratio comes from one Cox model of the trial and the comparator."""
    return measure == "HR" and sample.arm is None


def comparator_part(measure: str, sample: Sample, weights: Array, counts: Array) -> External:
    comparator = sample.comparator
    zero = jnp.zeros((), weights.dtype)
    if comparator is None:
        return External(zero, zero, zero, zero + jnp.inf)
    if isinstance(comparator, ArmSummaries):
        return _summarised(measure, comparator)
    if isinstance(comparator, PublishedEffect):
        return External(comparator.effect, comparator.se**2, comparator.se**2, zero + jnp.inf)

    time, event, present, arm = comparator
    arms = None
    if shares_a_model(measure, sample):
        joint = _joint_hazard_ratio(sample)
        effect, influence = zero, jax.grad(joint, argnums=2)(weights, counts, present)
        variance = jnp.sum(present * influence**2)
    elif measure == "HR":
        assert arm is not None
        effect, information = log_hazard_ratio(arrange(time, event, arm), present, present)
        variance = 1 / information
    else:
        horizon, members = sample.horizon, present * members_of(arm, time)
        assert horizon is not None
        timeline = arrange(time, event, event)
        area = jax.value_and_grad(lambda weights: restricted_mean(timeline, weights, horizon))
        areas, influence = jax.vmap(area)(members)
        variances = jnp.sum(members * influence**2, axis=1)
        effect, variance = contrast(areas), variances.sum()
        arms = Proportions(areas / horizon, variances / horizon**2, members.sum(axis=1))
    return External(effect, variance, variance, jnp.maximum(jnp.sum(present * event) - 1, 1), arms)


def combined_freedom(variances: Array, freedoms: Array) -> Array:
    """Welch and Satterthwaite's degrees of freedom for a sum of independent variances."""
    total = variances.sum()
    shares = jnp.where(total > 0, variances / total, 1)
    return 1 / jnp.sum(shares**2 / freedoms)


def members_of(arm: Array | None, like: Array) -> Array:
    """(arms, n) 1 for each arm's own rows, with the control first."""
    return jnp.ones_like(like)[None] if arm is None else jnp.stack([1 - arm, arm])


def arm_means(weights: Array, values: Array, arm: Array | None) -> Array:
    members = members_of(arm, values)
    return product(members * values, weights) / product(members, weights)


def share_of_arm(weights: Array, arm: Array | None) -> Array:
    """Each weight over its arm's total: its leverage on that arm's mean."""
    if arm is None:
        return weights
    return weights / jnp.where(arm == 1, product(weights, arm), product(weights, 1 - arm))


def contrast(values: Array) -> Array:
    """Treatment less control, or the only arm's value, from (arms,) values on the link scale."""
    return values[0] if len(values) == 1 else values[1] - values[0]


def _mean_effect(measure: str, outcome: Array, arm: Array | None) -> Effect:
    members = members_of(arm, outcome)
    # Summing events and non-events apart makes a rate of 0 or 1 exact, and its ratio infinite.
    others = 1 - outcome if measure in ("RR", "OR") else jnp.ones_like(outcome)
    columns = jnp.vstack([members * outcome, members * others])

    def effect(weights: Array, counts: Array) -> Array:
        sums, rest = product(weights, columns.T).reshape(2, -1)
        return contrast(LINKS[measure](sums / (sums + rest if measure in ("RR", "OR") else rest)))

    return effect


def _survival_effect(
    measure: str, time: Array, event: Array, arm: Array | None, horizon: Array | None
) -> Effect:
    if measure == "HR":
        assert arm is not None
        timeline = arrange(time, event, arm)
        return lambda weights, counts: log_hazard_ratio(timeline, weights, counts)[0]
    areas = arm_areas(time, event, arm, horizon)
    return lambda weights, counts: contrast(areas(weights))


def arm_areas(
    time: Array, event: Array, arm: Array | None, horizon: Array | None
) -> Callable[[Array], Array]:
    """A function from weights to each arm's restricted mean."""
    assert horizon is not None
    timeline, members = arrange(time, event, event), members_of(arm, time)
    area = jax.vmap(lambda weights: restricted_mean(timeline, weights, horizon))
    return lambda weights: area(weights * members)


def _joint_hazard_ratio(sample: Sample) -> Callable[[Array, Array, Array], Array]:
    other = sample.comparator
    assert isinstance(other, SurvivalRows) and sample.event is not None
    timeline = arrange(
        jnp.append(sample.outcome, other.time),
        jnp.append(sample.event, other.event),
        jnp.append(jnp.ones_like(sample.outcome), jnp.zeros_like(other.time)),
    )
    return lambda weights, counts, other_weights: log_hazard_ratio(
        timeline, jnp.append(weights, other_weights), jnp.append(counts, other.counts)
    )[0]


def _summarised(measure: str, arms: ArmSummaries) -> External:
    size, mean, sd = arms
    values, slopes = jax.jvp(LINKS[measure], (mean,), (jnp.ones_like(mean),))
    variances = slopes**2 * (mean * (1 - mean) if sd is None else sd**2) / size
    variance = variances.sum()
    spare = jnp.maximum(size - 1, 1)
    freedom = combined_freedom(variances, spare)
    parts = Proportions(mean, variances, size) if measure == "RD" else None
    if len(size) == 2:
        return External(contrast(values), variance, variance, freedom, parts)
    # Unanchored, maicplus applies HC3 to the comparator's reconstructed rows as well.
    inflation = (size[0] / spare[0]) ** 2 if sd is None else 1
    return External(values[0], variance, variance * inflation, freedom, parts)
