"""Which estimator a plan stands for."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.custom import Estimator, evaluate
from jaxcal.core.estimators.outcome_models import (
    DoublyRobust,
    GComputation,
    SimulatedTreatmentComparison,
)
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.problems import pose_weighting
from jaxcal.core.estimators.reweighting import Reweighting
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.weights.problem import Status

_MODELS: dict[str, type[Estimation]] = {
    "stc": SimulatedTreatmentComparison,
    "g-computation": GComputation,
    "doubly-robust": DoublyRobust,
}


def apply_plan(plan: Plan, sample: Sample) -> Estimation:
    if isinstance(plan.method, Estimator):
        return Custom(plan, sample)
    if isinstance(plan.method, str) and plan.method in _MODELS:
        return _MODELS[plan.method](plan, sample)
    if plan.reweights:
        return Reweighting(plan, sample)
    return pose_weighting(plan, sample)


class Custom(Estimation[None]):
    """A user's function does its own solving."""

    def solve(self) -> tuple[None, Array]:
        return None, jnp.int32(Status.CONVERGED.value)

    def block_solver(self) -> Callable[[Array], tuple[None, Array]]:
        return lambda counts: (None, jnp.ones(len(counts), bool))

    def effect_at(self, counts: Array, solution: None, target: Array) -> Array:
        assert isinstance(self.plan.method, Estimator)
        return evaluate(self.plan.method, self.sample._replace(target=target), counts)
