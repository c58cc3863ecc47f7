"""Quantiles of Student's t, which JAX lacks."""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array


def t_quantile(probability: float, freedom: Array) -> Array:
    """For a fixed probability above a half, and traced degrees of freedom of at least 1."""
    inverse = jnp.clip(1 / freedom, 0, 1)
    coefficients = jnp.asarray(_series(probability), freedom.dtype)
    angle = jnp.arccos(2 * inverse - 1)
    return jnp.exp(jnp.sum(coefficients * jnp.cos(jnp.arange(len(coefficients)) * angle)))


@cache
def _series(probability: float) -> np.ndarray:
    """The log quantile is smooth in 1 / freedom, so a short Chebyshev series holds it."""
    from scipy.special import stdtrit  # Slow to import, and needed by one interval only.

    return np.polynomial.chebyshev.chebinterpolate(
        lambda node: np.log(stdtrit(2 / (node + 1), probability)), 24
    )
