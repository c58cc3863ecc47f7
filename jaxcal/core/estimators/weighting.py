"""The weighting estimator: the measure under calibration weights."""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation, Weighted
from jaxcal.core.estimators.effects import shares_a_model
from jaxcal.core.weights.block import block_solver
from jaxcal.core.weights.implicit import curvature_at, solved_dual, weights_at
from jaxcal.core.weights.problem import Problem, Status, standardise
from jaxcal.core.weights.solution import fit_problem


class Weighting(Estimation[Array]):
    """Its solution is the dual."""

    @cached_property
    def problem(self) -> Problem:
        return self.problem_for(self.sample.target)

    @cached_property
    def solved(self) -> tuple[Array, Array]:
        fit = fit_problem(self.problem, self.plan.distance, self.plan.minimise)
        return fit.dual, fit.status

    def block_solver(self) -> Callable[[Array], tuple[Array, Array]]:
        problem = self.problem._replace(valid=self.status == Status.CONVERGED)
        solve = block_solver(problem, self.plan.distance, self.plan.minimise, self.solved[0])
        return lambda counts: solve(self.mass(counts))

    def effect_at(self, counts: Array, solution: Array, target: Array) -> Array:
        problem = self.problem if target is self.sample.target else self.problem_for(target)
        problem = problem._replace(mass=self.mass(counts))
        dual = solved_dual(problem, self.plan.distance, solution)
        weights = weights_at(problem, self.plan.distance, dual)
        return self.measure(self.rescaled(weights, counts, dual), counts)

    @cached_property
    def weighted(self) -> Weighted:
        problem, distance, dual = self.problem, self.plan.distance, self.solved[0]
        weights = weights_at(problem, distance, dual)
        case_weights = self.rescaled(weights, self.counts, dual)
        slopes = jax.grad(self.measure)(case_weights, self.counts) * case_weights.sum()
        curvature = curvature_at(problem, distance, dual)
        return Weighted(weights, case_weights, slopes, problem, dual, curvature)

    def problem_for(self, target: Array) -> Problem:
        sample, mass = self.sample, self.mass(self.counts)
        return standardise(sample.x, target, mass, sample.tolerance, self.plan.distance)

    def rescaled(self, weights: Array, counts: Array, dual: Array) -> Array:
        """The weights' total matters only beside a comparator's patients in one Cox model."""
        if not shares_a_model(self.plan.measure, self.sample):
            return weights
        if self.plan.weight_total == "ess":
            return weights / jnp.sum(weights**2 / jnp.where(counts > 0, counts, 1))
        return (
            weights * counts.sum() * (jnp.exp(-dual[0]) if self.plan.weight_total == "raw" else 1)
        )
