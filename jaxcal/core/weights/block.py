"""Solve a block of resamples of one data set at once. The package's speed comes from here."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.weights import newton
from jaxcal.core.weights.direction import newton_step
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.grouping import in_groups
from jaxcal.core.weights.moments import Moments, moments_of, product_cells
from jaxcal.core.weights.problem import Problem, Status, precision, predictor
from jaxcal.core.weights.solution import Solver

_MOST_SHARED_CELLS = 2**23  # The shared products take n·p²/2 numbers.
_USUAL_PASSES = 5
_MOST_PASSES = 14


def block_solver(
    problem: Problem, distance: Distance, solver: Solver, start: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals (block, 1 + p) and whether each was found.

    `start` is the whole sample's dual, which is close to every resample's.
    """

    fit_one = in_groups(lambda one, dual: solver(one, distance, dual), problem.design.size)

    def solve_one(mass: Array) -> tuple[Array, Array]:
        fit = fit_one(problem._replace(mass=mass), start)
        return fit.dual, fit.status == Status.CONVERGED

    quick = solver is newton.minimise and distance.differentiable
    if not quick or product_cells(problem) > _MOST_SHARED_CELLS:
        return jax.vmap(solve_one)
    moments = moments_of(problem, distance, shared=True)

    def solve_together(masses: Array) -> tuple[Array, Array]:
        duals, found = _quick_newton(problem, moments, masses, start)
        return _finish_stragglers(solve_one, masses, duals, found, ~found & problem.valid)

    return solve_together


class _Block(NamedTuple):
    duals: Array
    steps: Array  # the last step, already included in the duals
    sizes: Array  # its squared length in the Hessian's norm
    passes: Array


def _quick_newton(
    problem: Problem, moments: Moments, masses: Array, start: Array
) -> tuple[Array, Array]:
    """Newton with no line search. The dual is convex, so wherever this settles is the solution."""
    # Each step squares the error, so a step this short leaves nothing for another pass to find.
    settled = 10 * precision(start.dtype)

    def one_pass(block: _Block) -> _Block:
        gradients, hessians = jax.lax.cond(
            block.passes == 0,
            # All begin at one point, which needs one row of exponentials and not a block of them.
            lambda: moments(masses, start, predictor(problem, start)),
            lambda: moments(
                masses, block.duals, predictor(problem._replace(mass=masses), block.duals)
            ),
        )
        steps = jax.vmap(newton_step, (0, 0, 0, None))(
            hessians, gradients, block.duals, problem.tolerance
        )
        slopes = gradients * steps
        if problem.tolerance is not None:
            slopes += problem.tolerance * (jnp.abs(block.duals + steps) - jnp.abs(block.duals))
        sizes = jnp.abs(slopes.sum(axis=1))
        # A step that made things worse, or crossed a pole, is half taken back.
        better = (sizes < 2 * block.sizes) | (sizes <= settled)
        steps = jnp.where(better[:, None], steps, block.steps / 2)
        duals = block.duals + jnp.where(better[:, None], steps, -steps)
        return _Block(duals, steps, jnp.where(better, sizes, block.sizes), block.passes + 1)

    def worthwhile(block: _Block) -> Array:
        # A pass over the whole block costs more than solving its last few one by one.
        few = len(masses) // 64 + (block.passes >= _USUAL_PASSES)
        return (jnp.sum(block.sizes > settled) > few) & (block.passes < _MOST_PASSES)

    duals = jnp.broadcast_to(start, (len(masses), len(start)))
    unknown = jnp.full(len(masses), jnp.inf, start.dtype)
    last = jax.lax.while_loop(
        worthwhile, one_pass, _Block(duals, jnp.zeros_like(duals), unknown, jnp.int32(0))
    )
    return last.duals, last.sizes <= settled


def _finish_stragglers(
    solve_one: Callable[[Array], tuple[Array, Array]],
    masses: Array,
    duals: Array,
    found: Array,
    waiting: Array,
) -> tuple[Array, Array]:
    """Give the hard resamples to the safeguarded solver, so that they do not hold up the rest."""

    def solve_next(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        duals, found, waiting = state
        index = jnp.argmax(waiting)
        dual, solved = solve_one(masses[index])
        return duals.at[index].set(dual), found.at[index].set(solved), waiting.at[index].set(False)

    return jax.lax.while_loop(lambda state: state[2].any(), solve_next, (duals, found, waiting))[:2]
