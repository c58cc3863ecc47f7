"""The default interval. docs/intervals.md gives its reasoning and its measured coverage."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation, Weighted
from jaxcal.core.estimators.effects import (
    External,
    Proportions,
    combined_freedom,
    members_of,
    share_of_arm,
)
from jaxcal.core.estimators.sample import Interval, Student, SumOfProportions
from jaxcal.core.intervals.rare_events import score_reaches
from jaxcal.core.kernels.linear import product
from jaxcal.core.kernels.student import t_quantile
from jaxcal.core.weights.problem import binding
from jaxcal.core.weights.residuals import regress

_MOST_LEVERAGE = 0.9  # Nearer to 1, a residual is too small to say anything of its variance.


class _Variance(NamedTuple):
    value: Array
    freedom: Array


def small_sample_interval(student: Student, estimate: Array, level: float) -> Interval:
    reaches = student_reaches(student, t_quantile((1 + level) / 2, student.freedom))
    return Interval(student.se, *(estimate + jnp.asarray([-1, 1], reaches.dtype) * reaches))


def student_reaches(student: Student, quantile: Array) -> Array:
    """How far the limits lie below and above the estimate."""
    symmetric, split = quantile * student.se, student.split
    if split is None:
        return symmetric
    scored = score_reaches(Proportions(*split.parts), split.signs, split.other_variance, quantile)
    return jnp.where(split.holds, split.unit * scored, symmetric)


def student_of(estimation: Estimation, outside: External) -> Student:
    sample, weighted = estimation.sample, estimation.weighted
    if weighted is None or estimation.plan.reweights:
        own = _influence_variance(estimation)
    else:
        own = _trial_variance(weighted, sample.arm)
    variances = jnp.stack([own.value, outside.variance])
    freedom = own.freedom
    if (split := _as_proportions(estimation, variances.sum())) is not None:
        # Rare events lower the freedom through their skew, which score limits already allow for.
        rates, _, sizes = (one[: 1 if sample.arm is None else 2] for one in split.parts)
        evenness = jnp.minimum(4 * jnp.sum(rates * (1 - rates)), 1)
        raised = jnp.maximum(freedom, jnp.minimum(freedom / evenness, sizes.sum() - 1))
        freedom = jnp.where(split.holds, raised, freedom)
    freedom = combined_freedom(variances, jnp.stack([freedom, outside.freedom]))
    return Student(jnp.sqrt(variances.sum()), freedom, split)


def _as_proportions(estimation: Estimation, variance: Array) -> SumOfProportions | None:
    """A restricted mean is the horizon times a proportion, and as skewed when events are few."""
    sample, measure = estimation.sample, estimation.plan.measure
    alone = sample.arm is None and sample.comparator is None
    if measure not in ("RD", "RMST") and not (measure == "MD" and alone):
        return None
    values = estimation.effect[None] if sample.arm is None else estimation.arm_values
    if values is None:
        return None
    unit = sample.horizon if measure == "RMST" and sample.horizon is not None else 1
    comparator, weighted = estimation.comparator, estimation.weighted
    members = members_of(sample.arm, sample.outcome)
    terms = estimation.influence if weighted is None else weighted.weights * weighted.pseudo_outcome
    within = product(members, terms**2) + jnp.finfo(terms.dtype).tiny
    own = jnp.maximum(variance - comparator.variance, 0) * (within / within.sum()) / unit**2
    shares = estimation.shares
    parts = Proportions(
        values / unit, own, product(members, shares) ** 2 / product(members, shares**2)
    )
    signs, other = jnp.asarray([-1, 1][-len(values) :], values.dtype), comparator.variance / unit**2
    if comparator.arms is not None:
        parts = jax.tree.map(jnp.append, parts, comparator.arms)
        signs, other = jnp.append(signs, -signs), 0 * other

    rounding = 100 * jnp.finfo(values.dtype).eps
    possible = jnp.all((parts.rates >= -rounding) & (parts.rates <= 1 + rounding))
    if measure != "RMST":
        possible &= jnp.all(
            (sample.outcome == 0) | (sample.outcome == 1) | (estimation.counts == 0)
        )
    parts = parts._replace(rates=jnp.clip(parts.rates, 0, 1))
    return SumOfProportions(parts, signs, other, unit, possible)


def _trial_variance(weighted: Weighted, arm: Array | None) -> _Variance:
    """The HC3 sandwich, held up by a variance that borrows from all patients.

    With uneven weights the sandwich rests on the residuals of a few heavy patients. When those
    happen to be small it is far too low, just when the estimate is no better than usual.
    """
    problem, weights, outcome = weighted.problem, weighted.weights, weighted.pseudo_outcome
    used = binding(problem, weighted.dual)
    fitted, leverage = regress(problem, weighted.curvature, outcome, used)
    room = (1 - leverage) * (1 - share_of_arm(weights, arm) + weights)
    # A patient who alone meets a constraint has no residual, and takes the others' variance.
    alone = room < float(jnp.finfo(weights.dtype).eps) ** 0.4
    room = jnp.where(alone, 1, room)
    spread = jnp.where(weights == 0, 0, (outcome - fitted) ** 2 / room)
    size = jnp.abs(weights)
    typical = product(jnp.where(alone, 0, size), spread) / jnp.where(alone, 0, size).sum()
    # If all are alone there are no residuals, and the outcome's whole variance must stand in.
    squares = weights**2
    whole = product(size, outcome**2) / (size.sum() - squares.sum() / size.sum())
    typical = jnp.where(jnp.isnan(typical), whole, typical)
    spread = jnp.where(alone, typical, spread)

    terms = squares * spread
    pooled = squares.sum() * typical
    # The spread may truly change with the covariates: keep a trend as far as it exceeds its noise.
    smooth, _ = regress(problem, size, spread, jnp.ones(len(problem.design), bool))
    trend = _share(product(squares, smooth) - pooled, pooled)
    noise = 2 * jnp.sum(squares**2) / squares.sum() ** 2
    smoothed = pooled * (1 + trend**3 / (trend**2 + noise))

    # Satterthwaite's rule: a normal residual's square has variance ⅔ of its mean square.
    freedom = 3 / jnp.sum(_share(terms, terms.sum()) ** 2)
    spare = jnp.sum(weights != 0) - leverage.sum()
    freedom = jnp.clip(jnp.minimum(freedom, spare), 1)
    return _Variance(jnp.maximum(jnp.sum(terms / room), smoothed), freedom)


def _influence_variance(estimation: Estimation) -> _Variance:
    """For any estimator: the sandwich, with each influence value corrected for its leverage."""
    leverage = jnp.minimum(estimation.leverage, _MOST_LEVERAGE)
    terms = estimation.influence**2 / (1 - leverage)
    freedom = 3 / jnp.sum(_share(terms, terms.sum()) ** 2)
    freedom = jnp.clip(jnp.minimum(freedom, estimation.counts.sum() - leverage.sum()), 1)
    return _Variance(jnp.sum(terms / (1 - leverage)), freedom)


def _share(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole == 0, 1, whole)
