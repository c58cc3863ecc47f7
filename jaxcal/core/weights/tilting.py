"""A quick way to one problem's entropy weights: BFGS on log Σ mass exp(λ·(x − target)).

A pass costs n·p where Newton's costs n·p². It reports only success, at the safeguarded solver's
own precision, and leaves every other verdict to that solver.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.exponential import exp
from jaxcal.core.kernels.linear import generalised_inverse, gram, product
from jaxcal.core.weights.problem import acceptable, precision, target_rounding

_MOST_HELD_CELLS = 2**19  # Fresh memory for a larger centred copy costs more than the search.
_SLICE_CELLS = 2**14
_FEWEST_SAMPLED_ROWS = 2048

_MOST_TRANSPOSED_COLUMNS = 8


class _Rows(NamedTuple):
    """Some rows' covariates less the target, whichever way round they lie."""

    z: Array
    axis: int  # along which the rows run
    mass: Array

    def weights(self, slopes: Array) -> Array:
        return self.mass * exp(product(slopes, self.z) if self.axis else product(self.z, slopes))

    def sums(self, weights: Array) -> Array:
        return product(self.z, weights) if self.axis else product(weights, self.z)


_Part = Callable[[_Rows], tuple[Array, Array]]  # gives a value for each row, and sums over them


class Tilt(NamedTuple):
    weights: Array
    dual: Array  # (1 + p,) in the columns' own units
    passes: Array
    found: Array


class _Search(NamedTuple):
    slopes: Array
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian, as far as it is known
    length: Array  # of the next step, as a share of the full one
    passes: Array


def tilt(columns: Array, target: Array | None, mass: Array) -> Tilt:
    """`columns` is (p, n), and standardised already if there is no `target`. `mass` sums to 1."""
    size, dtype = len(columns), columns.dtype
    zeros, one = jnp.zeros(size, dtype), jnp.ones((), dtype)
    over_rows = _row_reader(columns, target, mass)
    spread = jnp.ones(size, dtype) if target is None else over_rows(_spread)[1]
    rounding = 0 if target is None else target_rounding(target)
    varies = ~(spread <= rounding)
    allowed = jnp.where(varies, precision(dtype) * spread, jnp.inf)
    # No feasible problem's value falls below the log of its smallest mass.
    floor = jnp.log(jnp.min(jnp.where(mass > 0, mass, 1))) - 1

    def advance(search: _Search) -> _Search:
        step = -search.length * jnp.sum(search.inverse * search.gradient, axis=1)
        sums = over_rows(partial(_weigh, search.slopes + step))[1]
        value, gradient = jnp.log(sums[0]), sums[1:] / sums[0]
        better = value <= search.value + precision(dtype)
        inverse = _updated(search.inverse, step, gradient - search.gradient)
        moved = _Search(search.slopes + step, value, gradient, inverse, one, search.passes + 1)
        stayed = search._replace(length=search.length / 4, passes=search.passes + 1)
        return jax.tree.map(partial(jnp.where, better), moved, stayed)

    def found(search: _Search) -> Array:
        return jnp.all(jnp.abs(search.gradient) <= allowed) & jnp.isfinite(search.value)

    def searching(search: _Search) -> Array:
        hopeful = (search.value > floor) & (search.length > 1e-3) & (search.passes < 40 + size // 4)
        return hopeful & ~found(search)

    inverse = generalised_inverse(_sampled_covariance(columns, target, mass), varies)
    first = _Search(zeros, one * jnp.inf, zeros, inverse, one, jnp.int32(0))
    last = jax.lax.while_loop(searching, advance, first)
    # The weights need a pass of their own, so the next step's digits come free.
    slopes = last.slopes - jnp.sum(last.inverse * last.gradient, axis=1)
    weights, sums = over_rows(partial(_weigh, slopes))
    balanced = jnp.all(
        jnp.abs(sums[1:] / sums[0]) <= allowed * acceptable(dtype) / precision(dtype)
    )
    dual = jnp.append(-jnp.log(sums[0]), slopes)
    sound = found(last) & balanced & jnp.all(jnp.isfinite(spread))
    return Tilt(weights * (1 / sums[0]), dual, last.passes + 1, sound)


def _spread(rows: _Rows) -> tuple[Array, Array]:
    return rows.mass, rows._replace(z=jnp.abs(rows.z)).sums(rows.mass)


def _weigh(slopes: Array, rows: _Rows) -> tuple[Array, Array]:
    weights = rows.weights(slopes)
    return weights, jnp.append(weights.sum(), rows.sums(weights))


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    bend, moved = jnp.sum(step * change), jnp.sum(inverse * change, axis=1)
    half = (step * (1 + jnp.sum(change * moved) / bend) / 2 - moved) / bend
    return jnp.where(bend > 0, inverse + half * step[:, None] + step * half[:, None], inverse)


def _sampled_covariance(columns: Array, target: Array | None, mass: Array) -> Array:
    """The first Hessian need not be exact, so evenly spaced rows stand for all."""
    size, rows = columns.shape
    stride = max(rows // max(_FEWEST_SAMPLED_ROWS, 16 * size, rows // 32), 1)
    z = columns[:, ::stride] - (0 if target is None else target[:, None])
    shares = mass[::stride] / mass[::stride].sum()
    return gram(z - product(z, shares)[:, None], shares)


def _row_reader(
    columns: Array, target: Array | None, mass: Array
) -> Callable[[_Part], tuple[Array, Array]]:
    """A function that applies a part to all the rows, in slices if they are too many to hold."""
    size, rows = columns.shape
    if target is None:
        return lambda part: part(_Rows(columns, 1, mass))
    if columns.size <= _MOST_HELD_CELLS:
        z = columns.T - target
        held = _Rows(z.T, 1, mass) if size <= _MOST_TRANSPOSED_COLUMNS else _Rows(z, 0, mass)
        return lambda part: part(held)
    width = min(max(_SLICE_CELLS // size, 64), rows)
    by_row = columns.T

    def over_rows(part: _Part) -> tuple[Array, Array]:
        def part_at(start: Array | int, own_mass: Array) -> tuple[Array, Array]:
            return part(
                _Rows(jax.lax.dynamic_slice_in_dim(by_row, start, width) - target, 0, own_mass)
            )

        def add_slice(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            start = index * width
            values, sums = part_at(start, jax.lax.dynamic_slice_in_dim(mass, start, width))
            return jax.lax.dynamic_update_slice_in_dim(state[0], values, start, 0), state[1] + sums

        # The last slice overlaps the one before, whose rows it must not count again.
        whole, start = (rows - 1) // width, rows - width
        values, sums = part_at(start, mass[start:].at[: whole * width - start].set(0))
        return jax.lax.fori_loop(0, whole, add_slice, (jnp.pad(values, (start, 0)), sums))

    return over_rows
