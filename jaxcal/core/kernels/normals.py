"""Normal draws for simulated data. A seed must keep giving the same ones."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def draw_normals(key: Array, shape: tuple[int, int]) -> Array:
    """Standard normals of 23 random bits each, which reach ±5.3.

    `jax.random.normal` spends a whole cipher block and a float64 `erf_inv` on each number, which
    costs several times as much, and as much as dozens of solves for each data set.
    """
    count = shape[0] * shape[1]
    words = jax.random.bits(key, ((count + 1) // 2,), jnp.uint64)
    bits = jnp.concatenate([words >> 41, (words & 0xFFFFFFFF) >> 9])[:count].astype(jnp.int32)
    uniform = (bits.astype(jnp.float32) + 0.5) / 2**22 - 1
    return (2**0.5 * lax.erf_inv(uniform)).astype(float).reshape(shape)
