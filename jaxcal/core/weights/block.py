"""Solve a block of resamples of one data set: quickly where that works, and safely where not."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.weights import newton
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.grouping import in_groups, where_waiting
from jaxcal.core.weights.implicit import weights_at
from jaxcal.core.weights.problem import Problem, Status
from jaxcal.core.weights.quick import (
    Weighed,
    exact_search,
    uses_hessians,
    weighing_search,
)
from jaxcal.core.weights.solution import Solver
from jaxcal.core.weights.steps import Whitened


def block_solver(
    problem: Problem, distance: Distance, solver: Solver, start: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals (block, 1 + p) and whether each was found.

    `start` is the whole sample's dual, which is close to every resample's.
    """
    solve_one = partial(_solve_one, distance, solver)
    if not is_quick(problem, distance, solver):
        return jax.vmap(partial(in_groups(solve_one, problem.design.size), (problem, start)))
    search, finish = exact_search(problem, distance, start), where_waiting(solve_one)

    def solve(masses: Array) -> tuple[Array, Array]:
        duals, found = search(masses)
        return finish((problem, start), masses, (duals, found), ~found & problem.valid)

    return solve


def block_weigher(
    problem: Problem, distance: Distance, start: Array, white: Whitened, accuracy: Array
) -> Callable[[Array], Weighed]:
    """As `block_solver`, for a quick problem with no tolerance whose weights need not be exact.

    `accuracy` is the imbalance that may be left, in the whole sample's standard deviations.
    """

    def weigh_one(shared: tuple[Problem, Array], mass: Array) -> Weighed:
        dual, found = _solve_one(distance, newton.minimise, shared, mass)
        weights = weights_at(shared[0]._replace(mass=mass), distance, dual)
        return Weighed(dual, found, weights, jnp.zeros_like(dual))

    search, finish = weighing_search(white, distance, accuracy), where_waiting(weigh_one)

    def weigh(masses: Array) -> Weighed:
        block = search(masses)
        return finish((problem, start), masses, block, ~block.found & problem.valid)

    return weigh


def is_quick(problem: Problem, distance: Distance, solver: Solver) -> bool:
    smooth = problem.tolerance is None or uses_hessians(problem, distance)
    return solver is newton.minimise and distance.differentiable and smooth


def _solve_one(
    distance: Distance, solver: Solver, shared: tuple[Problem, Array], mass: Array
) -> tuple[Array, Array]:
    fit = solver(shared[0]._replace(mass=mass), distance, shared[1])
    return fit.dual, fit.status == Status.CONVERGED
