"""The unguarded search through a block of resamples. The package's speed comes from here.

Whitened by the whole sample's Hessian, every resample's own is near the identity, so float32 can
do most of the work whatever the covariates' scales. The last pass is in full precision and
decides: the dual is convex, so wherever the search settles is the solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.linear import block_sums, product, solve_each, whitening
from jaxcal.core.weights.direction import newton_step
from jaxcal.core.weights.distances import ENTROPY, Distance
from jaxcal.core.weights.implicit import curvature_at
from jaxcal.core.weights.moments import moments_of, product_cells
from jaxcal.core.weights.problem import Problem, hessian, precision, predictor, unit

_MOST_NEWTON_COLUMNS = 11  # With more, a Hessian for each resample costs more than it saves.
_MOST_SHARED_CELLS = 2**23  # The products that Hessians are made from take n·p²/2 numbers.
_MOST_SETBACKS = 3


class _Move(NamedTuple):
    """What a pass finds, for each resample."""

    steps: Array
    gradients: Array
    errors: Array  # the distance left to the solution, were the Hessian the identity
    flatness: Array  # what that is to be multiplied by

    def within(self, accuracy: Array, rounding: float = 0) -> Array:
        return (self.errors * self.flatness <= accuracy) | (self.errors <= rounding)


class _Block(NamedTuple):
    positions: Array
    last: _Move  # Its steps are already included in the positions.
    setbacks: Array
    passes: Array


class _Rule(NamedTuple):
    propose: Callable[[Array, _Block], _Move]  # from the masses and the block
    accuracy: Array
    rounding: float  # the error below which no progress can be expected
    growth: float  # of the error, beyond which a step is a setback
    most_passes: int


def uses_hessians(problem: Problem, distance: Distance) -> bool:
    # Secant steps cope with neither a penalty's kinks nor a ratio's pole.
    rough = problem.tolerance is not None or distance.interior
    few = len(problem.design) <= _MOST_NEWTON_COLUMNS
    return (few or rough) and product_cells(problem) <= _MOST_SHARED_CELLS


class Whitened(NamedTuple):
    problem: Problem  # Its first row is still ones, but the means to be met are `rotation[:, 0]`.
    rotation: Array  # takes the design to the whitened one
    matrix: Array  # the Hessian before that, over `bend`
    bend: Array  # the total curvature: the whitened Hessian is this times the identity


def whiten(problem: Problem, distance: Distance, dual: Array) -> Whitened:
    matrix = hessian(problem, curvature_at(problem, distance, dual))
    bend, matrix = matrix[0, 0], matrix / matrix[0, 0]
    rotation = whitening(matrix)
    white = problem._replace(design=product(rotation, problem.design))
    return Whitened(white, rotation, matrix, bend)


def quick_search(
    problem: Problem, distance: Distance, start: Array, accuracy: Array | float
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals, and whether each is within `accuracy`."""
    accuracy = jnp.maximum(accuracy, 10 * precision(start.dtype))
    if problem.tolerance is not None:  # The penalty holds only in the problem's own coordinates.
        rule = _lasso_rule(problem, distance)

        def search_unrotated(masses: Array) -> tuple[Array, Array]:
            block = _search(rule, masses, _begin(start, len(masses), problem.valid))
            return block.positions, block.last.within(rule.accuracy)

        return search_unrotated

    white, rotation, matrix, bend = whiten(problem, distance, start)
    origin, goal = product(rotation, product(matrix, start)), rotation[:, 0]
    single = white._replace(design=white.design.astype(jnp.float32))
    redundant = jnp.sum(product(rotation, matrix) * rotation, axis=1) < 0.5
    if uses_hessians(problem, distance):
        first = _newton_rule(single, distance, goal, redundant, jnp.sqrt(accuracy))
        second = _newton_rule(white, distance, goal, redundant, accuracy)
    else:
        pace = ~redundant / bend
        first = _secant_rule(single, distance, goal, pace, 0.7 * accuracy)
        second = _secant_rule(white, distance, goal, pace, accuracy)

    def search(masses: Array) -> tuple[Array, Array]:
        block = _begin(origin.astype(jnp.float32), len(masses), problem.valid)
        block = _search(first, masses.astype(jnp.float32), block)
        positions, last = jax.tree.map(lambda one: one.astype(start.dtype), block[:2])
        last = last._replace(errors=jnp.full_like(last.errors, jnp.inf))
        block = _search(second, masses, _Block(positions, last, block.setbacks, jnp.int32(0)))
        return product(block.positions, rotation), block.last.within(accuracy)

    return search


def _begin(origin: Array, width: int, valid: Array) -> _Block:
    positions, ones = jnp.broadcast_to(origin, (width, len(origin))), jnp.ones(width, origin.dtype)
    last = _Move(jnp.zeros_like(positions), jnp.zeros_like(positions), ones * jnp.inf, ones)
    setbacks = jnp.full(width, jnp.where(valid, 0, _MOST_SETBACKS), jnp.int32)
    return _Block(positions, last, setbacks, jnp.int32(0))


