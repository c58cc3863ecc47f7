"""One pass over the rows: the dual's gradient and Hessian at a point."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcal.core.kernels.linear import block_sums, product
from jaxcal.core.weights.distances import Distance, curvature_line, ratio_and_slope
from jaxcal.core.weights.problem import Problem, hessian, unit

# (mass, dual, its η) -> (gradient, Hessian)
Moments = Callable[[Array, Array, Array], tuple[Array, Array]]


def product_cells(problem: Problem) -> int:
    """How many numbers the shared products take."""
    size, rows = problem.design.shape
    return size * (size + 1) // 2 * rows


def moments_of(problem: Problem, distance: Distance, shared: bool) -> Moments:
    """If `shared`, the columns' products are formed once, and one matrix product serves a block.

    Otherwise it serves one problem, of any size.
    """
    design, tilt = problem.design, curvature_line(distance)
    if shared:
        left, right = np.triu_indices(len(design))
        place = np.zeros((len(design), len(design)), np.int32)
        place[left, right] = place[right, left] = np.arange(len(left))
        sum_products = _sums(design[left] * design[right])
    sum_design = _sums(design)

    def moments(mass: Array, dual: Array, eta: Array) -> tuple[Array, Array]:
        ratio, slope = ratio_and_slope(distance, eta)
        curvature = mass * slope
        second = sum_products(curvature)[..., place] if shared else hessian(problem, curvature)
        if tilt is None:
            first = sum_design(mass * ratio)
        elif tilt:
            first = second[..., 0] + tilt * jnp.sum(second * dual[..., None, :], axis=-1)
        else:
            first = second[..., 0]
        return first - unit(problem), second

    return moments


def _sums(columns: Array) -> Callable[[Array], Array]:
    of_block = block_sums(columns)
    return lambda weights: product(columns, weights) if weights.ndim == 1 else of_block(weights)
