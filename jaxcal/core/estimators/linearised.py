"""Weighting in two steps, so that all methods can share the program of the second.

No closed-form interval looks past the first derivative of the weights. Once they are found, each
row's tangent to the distance can therefore stand in for the distance itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Weighted
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.problems import pose_weighting
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.estimators.weighting import Weighting
from jaxcal.core.kernels.compiling import make_room
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.implicit import curvature_at, weights_at
from jaxcal.core.weights.problem import Problem, predictor


class Found(NamedTuple):
    """All that is left of the method."""

    dual: Array
    status: Array
    weights: Array
    curvature: Array
    tolerance: Array  # as in `Problem`, but zeros for exact balance


def can_linearise(plan: Plan) -> bool:
    plain = plan.is_weighted_effect and not plan.reweights and plan.method != "unadjusted"
    return plain and "likelihood-ratio" not in plan.intervals


def for_finding(plan: Plan, sample: Sample) -> tuple[Plan, Sample]:
    """Without what the weights do not depend on, so that all measures share a program."""
    arm = sample.arm if plan.by_arm or plan.method == "regression" else None
    kept = Plan(plan.method, plan.solver, plan.bounds, intervals=(), by_arm=plan.by_arm)
    return kept, Sample(*sample[:6], arm=arm)


def for_any_method(plan: Plan, sample: Sample) -> tuple[Plan, Sample]:
    method = "regression" if plan.method == "regression" and sample.arm is not None else "entropy"
    plan = replace(plan, method=method, solver="newton", bounds=None)
    return plan, sample._replace(tolerance=None)


def find(plan: Plan, sample: Sample) -> Found:
    make_room()
    weighting = pose_weighting(plan, sample)
    problem, (dual, status) = weighting.problem, weighting.solved
    return Found(
        dual,
        status,
        weights_at(problem, plan.distance, dual),
        curvature_at(problem, plan.distance, dual),
        jnp.zeros_like(dual) if problem.tolerance is None else problem.tolerance,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Linearised(Weighting):
    """Right at the whole sample's counts, and to first order near them. It cannot resample."""

    found: Found

    def solve(self) -> tuple[Array, Array]:
        return self.found.dual, self.found.status

    def problem_for(self, target: Array) -> Problem:
        problem = pose_weighting(self.plan, self.sample).problem_for(target)
        return problem._replace(tolerance=self.found.tolerance)

    @cached_property
    def distance(self) -> Distance:
        found, mass = self.found, jnp.where(self.base_mass > 0, self.base_mass, 1)
        origin = jax.lax.stop_gradient(predictor(self.problem, found.dual))
        return Distance(
            "tangent", lambda eta: (found.weights + found.curvature * (eta - origin)) / mass
        )

    @cached_property
    def weighted(self) -> Weighted:
        return self.weighted_by(self.found.weights, self.found.curvature)