def _search(rule: _Rule, masses: Array, block: _Block) -> _Block:
    def one_pass(block: _Block) -> _Block:
        move, last = rule.propose(masses, block), block.last
        better = (move.errors < rule.growth * last.errors) | move.within(rule.accuracy)
        # A step that made things worse, or crossed a pole, is half taken back.
        halved = last._replace(steps=last.steps / 2)
        move = jax.tree.map(lambda new, old: jax.vmap(jnp.where)(better, new, old), move, halved)
        positions = block.positions + jnp.where(better[:, None], move.steps, -move.steps)
        return _Block(positions, move, block.setbacks + ~better, block.passes + 1)

    def worthwhile(block: _Block) -> Array:
        hopeful = ~block.last.within(rule.accuracy, rule.rounding) & (
            block.setbacks < _MOST_SETBACKS
        )
        # A pass over the whole block costs more than solving its last few apart.
        return (hopeful.sum() > len(masses) // 128) & (block.passes < rule.most_passes)

    return jax.lax.while_loop(worthwhile, one_pass, block)


def _newton_rule(
    white: Problem, distance: Distance, goal: Array, redundant: Array, accuracy: Array
) -> _Rule:
    dtype = white.design.dtype
    moments = moments_of(white, distance, shared=True)
    shift = unit(white) - goal.astype(dtype)
    ridge = jnp.diag(jnp.where(redundant, 1, 1e-7)).astype(dtype)

    def propose(masses: Array, block: _Block) -> _Move:
        eta = _predictors(white, distance, masses, block.positions)
        gradients, hessians = moments(masses, block.positions, eta)
        gradients += shift
        steps = -solve_each(hessians + ridge, gradients)
        # Each step squares the error, in the Hessian's norm or the plain one.
        errors = jnp.sum(jnp.maximum(jnp.abs(gradients * steps), steps**2), axis=1)
        return block.last._replace(steps=steps, gradients=gradients, errors=errors)

    return _Rule(propose, accuracy, rounding=0, growth=2, most_passes=12)


def _lasso_rule(problem: Problem, distance: Distance) -> _Rule:
    moments, tolerance = moments_of(problem, distance, shared=True), problem.tolerance
    assert tolerance is not None

    def propose(masses: Array, block: _Block) -> _Move:
        duals = block.positions
        eta = _predictors(problem, distance, masses, duals)
        gradients, hessians = moments(masses, duals, eta)
        steps = jax.vmap(newton_step, (0, 0, 0, None))(hessians, gradients, duals, tolerance)
        slopes = gradients * steps + tolerance * (jnp.abs(duals + steps) - jnp.abs(duals))
        return block.last._replace(steps=steps, errors=jnp.abs(slopes.sum(axis=1)))

    # Across a kink a step does not square the error, so this asks for all that there is.
    accuracy = jnp.asarray(10 * precision(problem.design.dtype))
    return _Rule(propose, accuracy, rounding=0, growth=2, most_passes=14)


def _secant_rule(
    white: Problem, distance: Distance, goal: Array, pace: Array, accuracy: Array
) -> _Rule:
    """BFGS that remembers one step: two products of n·p a pass, and no Hessian.

    `pace` is the diagonal of its first guess at the inverse Hessian.
    """
    dtype = white.design.dtype
    pace = pace.astype(dtype)
    rounding = float(jnp.finfo(dtype).eps) * (1 + len(goal) ** 0.5 / 5)

    def propose(masses: Array, block: _Block) -> _Move:
        eta, last = _predictors(white, distance, masses, block.positions), block.last
        gradients = block_sums(masses * distance.ratio(eta), white.design) - goal.astype(dtype)
        change = gradients - last.gradients
        bends = _inner(last.steps, change)
        inverse = jnp.where(bends > 0, 1 / bends, 0)
        along = inverse * _inner(last.steps, gradients)
        # Halfway from the first guess to the last step's curvature took the fewest passes.
        scale = jnp.where(bends > 0, jnp.sqrt(bends / _inner(change, change) / pace[0]), 1)
        rest = (gradients - along * change) * scale * pace
        steps = last.steps * (inverse * _inner(change, rest) - along) - rest
        flatness = jnp.maximum(last.flatness, (inverse * _inner(last.steps, last.steps))[:, 0])
        # The total's own rounding is the largest, and moves an effect the least.
        move = _Move(
            steps, gradients, jnp.linalg.norm(gradients.at[:, 0].divide(3), axis=1), flatness
        )
        # A step may lead uphill, so none follows the deciding pass.
        return move._replace(steps=jnp.where(move.within(accuracy, rounding)[:, None], 0, steps))

    return _Rule(propose, accuracy, rounding, growth=10, most_passes=100)


def _predictors(problem: Problem, distance: Distance, masses: Array, positions: Array) -> Array:
    if distance is ENTROPY:  # Its ratio stays finite, so absent rows need no mask.
        return product(positions, problem.design)
    return predictor(problem._replace(mass=masses), positions)


def _inner(left: Array, right: Array) -> Array:
    return jnp.sum(left * right, axis=1, keepdims=True)
