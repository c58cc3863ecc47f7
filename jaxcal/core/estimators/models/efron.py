"""Efron's approximation for tied times, as sums over a timeline."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.survival import Timeline


class Slots(NamedTuple):
    """One slot for each event. The k-th of d tied events sees k / d of their weight gone.

    A resample has no more events than there are rows, so there are n slots, not all of them used.
    """

    deaths: Array  # (1 + n,) the events among the timeline's first so many rows
    used: Array
    first: Array  # the position of the first row at the slot's time
    after: Array  # and of the one after the last
    ties: Array
    gone: Array

    def dying(self, timeline: Timeline, values: Array) -> Array:
        """Each slot's equal share of the sum of (..., n) values over its time's events."""
        sums = _running(values * timeline.event)
        return jnp.where(self.used, sums[..., self.after] - sums[..., self.first], 0) / self.ties

    def at_risk(self, timeline: Timeline, values: Array) -> Array:
        """The sum of (..., n) values over each slot's risk set."""
        leaving = self.gone * self.ties * self.dying(timeline, values)
        return _running(values)[..., self.after] - leaving

    def so_far(self, timeline: Timeline, values: Array) -> Array:
        """For each row, the sum of the slots' values at its time and before."""
        remaining = jnp.pad(jax.lax.cumsum(values, reverse=True), (0, 1))
        return remaining[self.deaths[timeline.first_tied]]

    def exposure(self, timeline: Timeline, values: Array) -> Array:
        """As `so_far`, but an event is only partly at risk in the slots of its own time."""
        sums = _running(values * self.gone)
        own = sums[self.deaths[timeline.after_tied]] - sums[self.deaths[timeline.first_tied]]
        return self.so_far(timeline, values) - timeline.event * own


def efron_slots(timeline: Timeline, weights: Array, counts: Array) -> Slots:
    """`weights` are in the timeline's order, and `counts` in the data's."""
    deaths = jnp.where(weights != 0, jax.lax.stop_gradient(counts)[timeline.order], 0)
    deaths = _running((deaths * timeline.event).astype(jnp.int32))
    slot = jnp.arange(len(weights), dtype=jnp.int32)
    row = jnp.cumsum(jnp.zeros_like(slot).at[deaths[1:]].add(1, mode="drop"), dtype=jnp.int32)
    row = jnp.minimum(row, len(weights) - 1)
    first, after = timeline.first_tied[row], timeline.after_tied[row]
    ties = jnp.maximum(deaths[after] - deaths[first], 1).astype(weights.dtype)
    return Slots(deaths, slot < deaths[-1], first, after, ties, (slot - deaths[first]) / ties)


def _running(values: Array) -> Array:
    sums = jnp.cumsum(values, axis=-1, dtype=values.dtype)
    return jnp.pad(sums, [(0, 0)] * (values.ndim - 1) + [(1, 0)])
