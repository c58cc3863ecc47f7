"""When an arm cannot give the measure. An analysis then refuses, and a study counts a failure."""

from enum import IntEnum

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.effects import arm_means, members_of
from jaxcal.core.estimators.sample import ArmSummaries, SurvivalRows

NEGLIGIBLE = 1e-12


class Fault(IntEnum):
    NONE = 0
    NO_WEIGHT = 1
    NEGATIVE_WEIGHTS = 2  # in a Cox model
    IMPOSSIBLE_RATE = 3  # for a ratio, as are the next two
    NO_EVENTS = 4
    ONLY_EVENTS = 5
    PAST_FOLLOW_UP = 6  # the horizon is, and the curve has not reached 0


def find_faults(estimation: Estimation) -> dict[str, Array]:
    """(arms,) each arm's `Fault`, control first: "unadjusted", "adjusted" and "published"."""
    sample, measure = estimation.sample, estimation.plan.measure
    comparator = sample.comparator

    def of_rows(weights: Array, values: Array, event: Array | None, arm: Array | None) -> Array:
        by_arm = weights * members_of(arm, values)
        if event is None:
            faults = _of_rates(measure, arm_means(weights, values, arm))
        else:
            faults = jax.vmap(lambda one: _of_times(measure, one, values, event, sample.horizon))(
                by_arm / weights.sum()
            )
        return jnp.where(
            by_arm.sum(axis=1) <= NEGLIGIBLE / len(values), Fault.NO_WEIGHT.value, faults
        )

    columns = (sample.outcome, sample.event, sample.arm)
    faults = {"unadjusted": of_rows(estimation.base_mass, *columns)}
    if estimation.weighted is not None:
        faults["adjusted"] = of_rows(estimation.weighted.weights, *columns)
    elif sample.event is None and estimation.arm_outcomes is not None:
        faults["adjusted"] = _of_rates(measure, estimation.arm_outcomes)
    if isinstance(comparator, ArmSummaries):
        faults["published"] = _of_rates(measure, comparator.mean)
    elif isinstance(comparator, SurvivalRows):
        time, event, counts, arm = comparator
        faults["published"] = of_rows(counts, time, event, arm)
    return faults


def _of_rates(measure: str, rates: Array) -> Array:
    if measure not in ("RR", "OR"):
        return jnp.zeros(rates.shape, int)
    room = 1 - rates if measure == "OR" else jnp.ones_like(rates)
    return _first(
        (Fault.IMPOSSIBLE_RATE, jnp.minimum(rates, room) < -NEGLIGIBLE),
        (Fault.NO_EVENTS, rates <= NEGLIGIBLE),
        (Fault.ONLY_EVENTS, room <= NEGLIGIBLE),
    )


def _of_times(
    measure: str, weights: Array, time: Array, event: Array, horizon: Array | None
) -> Array:
    found = []
    if measure == "HR":
        found.append((Fault.NEGATIVE_WEIGHTS, weights.min() < 0))
        found.append((Fault.NO_EVENTS, jnp.sum(weights * event) <= NEGLIGIBLE / len(time)))
    if horizon is not None:
        last = jnp.max(jnp.where(weights != 0, time, 0))
        survivors = jnp.any((weights != 0) & (time == last) & (event == 0))
        found.append((Fault.PAST_FOLLOW_UP, (horizon > last) & survivors))
    return _first(*found)


def _first(*found: tuple[Fault, Array]) -> Array:
    faults = jnp.zeros(found[0][1].shape, int)
    for fault, holds in reversed(found):
        faults = jnp.where(holds, fault.value, faults)
    return faults
