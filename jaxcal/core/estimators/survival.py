"""Weighted time-to-event effects: the Cox log hazard ratio and the restricted mean."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcal.core.kernels.linear import product, running_sums, total

Values = TypeVar("Values", Array, np.ndarray)

_MOST_COX_STEPS = 25  # At one unit a step, a log hazard ratio this large is an infinite one.


class Timeline(NamedTuple):
    """Rows from the latest time to the earliest, so that a running sum is a risk set."""

    order: Array
    time: Array
    event: Array
    arm: Array
    first_tied: Array  # the position of the first row with the same time
    first_event: Array  # for an event, of the first such event
    after_tied: Array  # and of the row after the last


def arrange(time: Array, event: Array, arm: Array) -> Timeline:
    """Sort once, for all resamples. Among ties, censored rows are at risk for longest."""
    order, rows = jnp.lexsort((event, -time)), jnp.arange(len(time), dtype=jnp.int32)
    time, event, arm = (_take(values, order) for values in (time, event, arm))
    changes = jnp.pad(time[1:] != time[:-1], 1, constant_values=True)
    first = jax.lax.cummax(jnp.where(changes[:-1], rows, 0))
    first_event = jax.lax.cummax(jnp.where(event == 0, rows + 1, changes[:-1] * rows))
    after = jax.lax.cummin(jnp.where(changes[1:], rows + 1, len(rows)), reverse=True)
    return Timeline(order, time, event, arm, first, first_event, after)


class Slots(NamedTuple):
    """Efron's approximation: a slot for each event. The k-th of d tied sees k / d of them gone.

    A resample has no more events than there are rows, so there are n slots, not all of them used.
    """

    deaths: Array  # the events up to and including each row of the timeline
    used: Array
    first: Array  # the position of the first event at the slot's time
    after: Array  # and of the row after the last
    ties: Array
    gone: Array

    def at_risk_and_dying(self, values: Array) -> tuple[Array, Array]:
        """Of (..., n) values: the sum over each slot's risk set, and its share of its time's
        events' sum.
        """
        sums = running_sums(values)
        at_risk = _take(sums, self.after - 1)
        dying = jnp.where(self.used, at_risk - _before(sums, self.first), 0)
        return at_risk - self.gone * dying, dying / self.ties

    def so_far(self, timeline: Timeline, values: Array) -> Array:
        """For each row, the sum of the slots' values at its time and before."""
        later = _before(self.deaths, timeline.first_tied)
        return _before(running_sums(values[::-1]), len(values) - later)

    def exposure(self, timeline: Timeline, values: Array) -> Array:
        """As `so_far`, but an event is only partly at risk in the slots of its own time."""
        sums = _before(running_sums(values * self.gone), self.deaths)
        own = _before(sums, timeline.after_tied) - _before(sums, timeline.first_tied)
        return self.so_far(timeline, values) - timeline.event * own


def efron_slots(timeline: Timeline, weights: Array, counts: Array) -> Slots:
    """`weights` are in the timeline's order, and `counts` in the data's."""
    rows, whole = len(weights), jnp.float32 if len(weights) < 2**24 else jnp.float64
    deaths = jnp.where(weights != 0, _in_order(timeline, jax.lax.stop_gradient(counts)), 0)
    deaths = running_sums((deaths * timeline.event).astype(whole)).astype(jnp.int32)
    ends = jnp.zeros(rows, whole).at[deaths].add(1, mode="drop", wrap_negative_indices=False)
    row = jnp.minimum(running_sums(ends).astype(jnp.int32), rows - 1)
    first, after = _take(timeline.first_event, row), _take(timeline.after_tied, row)
    slot, earlier = jnp.arange(rows, dtype=jnp.int32), _before(deaths, first)
    ties = jnp.maximum(_take(deaths, after - 1) - earlier, 1).astype(weights.dtype)
    return Slots(deaths, slot < deaths[-1], first, after, ties, (slot - earlier) / ties)


