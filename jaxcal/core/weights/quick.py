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
_EXACT = 1e-9  # in standard deviations under the whole sample's weights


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
    weights: Array | None = None  # of the last pass, if they are wanted


class _Rule(NamedTuple):
    propose: Callable[[Array, _Block], tuple[_Move, Array | None]]  # masses to a move, and weights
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
    problem: Problem  # Its first row is still ones.
    rotation: Array  # takes the design to the whitened one
    origin: Array  # the whole sample's dual, in these coordinates
    bend: Array  # the total curvature: the whitened Hessian is this times the identity
    redundant: Array

    @property
    def goal(self) -> Array:
        """The means to be met."""
        return self.rotation[:, 0]

    def rounded_to(self, dtype: jnp.dtype) -> tuple[Problem, Array]:
        design = self.problem.design.astype(dtype)
        return self.problem._replace(design=design), self.goal.astype(dtype)


class Weighed(NamedTuple):
    """For each resample of a block."""

    duals: Array
    found: Array
    weights: Array
    imbalances: Array  # what those leave, in whitened coordinates


def whiten(problem: Problem, distance: Distance, dual: Array) -> Whitened:
    matrix = hessian(problem, curvature_at(problem, distance, dual))
    bend, matrix = matrix[0, 0], matrix / matrix[0, 0]
    rotation = whitening(matrix)
    rotated = product(rotation, matrix)
    white = problem._replace(design=product(rotation, problem.design))
    redundant = jnp.sum(rotated * rotation, axis=1) < 0.5
    return Whitened(white, rotation, product(rotated, dual), bend, redundant)


