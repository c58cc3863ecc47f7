"""Weighting estimators that pose another problem: one for each arm, or none at all."""

import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.estimators.weighting import Weighting
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.problem import Problem, standardise


class WithinArms(Weighting):
    """Each arm is matched to the target on its own.

    With quadratic weights that is `regression`: each arm's least-squares prediction at the target.
    """

    def problem_for(self, target: Array) -> Problem:
        x, tolerance, arm = self.sample.x, self.sample.tolerance, self.sample.arm
        assert arm is not None
        mass, distance = self.base_mass, self.plan.distance
        members = (arm, 1 - arm)
        columns = [(x - target) * member[:, None] for member in members]
        allowed = []
        if tolerance is not None or distance.default_tolerance:
            for member in members:
                share = product(mass, member)
                own = self._default_tolerance(mass * member / share)
                allowed.append(share * (own if tolerance is None else tolerance))
        if self.plan.by_arm:
            # Each arm keeps its share of the weight, so that bounds hold within it.
            columns.append((arm - product(mass, arm))[:, None])
            allowed += [jnp.zeros(1, x.dtype)] if allowed else []
        x, tolerance = jnp.hstack(columns), jnp.concatenate(allowed) if allowed else None
        return standardise(x, jnp.zeros(x.shape[1], x.dtype), mass, tolerance, distance)

    def _default_tolerance(self, shares: Array) -> Array:
        centred = self.sample.x - product(shares, self.sample.x)
        return self.plan.distance.default_tolerance * jnp.sqrt(product(shares, centred**2))


class Unadjusted(Weighting):
    """Nothing is matched, so the weights are the base weights."""

    def problem_for(self, target: Array) -> Problem:
        nothing = jnp.zeros_like(self.sample.outcome)[:, None]
        return standardise(nothing, nothing[0], self.base_mass, None, self.plan.distance)

    @property
    def weights(self) -> None:
        return None


def pose_weighting(plan: Plan, sample: Sample) -> Weighting:
    if plan.method == "unadjusted":
        return Unadjusted(plan, sample)
    apart = sample.arm is not None and (plan.by_arm or plan.method == "regression")
    return (WithinArms if apart else Weighting)(plan, sample)
