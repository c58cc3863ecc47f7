"""Choosing the balance tolerance: weights along a path of tolerances, scored by the bootstrap.

The choice follows Chattopadhyay, Hase and Zubizarreta's idea: keep each
candidate's weights fixed, resample the patients, and prefer the weights that stay best balanced.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.sample import Sample
from jaxcal.core.kernels.linear import least_squares, product
from jaxcal.core.kernels.resampling import draw_counts
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.solution import solve

LEVELS = (0.0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # standard deviations
_RESAMPLES = 500
_BLOCK_CELLS = 2**22  # levels × rows × covariates held at once
_WIDEST_RATIO = 10  # of a covariate's importance to the average


class Path(NamedTuple):
    """One entry for each of k levels. All but `tolerance` are NaN where there are no weights."""

    tolerance: Array  # (k, p) in the covariates' units
    ess: Array  # (k,)
    imbalance: Array  # (k, p) weighted mean less target, in standard deviations
    score: Array  # (k,) the mean absolute imbalance over resamples and covariates

    @property
    def best(self) -> Array:
        """The index of the least score, or of the last level if none has weights."""
        solved = jnp.isfinite(self.score)
        least = jnp.argmin(jnp.where(solved, self.score, jnp.inf))
        return jnp.where(solved.any(), least, len(self.score) - 1)


@partial(jax.jit, static_argnames=("distance", "solver", "by_outcome"))
def trace_path(
    sample: Sample,
    levels: Array,
    key: Array,
    distance: Distance,
    solver: str = "newton",
    by_outcome: bool = False,
) -> Path:
    """Solve at every level, a tolerance in standard deviations, in one batch.

    With `by_outcome`, each covariate's tolerance is divided by its importance for the outcome, so
    that all may add the same bias, and its imbalance counts in the score by that importance.
    """
    counts = jnp.ones_like(sample.outcome) if sample.counts is None else sample.counts
    shares = counts if sample.base_weights is None else counts * sample.base_weights
    shares = shares / shares.sum()
    spreads = _centre(sample.x, shares)[1]
    z = (sample.x - sample.target) / jnp.where(spreads > 0, spreads, jnp.inf)
    importance = _importance(sample, shares, spreads) if by_outcome else jnp.ones_like(spreads)
    tolerances = levels[:, None] * spreads / importance

    def weigh(tolerance: Array) -> Array:
        base = sample.base_weights
        return solve(
            sample.x,
            sample.target,
            distance,
            counts,
            solver=solver,
            tolerance=tolerance,
            base_weights=base,
        ).weights

    batch = max(1, min(len(levels), _BLOCK_CELLS // z.size))
    weights = jax.lax.map(weigh, tolerances, batch_size=batch)
    scores = product(_resampled_imbalance(key, weights, z, counts), importance / importance.sum())
    return Path(tolerances, 1 / (weights**2).sum(axis=1), product(weights, z), scores)


def choose_tolerance(
    sample: Sample, key: Array, distance: Distance, solver: str = "newton", by_outcome: bool = False
) -> Array:
    """(p,) the tolerance with the best score among `LEVELS`. Works under `jit` and `vmap`."""
    levels = jnp.asarray(LEVELS, sample.x.dtype)
    path = trace_path(sample, levels, key, distance, solver, by_outcome)
    return path.tolerance[path.best]


@jax.jit
def outcome_slopes(x: Array, outcome: Array, shares: Array) -> tuple[Array, Array]:
    """(p,) least-squares slopes, and their standard errors. `shares` sum to 1, and are 0 for
    absent rows. A column that is constant, or that earlier ones determine, has no slope.
    """
    centred, spreads = _centre(x, shares)
    scales = jnp.where(spreads > 0, spreads, jnp.inf)
    z, y = centred / scales, outcome - product(shares, outcome)
    slopes, inverse = least_squares(z.T, shares, y, spreads > 0)
    freedom = jnp.count_nonzero(shares) - 1 - jnp.count_nonzero(inverse.diagonal())
    noise = product(shares, (y - product(z, slopes)) ** 2) / jnp.maximum(freedom, 1)
    return slopes / scales, jnp.sqrt(noise * inverse.diagonal()) / scales


def _centre(x: Array, shares: Array) -> tuple[Array, Array]:
    """The columns less their weighted means, and their standard deviations."""
    shifted = x - x[jnp.argmax(shares)]  # makes a constant column exactly 0
    centred = jnp.where(shares[:, None] > 0, shifted - product(shares, shifted), 0)
    return centred, jnp.sqrt(product(shares, centred**2))


def _importance(sample: Sample, shares: Array, spreads: Array) -> Array:
    """(p,) each standardised slope against the average. Its uncertainty counts too, so that a
    slope which is near 0 by chance does not free its covariate altogether.
    """
    effects = jnp.hypot(*outcome_slopes(sample.x, sample.outcome, shares)) * spreads
    average = effects.sum() / jnp.maximum(jnp.count_nonzero(effects), 1)
    ratios = jnp.where(average > 0, effects / average, 1)
    return jnp.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO)


def _resampled_imbalance(key: Array, weights: Array, z: Array, counts: Array) -> Array:
    """(k, p) the mean absolute imbalance of each row of `weights` over bootstrap resamples."""
    size = jnp.count_nonzero(counts)

    def imbalance(number: Array) -> Array:
        drawn = weights * draw_counts(key, number[None], size, len(counts), z.dtype)
        return jnp.abs(product(drawn, z) / drawn.sum(axis=1, keepdims=True))

    batch = max(1, min(50, _BLOCK_CELLS // weights.size))
    # A resample can miss every patient who has weight; it then says nothing about balance.
    return jnp.nanmean(jax.lax.map(imbalance, jnp.arange(_RESAMPLES), batch_size=batch), axis=0)
