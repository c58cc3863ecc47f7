"""The empirical-likelihood interval for a target mean (Owen, 2001)."""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.sample import Interval
from jaxcal.core.weights.problem import Problem, Status, acceptable, predictor


class _Bracket(NamedTuple):
    inside: Array
    outside: Array
    guess: Array
    change: Array
    steps: Array


def likelihood_ratio_interval(estimation: Estimation, estimate: Array) -> Interval:
    """Each limit is the mean that, as one more constraint, lowers the likelihood by χ²/2."""
    weighted = estimation.weighted
    assert weighted is not None
    problem, distance = weighted.problem, estimation.plan.distance
    critical = NormalDist().inv_cdf((1 + estimation.plan.level) / 2)
    se = jnp.sqrt(jnp.sum(estimation.influence**2))
    deviations = jnp.where(problem.mass > 0, estimation.sample.outcome - estimate, 0)
    scale = jnp.abs(deviations).max()
    size = estimation.counts.sum()
    start = jnp.append(weighted.dual, 0)

    def deviance(constrained: Problem, dual: Array) -> Array:
        return 2 * size * jnp.sum(problem.mass * jnp.log1p(-predictor(constrained, dual)))

    least = deviance(problem, weighted.dual)

    def reach(side: Array) -> Array:
        """How far the limit lies from the estimate, in units of `scale`."""

        def narrow(bracket: _Bracket) -> _Bracket:
            constrained = problem._replace(
                design=jnp.vstack([problem.design, side * deviations / scale - bracket.guess]),
                tolerance=None if problem.tolerance is None else jnp.append(problem.tolerance, 0),
                rounding=jnp.append(problem.rounding, 0),
            )
            fit = estimation.plan.minimise(constrained, distance, start)
            root = jnp.sqrt(jnp.maximum(deviance(constrained, fit.dual) - least, 0))
            solved = fit.status == Status.CONVERGED
            within = solved & (root < critical)
            inside = jnp.where(within, bracket.guess, bracket.inside)
            outside = jnp.where(within, bracket.outside, bracket.guess)
            # The root is nearly linear in the mean, and the new multiplier gives its slope.
            guess = bracket.guess + (critical - root) * root / (size * fit.dual[-1])
            trusted = solved & (guess >= inside) & (guess <= outside)
            guess = jnp.where(trusted, guess, (inside + outside) / 2)
            return _Bracket(inside, outside, guess, abs(guess - bracket.guess), bracket.steps + 1)

        zero = jnp.zeros_like(se)
        change = jnp.where((estimation.status == Status.CONVERGED) & (scale > 0), zero + 1, 0)
        return jax.lax.while_loop(
            lambda bracket: (bracket.change > acceptable(se.dtype)) & (bracket.steps < 50),
            narrow,
            _Bracket(zero, zero + 1, jnp.fmin(critical * se / scale, 0.5), change, jnp.int32(0)),
        ).guess

    sides = jnp.asarray([-1, 1], se.dtype)
    return Interval(se, *(estimate + sides * scale * jax.lax.map(reach, sides)))
