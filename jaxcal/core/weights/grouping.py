"""How a solver behaves under a user's `vmap`."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.device import on_cpu
from jaxcal.core.weights.problem import Fit, Problem

_GROUP_CELLS = 2**16


def in_groups(solve: Callable[..., Fit], cells: int) -> Callable[..., Fit]:
    """`solve`, but on a CPU its `vmap` takes a few problems at a time, each of `cells` numbers.

    A group stays in the cache, and a hard problem keeps only its own group waiting. `solve` must
    take every array as an argument, since `custom_vmap` cannot batch what a function closes over.
    """
    if not on_cpu():
        return solve
    grouped = jax.custom_batching.custom_vmap(solve)

    @grouped.def_vmap
    def solve_batch(size: int, batched: list, *arguments: Problem | Array) -> tuple[Fit, Fit]:
        def solve_number(number: Array) -> Fit:
            own = jax.tree.map(
                lambda each, one: one[number] if each else one, tuple(batched), arguments
            )
            return solve(*own)

        if not size:
            axes = jax.tree.map(lambda each: 0 if each else None, tuple(batched))
            fits = jax.vmap(solve, axes)(*arguments)
            return fits, jax.tree.map(lambda _: True, fits)
        groups = min(math.ceil(size * cells / _GROUP_CELLS), size)
        width = math.ceil(size / groups)
        # The last problem is repeated to fill its group, which spares a second program.
        numbers = jnp.minimum(jnp.arange(groups * width), size - 1).reshape(groups, width)
        fits = jax.lax.map(jax.vmap(solve_number), numbers)
        fits = jax.tree.map(lambda one: one.reshape(-1, *one.shape[2:])[:size], fits)
        return fits, jax.tree.map(lambda _: True, fits)

    return grouped
