"""Bootstrap intervals, with the weights solved again in every resample."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxcal.core.estimators.sample import Interval
from jaxcal.core.estimators.weighting import Estimator
from jaxcal.core.intervals.sandwich import normal_interval
from jaxcal.core.kernels.resampling import draw_counts
from jaxcal.core.weights.block import block_solver
from jaxcal.core.weights.problem import Status


class Replicates(NamedTuple):
    """Each field has one entry a resample, NaN where it failed."""

    errors: Array  # the resample's effect less the whole sample's
    variances: Array | None  # its two-step variance, for bootstrap-t
    noise: Array  # a standard normal draw, for the comparator's and the target's error

    def with_outside(self, variance: Array) -> Array:
        return self.errors + jnp.sqrt(variance) * self.noise


def resample(estimator: Estimator, effect: Array, key: Array) -> Replicates:
    """Work in blocks, which bounds the memory and keeps a CPU's work in its cache."""
    plan, counts, arm = estimator.plan, estimator.counts, estimator.sample.arm
    blocks = math.ceil(plan.resamples / max(plan.block_cells // len(counts), 1))
    width = math.ceil(plan.resamples / blocks)
    size = counts.sum().astype(int)
    split = None if arm is None else jnp.sum(counts * (1 - arm)).astype(int)
    solvable = estimator.fit.status == Status.CONVERGED
    problem = estimator.problem._replace(valid=solvable)
    solve_block = block_solver(problem, plan.distance, estimator.solver, estimator.fit.dual)

    def estimate(counts: Array, dual: Array) -> tuple[Array, Array | None]:
        if "bootstrap-t" not in plan.intervals:
            return estimator.estimate(counts, dual), None
        value, influence = jax.value_and_grad(estimator.estimate)(counts, dual)
        return value, jnp.sum(counts * influence**2)

    def one_block(numbers: Array) -> tuple[Array, Array | None]:
        drawn = draw_counts(key, numbers, size, len(counts), counts.dtype, split)
        duals, found = solve_block(estimator.mass(drawn))
        values, variances = jax.vmap(estimate)(drawn, duals)
        return jnp.where(found & solvable & jnp.isfinite(values), values, jnp.nan), variances

    by_block = jax.lax.map(one_block, jnp.arange(blocks * width).reshape(blocks, width))
    values, variances = jax.tree.map(lambda one: one.ravel()[: plan.resamples], by_block)
    noise = jnp.zeros_like(values)
    if estimator.sample.comparator is not None or estimator.sample.target_size is not None:
        noise = jax.random.normal(jax.random.fold_in(key, 1), values.shape, values.dtype)
    return Replicates(values - effect, variances, noise)


def bootstrap_interval(
    name: str, estimator: Estimator, replicates: Replicates, estimate: Array, outside: Array
) -> Interval:
    """Limits from the resamples that have a solution. `outside` is the variance not resampled."""
    level = estimator.plan.level
    se = jnp.sqrt(jnp.nanvar(replicates.errors, ddof=1) + outside)
    if name == "bootstrap":
        return normal_interval(estimate, se**2, level)

    errors = replicates.with_outside(outside)
    tails = jnp.asarray([(1 - level) / 2, (1 + level) / 2], errors.dtype)
    if name == "percentile":
        return Interval(se, *(estimate + _quantiles(errors, tails)))

    influence = estimator.influence
    sandwich_se = jnp.sqrt(jnp.sum(influence**2) + outside)
    if name == "bootstrap-t":
        assert replicates.variances is not None
        pivots = jnp.where(errors == 0, 0, errors / jnp.sqrt(replicates.variances + outside))
        return Interval(sandwich_se, *(estimate - sandwich_se * _quantiles(pivots, tails[::-1])))

    # BCa. The influence values are the infinitesimal jackknife, which needs no further solves.
    acceleration = jnp.sum((influence / jnp.where(sandwich_se > 0, sandwich_se, 1)) ** 3) / 6
    bias = ndtri(jnp.nanmean((1 - jnp.sign(errors)) / 2))
    shifted = bias + ndtri(tails)
    tails = ndtr(bias + shifted / (1 - acceleration * shifted))
    return Interval(se, *(estimate + _quantiles(errors, tails)))


def _quantiles(values: Array, probabilities: Array) -> Array:
    """Ignoring NaN, and interpolating on the normal scale as R's `boot.ci` does."""
    ordered, size = jnp.sort(values), jnp.sum(~jnp.isnan(values)).astype(values.dtype)
    rank = jnp.clip(jnp.floor((size + 1) * probabilities), 1, size - 1)
    below, above = ndtri(jnp.stack([rank, rank + 1]) / (size + 1))
    fraction = jnp.clip((ndtri(probabilities) - below) / (above - below), 0, 1)
    low, high = ordered[rank.astype(int) - 1], ordered[rank.astype(int)]
    return low + fraction * (high - low)
