"""The closed-form variances of the paper and of the R packages."""

from statistics import NormalDist

import jax.numpy as jnp
from jax import Array

from jaxcal import names
from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.effects import share_of_arm
from jaxcal.core.estimators.sample import Interval
from jaxcal.core.weights.residuals import regress


def normal_interval(estimate: Array, variance: Array, level: float) -> Interval:
    se = jnp.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + level) / 2) * se
    return Interval(se, estimate - half_width, estimate + half_width)


def variance_terms(name: str, estimation: Estimation) -> Array:
    """(n,) the variance is the sum of their squares."""
    if name == "two-step":
        return estimation.influence
    weighted = estimation.weighted
    assert weighted is not None
    weights, outcome, problem = weighted.weights, weighted.pseudo_outcome, weighted.problem
    if name == "survey":
        fitted, _ = regress(problem, problem.mass, outcome, jnp.ones(len(problem.design), bool))
        return weights * (outcome - fitted)
    # Fixed weights: HC3 within each arm for a mean, and for a time the robust variance as it is.
    if name == "fixed-weights" and estimation.plan.measure not in names.SURVIVAL_MEASURES:
        return weights * outcome / (1 - share_of_arm(weights, estimation.sample.arm))
    return weights * outcome
