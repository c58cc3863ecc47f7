"""The default interval. docs/intervals.md gives its reasoning and its measured coverage."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation, Weighted
from jaxcal.core.estimators.effects import External, combined_freedom, share_of_arm
from jaxcal.core.estimators.sample import Interval
from jaxcal.core.kernels.linear import product
from jaxcal.core.kernels.student import t_quantile
from jaxcal.core.weights.problem import binding
from jaxcal.core.weights.residuals import regress

_MOST_LEVERAGE = 0.9  # Nearer to 1, a residual is too small to say anything of its variance.


class _Variance(NamedTuple):
    value: Array
    freedom: Array


def small_sample_interval(estimation: Estimation, estimate: Array, outside: External) -> Interval:
    sample, weighted = estimation.sample, estimation.weighted
    if weighted is None or estimation.plan.reweights:
        own = _influence_variance(estimation)
    else:
        own = _trial_variance(weighted, sample.arm)
    variances = jnp.stack([own.value, outside.variance])
    freedom = combined_freedom(variances, jnp.stack([own.freedom, outside.freedom]))
    se = jnp.sqrt(variances.sum())
    quantile = t_quantile((1 + estimation.plan.level) / 2, freedom)
    limits = estimate + jnp.asarray([-1, 1], se.dtype) * quantile * se

    if estimation.plan.measure in ("MD", "RD") and sample.arm is None and sample.comparator is None:
        binary = jnp.all((sample.outcome == 0) | (sample.outcome == 1) | (estimation.counts == 0))
        score = _wilson(estimate, se, quantile, estimation.shares)
        limits = jnp.where(binary & (estimate >= 0) & (estimate <= 1), score, limits)
    return Interval(se, *limits)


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


def _wilson(proportion: Array, se: Array, quantile: Array, weights: Array) -> Array:
    """Score limits at the sample size that `se` implies, or at the ESS if all outcomes agree."""
    spread = proportion * (1 - proportion)
    varied = spread > jnp.finfo(se.dtype).eps ** 0.75
    pull = quantile**2 * jnp.where(varied, se**2 / spread, jnp.sum(weights**2))
    reach = jnp.sqrt(pull * spread + pull**2 / 4) * jnp.asarray([-1, 1], se.dtype)
    return jnp.clip((proportion + pull / 2 + reach) / (1 + pull), 0, 1)


def _share(part: Array, whole: Array) -> Array:
    return part / jnp.where(whole == 0, 1, whole)
