"""Weighted least squares on a problem's covariates."""

import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.linear import generalised_inverse, product
from jaxcal.core.weights.problem import Problem, hessian


def regress(problem: Problem, weights: Array, values: Array, used: Array) -> tuple[Array, Array]:
    """Fitted values and leverages, on the `used` rows of the design."""
    design = jnp.where(problem.mass > 0, problem.design, 0)
    inverse = generalised_inverse(hessian(problem, weights), used)
    slopes = product(inverse, product(design, weights * values))
    return product(slopes, design), weights * jnp.sum(design * product(inverse, design), axis=0)
