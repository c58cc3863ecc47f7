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

from jaxcal.core.kernels.linear import block_sums, product
from jaxcal.core.weights.distances import ENTROPY, Distance
from jaxcal.core.weights.moments import product_cells
from jaxcal.core.weights.problem import Problem, precision
from jaxcal.core.weights.steps import (
    Block,
    Move,
    Rule,
    Whitened,
    keeping_total,
    lasso_rule,
    newton_rule,
    secant_rule,
    whiten,
)

_MOST_NEWTON_COLUMNS = 11  # With more, a Hessian for each resample costs more than it saves.
_MOST_SHARED_CELLS = 2**23  # The products that Hessians are made from take n·p²/2 numbers.
_MOST_SETBACKS = 3
_LEAST_SLOPE = 1e-8  # Float32 can round a smaller one to 0, which would look infinitely flat.


class Weighed(NamedTuple):
    """For each resample of a block."""

    duals: Array
    found: Array
    weights: Array
    imbalances: Array  # what those leave, in whitened coordinates


def uses_hessians(problem: Problem, distance: Distance) -> bool:
    # Secant steps cope with neither a penalty's kinks nor a ratio's pole.
    rough = problem.tolerance is not None or distance.interior
    few = len(problem.design) <= _MOST_NEWTON_COLUMNS
    return (few or rough) and product_cells(problem) <= _MOST_SHARED_CELLS


def exact_search(
    problem: Problem, distance: Distance, start: Array
) -> Callable[[Array], tuple[Array, Array]]:
    """A function from masses (block, n) to duals, and whether each was found."""
    if problem.tolerance is not None:  # The penalty holds only in the problem's own coordinates.
        rule = lasso_rule(problem, distance)

        def search_unrotated(masses: Array) -> tuple[Array, Array]:
            block = _search(rule, masses, _begin(start, len(masses), problem.valid))
            return block.positions, block.last.within(rule.accuracy)

        return search_unrotated

    white = whiten(problem, distance, start)
    accuracy = jnp.asarray(10 * precision(start.dtype))
    if not uses_hessians(problem, distance):
        weigh = weighing_search(white, distance, accuracy)
        return lambda masses: weigh(masses)[:2]
    approach = _approach(white, distance, jnp.sqrt(accuracy))
    last_rule = newton_rule(white, distance, start.dtype, accuracy)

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
    rule = secant_rule(white, distance, dtype, accuracy)

    def search(masses: Array) -> Weighed:
        block = approach(masses)
        if uses_hessians(white.problem, distance):
            block = _for_secant_steps(block, accuracy)
        # Far from the whole sample's weights, an effect's slopes are far from its own too.
        strayed = jnp.maximum(jnp.sum((block.positions - white.origin) ** 2, axis=1), 1)
        last = block.last._replace(flatness=block.last.flatness * strayed)
        block = block._replace(last=last, weights=jnp.zeros_like(masses))
        block = _search(rule, masses, _unverified(block))
        duals, last = product(block.positions, white.rotation), block.last
        assert block.weights is not None
        return Weighed(duals, last.within(accuracy), block.weights, last.gradients)

    return search


def _approach(white: Whitened, distance: Distance, accuracy: Array) -> Callable[[Array], Block]:
    """As near as float32 can come."""
    single, newton = jnp.dtype(jnp.float32), uses_hessians(white.problem, distance)
    if newton:
        rule = newton_rule(white, distance, single, accuracy)
    else:
        rule = secant_rule(white, distance, single, 0.7 * accuracy)
    design = white.problem.design
    first_sums = block_sums((design * distance.ratio(product(white.origin, design))).astype(single))

    def search(masses: Array) -> Block:
        block = _begin(white.origin.astype(single), len(masses), white.problem.valid)
        if newton and distance is ENTROPY:
            # The whole sample's Hessian does as well for one step, which then needs no exponential.
            sums = first_sums(masses.astype(single))
            gradients = sums / sums[:, :1] - white.goal.astype(single)
            steps = keeping_total(-gradients * ~white.redundant, gradients, sums[:, 0])
            block = block._replace(
                positions=block.positions + steps, last=block.last._replace(steps=steps)
            )
        block = _search(rule, masses.astype(single), block)
        positions, last = jax.tree.map(lambda one: one.astype(masses.dtype), block[:2])
        return block._replace(positions=positions, last=last)

    return search


def _for_secant_steps(block: Block, accuracy: Array) -> Block:
    """After Newton's. What they could not settle, these would not."""
    last = block.last
    lengths, slopes = (jnp.sum(one[:, 1:] ** 2, axis=1) for one in last[:2])
    flatness = jnp.sqrt(jnp.fmax(lengths / jnp.maximum(slopes, _LEAST_SLOPE**2), 1))
    setbacks = jnp.where(last.within(accuracy), block.setbacks, _MOST_SETBACKS)
    last = last._replace(steps=jnp.zeros_like(last.steps), flatness=flatness)
    return block._replace(last=last, setbacks=setbacks)


def _unverified(block: Block) -> Block:
    last = block.last._replace(errors=jnp.full_like(block.last.errors, jnp.inf))
    return block._replace(last=last, passes=jnp.int32(0))


def _begin(origin: Array, width: int, valid: Array) -> Block:
    positions, ones = jnp.broadcast_to(origin, (width, len(origin))), jnp.ones(width, origin.dtype)
    last = Move(jnp.zeros_like(positions), jnp.zeros_like(positions), ones * jnp.inf, ones)
    setbacks = jnp.full(width, jnp.where(valid, 0, _MOST_SETBACKS), jnp.int32)
    return Block(positions, last, setbacks, jnp.int32(0))


def _search(rule: Rule, masses: Array, block: Block) -> Block:
    def one_pass(block: Block) -> Block:
        (move, weights), last = rule.propose(masses, block), block.last
        better = (move.errors < rule.growth * last.errors) | move.within(rule.accuracy)
        # A step that made things worse, or crossed a pole, is half taken back.
        halved = last._replace(steps=last.steps / 2)
        move = jax.tree.map(lambda new, old: jax.vmap(jnp.where)(better, new, old), move, halved)
        positions = block.positions + jnp.where(better[:, None], move.steps, -move.steps)
        weights = None if block.weights is None else weights
        return Block(positions, move, block.setbacks + ~better, block.passes + 1, weights)

    def worthwhile(block: Block) -> Array:
        hopeful = ~block.last.within(rule.accuracy, rule.rounding) & (
            block.setbacks < _MOST_SETBACKS
        )
        # A pass over the whole block costs more than solving its last few apart.
        return (hopeful.sum() > len(masses) // 128) & (block.passes < rule.most_passes)

    return jax.lax.while_loop(worthwhile, one_pass, block)
