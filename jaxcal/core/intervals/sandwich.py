"""The closed-form variances of the paper and of the R packages."""

from statistics import NormalDist

import jax.numpy as jnp
from jax import Array

from jaxcal import names
from jaxcal.core.estimators.sample import Interval
from jaxcal.core.estimators.weighting import Estimator
from jaxcal.core.kernels.linear import product
from jaxcal.core.regression import regress


def normal_interval(estimate: Array, variance: Array, level: float) -> Interval:
    se = jnp.sqrt(variance)
    half_width = NormalDist().inv_cdf((1 + level) / 2) * se
    return Interval(se, estimate - half_width, estimate + half_width)


def share_of_arm(estimator: Estimator) -> Array:
    """Each weight over its arm's total: its leverage on that arm's mean."""
    weights, arm = estimator.weights, estimator.sample.arm
    if arm is None:
        return weights
    return weights / jnp.where(arm == 1, product(weights, arm), product(weights, 1 - arm))


def _two_step(estimator: Estimator) -> Array:
    return estimator.influence


def _naive(estimator: Estimator) -> Array:
    return estimator.weights * estimator.pseudo_outcome


def _fixed_weights(estimator: Estimator) -> Array:
    """HC3 within each arm for a mean; for times to event, the robust variance as it stands."""
    if estimator.plan.measure in names.SURVIVAL_MEASURES:
        return _naive(estimator)
    return _naive(estimator) / (1 - share_of_arm(estimator))


def _survey(estimator: Estimator) -> Array:
    """Residuals from the least-squares fit of the outcome on the covariates."""
    problem, outcome = estimator.problem, estimator.pseudo_outcome
    fitted, _ = regress(problem, problem.mass, outcome, jnp.ones(len(problem.design), bool))
    return estimator.weights * (outcome - fitted)


# Each variance is the sum of the squares of these terms, one a patient.
TERMS = {"two-step": _two_step, "naive": _naive, "fixed-weights": _fixed_weights, "survey": _survey}