def exact_search(
    problem: Problem, distance: Distance, start: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals, and whether each was found."""
    if problem.tolerance is not None:  # The penalty holds only in the problem's own coordinates.
        rule = _lasso_rule(problem, distance)

        def search_unrotated(masses: Array) -> tuple[Array, Array]:
            block = _search(rule, masses, _begin(start, len(masses), problem.valid))
            return block.positions, block.last.within(rule.accuracy)

        return search_unrotated

    white = whiten(problem, distance, start)
    accuracy = jnp.asarray(max(_EXACT, 10 * precision(start.dtype)))
    if not uses_hessians(problem, distance):
        weigh = weighing_search(white, distance, accuracy)
        return lambda masses: weigh(masses)[:2]
    approach = _approach(white, distance, jnp.sqrt(accuracy))
    last_rule = _newton_rule(white, distance, start.dtype, accuracy)

    def search(masses: Array) -> tuple[Array, Array]:
        block = _search(last_rule, masses, _unverified(approach(masses)))
        return product(block.positions, white.rotation), block.last.within(accuracy)

    return search


def weighing_search(
    white: Whitened, distance: Distance, accuracy: Array
) -> Callable[[Array], Weighed]:
    """For exact balance. The pass that decides needs no Hessian, and gives the weights too."""
    dtype = white.origin.dtype
    accuracy = jnp.maximum(accuracy, 10 * precision(dtype))
    approach = _approach(white, distance, accuracy)
    rule = _secant_rule(white, distance, dtype, accuracy)

    def search(masses: Array) -> Weighed:
        block = approach(masses)
        if uses_hessians(white.problem, distance):
            block = _for_secant_steps(block, accuracy)
        block = _search(rule, masses, _unverified(block)._replace(weights=jnp.zeros_like(masses)))
        duals, last = product(block.positions, white.rotation), block.last
        return Weighed(duals, last.within(accuracy), block.weights, last.gradients)

    return search


def _approach(white: Whitened, distance: Distance, accuracy: Array) -> Callable[[Array], _Block]:
    """As near as float32 can come."""
    single, newton = jnp.dtype(jnp.float32), uses_hessians(white.problem, distance)
    if newton:
        rule = _newton_rule(white, distance, single, accuracy)
    else:
        rule = _secant_rule(white, distance, single, 0.7 * accuracy)
    design = white.problem.design
    first_sums = block_sums((design * distance.ratio(product(white.origin, design))).astype(single))

    def search(masses: Array) -> _Block:
        block = _begin(white.origin.astype(single), len(masses), white.problem.valid)
        if newton and distance is ENTROPY:
            # The whole sample's Hessian does as well for one step, which then needs no exponential.
            sums = first_sums(masses.astype(single))
            gradients = sums / sums[:, :1] - white.goal.astype(single)
            steps = _keeping_total(-gradients * ~white.redundant, gradients, sums[:, 0])
            block = block._replace(
                positions=block.positions + steps, last=block.last._replace(steps=steps)
            )
        block = _search(rule, masses.astype(single), block)
        positions, last = jax.tree.map(lambda one: one.astype(masses.dtype), block[:2])
        return block._replace(positions=positions, last=last)

    return search


def _for_secant_steps(block: _Block, accuracy: Array) -> _Block:
    """After Newton's. What they could not settle, these would not."""
    last = block.last
    lengths, slopes = (_inner(one[:, 1:], one[:, 1:])[:, 0] for one in last[:2])
    flatness = jnp.sqrt(jnp.fmax(lengths / slopes, 1))
    setbacks = jnp.where(last.within(accuracy), block.setbacks, _MOST_SETBACKS)
    last = last._replace(steps=jnp.zeros_like(last.steps), flatness=flatness)
    return block._replace(last=last, setbacks=setbacks)


def _unverified(block: _Block) -> _Block:
    last = block.last._replace(errors=jnp.full_like(block.last.errors, jnp.inf))
    return block._replace(last=last, passes=jnp.int32(0))


def _begin(origin: Array, width: int, valid: Array) -> _Block:
    positions, ones = jnp.broadcast_to(origin, (width, len(origin))), jnp.ones(width, origin.dtype)
    last = _Move(jnp.zeros_like(positions), jnp.zeros_like(positions), ones * jnp.inf, ones)
    setbacks = jnp.full(width, jnp.where(valid, 0, _MOST_SETBACKS), jnp.int32)
    return _Block(positions, last, setbacks, jnp.int32(0))


def _search(rule: _Rule, masses: Array, block: _Block) -> _Block:
    def one_pass(block: _Block) -> _Block:
        (move, weights), last = rule.propose(masses, block), block.last
        better = (move.errors < rule.growth * last.errors) | move.within(rule.accuracy)
        # A step that made things worse, or crossed a pole, is half taken back.
        halved = last._replace(steps=last.steps / 2)
        move = jax.tree.map(lambda new, old: jax.vmap(jnp.where)(better, new, old), move, halved)
        positions = block.positions + jnp.where(better[:, None], move.steps, -move.steps)
        weights = None if block.weights is None else weights
        return _Block(positions, move, block.setbacks + ~better, block.passes + 1, weights)

    def worthwhile(block: _Block) -> Array:
        hopeful = ~block.last.within(rule.accuracy, rule.rounding) & (
            block.setbacks < _MOST_SETBACKS
        )
        # A pass over the whole block costs more than solving its last few apart.
        return (hopeful.sum() > len(masses) // 128) & (block.passes < rule.most_passes)

    return jax.lax.while_loop(worthwhile, one_pass, block)


def _newton_rule(white: Whitened, distance: Distance, dtype: jnp.dtype, accuracy: Array) -> _Rule:
    problem, goal = white.rounded_to(dtype)
    moments = moments_of(problem, distance, shared=True)
    ridge = jnp.diag(jnp.where(white.redundant, 1, 1e-7)).astype(dtype)

    def propose(masses: Array, block: _Block) -> tuple[_Move, None]:
        eta = _predictors(problem, distance, masses, block.positions)
        gradients, hessians = moments(masses, block.positions, eta)
        gradients += unit(problem) - goal
        if distance is ENTROPY:
            totals = hessians[:, 0, 0]
            hessians /= totals[:, None, None]
            gradients = hessians[:, 0] - goal
        steps = -solve_each(hessians + ridge, gradients)
        # Each step squares the error, in the Hessian's norm or the plain one.
        errors = jnp.sum(jnp.maximum(jnp.abs(gradients * steps), steps**2), axis=1)
        if distance is ENTROPY:
            steps = _keeping_total(steps, gradients, totals)
        return block.last._replace(steps=steps, gradients=gradients, errors=errors), None

    return _Rule(propose, accuracy, rounding=0, growth=2, most_passes=14)


def _keeping_total(steps: Array, gradients: Array, totals: Array) -> Array:
    """Entropy's steps for weights scaled to sum to 1, with the intercept that keeps them so.

    That is Newton's method on the log of the total, which is all but quadratic: it saves a pass.
    """
    intercept = _inner(steps, gradients) / 2 - jnp.log(totals)[:, None]
    return steps + jnp.where(jnp.arange(steps.shape[1]) == 0, intercept, 0)


def _lasso_rule(problem: Problem, distance: Distance) -> _Rule:
    moments, tolerance = moments_of(problem, distance, shared=True), problem.tolerance
    assert tolerance is not None

    def propose(masses: Array, block: _Block) -> tuple[_Move, None]:
        duals = block.positions
        eta = _predictors(problem, distance, masses, duals)
        gradients, hessians = moments(masses, duals, eta)
        steps = jax.vmap(newton_step, (0, 0, 0, None))(hessians, gradients, duals, tolerance)
        slopes = gradients * steps + tolerance * (jnp.abs(duals + steps) - jnp.abs(duals))
        return block.last._replace(steps=steps, errors=jnp.abs(slopes.sum(axis=1))), None

    # Across a kink a step does not square the error, so this asks for all that there is.
    accuracy = jnp.asarray(10 * precision(problem.design.dtype))
    return _Rule(propose, accuracy, rounding=0, growth=2, most_passes=14)


def _secant_rule(white: Whitened, distance: Distance, dtype: jnp.dtype, accuracy: Array) -> _Rule:
    """BFGS that remembers one step: two products of n·p a pass, and no Hessian."""
    problem, goal = white.rounded_to(dtype)
    sums = block_sums(problem.design)
    pace = (~white.redundant / white.bend).astype(dtype)  # a first guess at the inverse Hessian
    rounding = float(jnp.finfo(dtype).eps) * (1 + len(goal) ** 0.5 / 5)

    def propose(masses: Array, block: _Block) -> tuple[_Move, Array]:
        eta, last = _predictors(problem, distance, masses, block.positions), block.last
        weights = masses * distance.ratio(eta)
        gradients = sums(weights) - goal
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
        steps = jnp.where(move.within(accuracy, rounding)[:, None], 0, steps)
        return move._replace(steps=steps), weights

    return _Rule(propose, accuracy, rounding, growth=10, most_passes=100)


def _predictors(problem: Problem, distance: Distance, masses: Array, positions: Array) -> Array:
    if distance is ENTROPY:  # Its ratio stays finite, so absent rows need no mask.
        return product(positions, problem.design)
    return predictor(problem._replace(mass=masses), positions)


def _inner(left: Array, right: Array) -> Array:
    return jnp.sum(left * right, axis=1, keepdims=True)
