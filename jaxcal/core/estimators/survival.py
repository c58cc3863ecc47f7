"""Weighted time-to-event effects: the Cox log hazard ratio and the restricted mean."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Values = TypeVar("Values", Array, np.ndarray)

_MOST_COX_STEPS = 25  # At one unit a step, a log hazard ratio this large is an infinite one.


class Timeline(NamedTuple):
    """Rows from the latest time to the earliest, so that a running sum is a risk set."""

    order: Array
    time: Array
    event: Array
    arm: Array
    first_tied: Array  # the position of the first row with the same time
    after_tied: Array  # and of the one after the last


def arrange(time: Array, event: Array, arm: Array) -> Timeline:
    """Sort once, for all resamples. Among ties, censored rows are at risk for longest."""
    order = jnp.lexsort((event, -time))
    falling = -time[order]
    first, after = (jnp.searchsorted(falling, falling, side=side) for side in ("left", "right"))
    return Timeline(order, time[order], event[order], arm[order], first, after)


def log_hazard_ratio(timeline: Timeline, weights: Array, counts: Array) -> tuple[Array, Array]:
    """Arm 1 against arm 0 with Efron's ties, and the information. Infinite if there is no maximum.

    `weights` are row totals. `counts` say how many patients share each, for the number of ties.
    Differentiable once in the weights, which gives the robust variance of R's `coxph`.
    """
    weights = weights[timeline.order]
    deaths = jnp.where(weights != 0, jax.lax.stop_gradient(counts)[timeline.order], 0)
    deaths = _running((deaths * timeline.event).astype(jnp.int32))

    # Efron's formula has a term for each event. A resample has no more events than there are rows.
    slot = jnp.arange(len(weights), dtype=jnp.int32)
    row = jnp.cumsum(jnp.zeros_like(slot).at[deaths[1:]].add(1, mode="drop"), dtype=jnp.int32)
    used, row = slot < deaths[-1], jnp.minimum(row, len(weights) - 1)
    first, after = timeline.first_tied[row], timeline.after_tied[row]
    ties = jnp.maximum(deaths[after] - deaths[first], 1).astype(weights.dtype)
    gone = (slot - deaths[first]) / ties

    def at_risk_and_dying(member: Array) -> tuple[Array, Array]:
        events = _running(weights * member * timeline.event)
        dying = jnp.where(used, events[after] - events[first], 0)
        return jnp.where(used, _running(weights * member)[after] - gone * dying, 1), dying / ties

    treated, treated_dying = at_risk_and_dying(timeline.arm)
    control, control_dying = at_risk_and_dying(1 - timeline.arm)
    terms = (treated, control, treated_dying, control_dying)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        score, information = _score(state[0], *jax.lax.stop_gradient(terms))
        step = jnp.clip(score / information, -1, 1)
        return state[0] + step, jnp.abs(step), state[2] + 1

    small = float(jnp.finfo(weights.dtype).eps) ** 0.5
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
    treated, control = treated / (treated + control), control / (treated + control)
    score = jnp.sum(treated_dying * control - control_dying * treated)
    return score, jnp.sum((treated_dying + control_dying) * treated * control)


def restricted_mean(timeline: Timeline, weights: Array, horizon: Array) -> Array:
    """The area under the weighted Kaplan-Meier curve, up to the horizon."""
    weights = weights[timeline.order]
    at_risk, curve = product_limit(weights, weights * timeline.event)
    return jnp.where(at_risk[-1] > 0, area_under(timeline.time, curve, horizon), jnp.nan)


def product_limit(leaving: Values, dying: Values) -> tuple[Values, Values]:
    """The weight at risk and Kaplan and Meier's curve, both from the latest time to the earliest.

    Taking tied events one after another gives the same product as taking them together, so an
    entry may be a row or a distinct time. NumPy arrays stay in NumPy, and so compile nothing.
    """
    library = leaving.__array_namespace__()
    at_risk = library.cumsum(leaving)
    surviving = 1 - dying / library.where(at_risk == 0, 1, at_risk)
    logs = library.log(library.maximum(surviving, library.finfo(leaving.dtype).eps))
    return at_risk, library.exp(library.cumsum(logs[::-1])[::-1])


def area_under(time: Values, curve: Values, horizon: Values | float) -> Values:
    """Of a survival curve given from the latest time to the earliest, from 0 to the horizon."""
    library = curve.__array_namespace__()
    time = library.minimum(time, horizon)
    return time[-1] + library.sum(curve * -library.diff(time, prepend=horizon))


def _running(values: Array) -> Array:
    return jnp.pad(jnp.cumsum(values, dtype=values.dtype), (1, 0))