@jax.jit  # An analysis wants several, and so traces only one.
def log_hazard_ratio(timeline: Timeline, weights: Array, counts: Array) -> tuple[Array, Array]:
    """Arm 1 against arm 0 with Efron's ties, and the information. Infinite if there is no maximum.

    `weights` are row totals. `counts` say how many patients share each, for the number of ties.
    Differentiable once in the weights, which gives the robust variance of R's `coxph`.
    """
    weights = _in_order(timeline, weights)
    slots = efron_slots(timeline, weights, counts)

    def at_risk_and_dying(member: Array) -> tuple[Array, Array]:
        # Rounding must not give events to an arm that has none.
        has_events = product(jnp.abs(weights), member * timeline.event) > 0
        at_risk, dying = slots.at_risk_and_dying(weights * member)
        return jnp.where(slots.used, at_risk, 1), dying * has_events

    treated, treated_dying = at_risk_and_dying(timeline.arm)
    control, control_dying = at_risk_and_dying(1 - timeline.arm)
    terms = (treated, control, treated_dying, control_dying)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        score, information = _score(state[0], *jax.lax.stop_gradient(terms))
        step = jnp.clip(score / information, -1, 1)
        return state[0] + step, jnp.abs(step), state[2] + 1

    # Each step squares the error, and one more follows the loop.
    small = float(jnp.finfo(weights.dtype).eps) ** 0.33
    zero = jnp.zeros((), weights.dtype)
    root, last_step, _ = jax.lax.while_loop(
        lambda state: (state[1] > small) & (state[2] < _MOST_COX_STEPS),
        improve,
        (zero, zero + 1, jnp.int32(0)),
    )
    score, information = _score(root, *terms)
    root += score / jax.lax.stop_gradient(information)
    return jnp.where(last_step <= small, root, jnp.sign(root) * jnp.inf), information


def _score(
    log_ratio: Array, treated: Array, control: Array, treated_dying: Array, control_dying: Array
) -> tuple[Array, Array]:
    treated = treated * jnp.exp(log_ratio)
    share = 1 / (treated + control)
    score = (treated_dying * control - control_dying * treated) * share
    information = (treated_dying + control_dying) * (treated * share) * (control * share)
    return total(score), total(information)


def restricted_mean(timeline: Timeline, weights: Array, horizon: Array) -> Array:
    """The area under the weighted Kaplan-Meier curve, up to the horizon."""
    weights = _in_order(timeline, weights)
    at_risk, curve = product_limit(weights, weights * timeline.event)
    return jnp.where(at_risk[-1] > 0, area_under(timeline.time, curve, horizon), jnp.nan)


def product_limit(leaving: Values, dying: Values) -> tuple[Values, Values]:
    """The weight at risk and Kaplan and Meier's curve, both from the latest time to the earliest.

    Taking tied events one after another gives the same product as taking them together, so an
    entry may be a row or a distinct time. NumPy arrays stay in NumPy, and so compile nothing.
    """
    library = leaving.__array_namespace__()
    at_risk = _accumulated(leaving)
    surviving = 1 - dying / library.where(at_risk == 0, 1, at_risk)
    logs = library.log(library.maximum(surviving, library.finfo(leaving.dtype).eps))
    return at_risk, library.exp(_accumulated(logs[::-1])[::-1])


def area_under(time: Values, curve: Values, horizon: Values | float) -> Values:
    """Of a survival curve given from the latest time to the earliest, from 0 to the horizon."""
    library = curve.__array_namespace__()
    time = library.minimum(time, horizon)
    return time[-1] + library.sum(curve * -library.diff(time, prepend=horizon))


def _accumulated(values: Values) -> Values:
    return np.cumsum(values) if isinstance(values, np.ndarray) else running_sums(values)


def _in_order(timeline: Timeline, values: Array) -> Array:
    # Under `vmap`, positions that all resamples share would make XLA transpose the block.
    return _take(values, timeline.order + 0 * (values[0] > 0))


def _before(sums: Array, positions: Array) -> Array:
    """From running sums, the sum of all that precedes each position."""
    return jnp.where(positions > 0, _take(sums, jnp.maximum(positions - 1, 0)), 0)


def _take(values: Array, positions: Array) -> Array:
    """`values[..., positions]`, without the checks that cost more than the reading."""
    return values.at[..., positions.astype(jnp.int32)].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )
