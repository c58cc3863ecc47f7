"""What the matched covariates leave unexplained."""

import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.linear import least_squares, product
from jaxcal.core.weights.problem import Problem


def regress(problem: Problem, weights: Array, values: Array, used: Array) -> tuple[Array, Array]:
    """Fitted values and leverages, on the `used` rows of the design."""
    design = jnp.where(problem.mass > 0, problem.design, 0)
    slopes, inverse = least_squares(design, weights, values, used)
    return product(slopes, design), weights * jnp.sum(design * product(inverse, design), axis=0)
