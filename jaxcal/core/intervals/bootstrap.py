"""Bootstrap intervals, with the estimator solved again in every resample."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.sample import Interval, Sample
from jaxcal.core.intervals.sandwich import normal_interval
from jaxcal.core.kernels.device import on_cpu
from jaxcal.core.kernels.resampling import draw_counts
from jaxcal.core.weights.problem import Status

_WIDE_ENOUGH = 48


class Replicates(NamedTuple):
    """Each field has one entry a resample, NaN where it failed."""

    errors: Array  # the resample's effect less the whole sample's
    variances: Array | None  # its two-step variance, for bootstrap-t
    noise: Array  # a standard normal draw, for the comparator's and the target's error

    def with_outside(self, variance: Array) -> Array:
        return self.errors + jnp.sqrt(variance) * self.noise


def count_blocks(resamples: int, block_cells: int, sample: Sample) -> int:
    """Blocks bound the memory, and keep a CPU's work in its cache."""
    rows, columns = sample.x.shape
    # A narrow block of wide data would spend its time reading the data.
    least = min(columns**2 // 8, _WIDE_ENOUGH) if on_cpu() else 1  # A GPU's budget comes first.
    width = max(block_cells // rows, least, 1)
    return math.ceil(resamples / width)


def resample(
    estimation: Estimation, effect: Array, key: Array, part: Array | None = None
) -> Replicates:
    """With a `part` (first, stop), only those blocks; the others' errors and variances are 0."""
    plan, counts, arm = estimation.plan, estimation.counts, estimation.sample.arm
    blocks = count_blocks(plan.resamples, plan.block_cells, estimation.sample)
    width = math.ceil(plan.resamples / blocks)
    size = counts.sum().astype(int)
    split = None if arm is None else jnp.sum(counts * (1 - arm)).astype(int)
    solvable = estimation.status == Status.CONVERGED
    with_variances = "bootstrap-t" in plan.intervals
    resample_block = estimation.resampler(with_variances)

    def fill(block: Array, filled: tuple[Array, Array | None]) -> tuple[Array, Array | None]:
        numbers = block * width + jnp.arange(width)
        drawn = draw_counts(key, numbers, size, len(counts), counts.dtype, split)
        values, variances = resample_block(drawn)
        errors = jnp.where(solvable & jnp.isfinite(values), values - effect, jnp.nan)
        return jax.tree.map(lambda old, new: old.at[block].set(new), filled, (errors, variances))

    zeros = jnp.zeros((blocks, width), effect.dtype)
    first, stop = (0, blocks) if part is None else part
    filled = jax.lax.fori_loop(first, stop, fill, (zeros, zeros if with_variances else None))
    errors, variances = jax.tree.map(lambda one: one.ravel()[: plan.resamples], filled)
    noise = jnp.zeros_like(errors)
    if estimation.sample.comparator is not None or estimation.sample.target_size is not None:
        noise = jax.random.normal(jax.random.fold_in(key, 1), errors.shape, errors.dtype)
    return Replicates(errors, variances, noise)


def bootstrap_interval(
    name: str,
    level: float,
    replicates: Replicates,
    influence: Array | None,
    estimate: Array,
    outside: Array,
) -> Interval:
    """Limits from the resamples that have a solution. `outside` is the variance not resampled."""
    se = jnp.sqrt(jnp.nanvar(replicates.errors, ddof=1) + outside)
    if name == "bootstrap":
        return normal_interval(estimate, se**2, level)

    errors = replicates.with_outside(outside)
    tails = jnp.asarray([(1 - level) / 2, (1 + level) / 2], errors.dtype)
    if name == "percentile":
        return Interval(se, *(estimate + _quantiles(errors, tails)))

    assert influence is not None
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
