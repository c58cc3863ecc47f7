"""Solve a block of resamples of one data set: quickly where that works, and safely where not."""

from collections.abc import Callable
from functools import partial

import jax
from jax import Array

from jaxcal.core.weights import newton
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.grouping import in_groups, where_waiting
from jaxcal.core.weights.problem import Problem, Status
from jaxcal.core.weights.quick import quick_search, uses_hessians
from jaxcal.core.weights.solution import Solver

ACCURACY = 1e-9


def block_solver(
    problem: Problem,
    distance: Distance,
    solver: Solver,
    start: Array,
    accuracy: Array | float = ACCURACY,
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals (block, 1 + p) and whether each was found.

    `start` is the whole sample's dual, which is close to every resample's. `accuracy` is the
    imbalance that may be left, in standard deviations under the whole sample's weights.
    """

    def solve_one(shared: tuple[Problem, Array], mass: Array) -> tuple[Array, Array]:
        fit = solver(shared[0]._replace(mass=mass), distance, shared[1])
        return fit.dual, fit.status == Status.CONVERGED

    if not _is_quick(problem, distance, solver):
        return jax.vmap(partial(in_groups(solve_one, problem.design.size), (problem, start)))
    search = quick_search(problem, distance, start, accuracy)
    finish = where_waiting(solve_one)

    def solve(masses: Array) -> tuple[Array, Array]:
        duals, found = search(masses)
        return finish((problem, start), masses, (duals, found), ~found & problem.valid)

    return solve


def takes_secant_steps(problem: Problem, distance: Distance, solver: Solver) -> bool:
    """If so, each digit of accuracy costs a pass or more. Otherwise it costs next to nothing."""
    return _is_quick(problem, distance, solver) and not uses_hessians(problem, distance)


def _is_quick(problem: Problem, distance: Distance, solver: Solver) -> bool:
    smooth = problem.tolerance is None or uses_hessians(problem, distance)
    return solver is newton.minimise and distance.differentiable and smooth
