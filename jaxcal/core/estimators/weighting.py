"""An estimate as a function of the row counts. Variances and resamples all come from this."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.effects import Effect, shares_a_model, trial_effect
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.implicit import curvature_at, solved_dual, weights_at
from jaxcal.core.weights.problem import Fit, Problem, standardise
from jaxcal.core.weights.solution import Solver, choose_solver, fit_problem


@dataclass(frozen=True, eq=False)
class Estimator:
    """One plan applied to one sample, inside a trace. Each part is built when first wanted."""

    plan: Plan
    sample: Sample

    @cached_property
    def counts(self) -> Array:
        counts = self.sample.counts
        return jnp.ones_like(self.sample.outcome) if counts is None else counts

    @cached_property
    def solver(self) -> Solver:
        return choose_solver(self.plan.solver, self.plan.distance)

    @cached_property
    def effect(self) -> Effect:
        return trial_effect(self.plan.measure, self.sample)

    @cached_property
    def problem(self) -> Problem:
        return self._problem_for(self.sample.target)

    @cached_property
    def fit(self) -> Fit:
        return fit_problem(self.problem, self.plan.distance, self.solver)

    @cached_property
    def weights(self) -> Array:
        """Summing to 1."""
        return weights_at(self.problem, self.plan.distance, self.fit.dual)

    @cached_property
    def ess(self) -> Array:
        return 1 / jnp.sum(self.weights**2)

    @cached_property
    def curvature(self) -> Array:
        return curvature_at(self.problem, self.plan.distance, self.fit.dual)

    @cached_property
    def case_weights(self) -> Array:
        """The weights as the effect receives them."""
        return self._rescaled(self.weights, self.counts, self.fit.dual)

    @cached_property
    def influence(self) -> Array:
        """The estimate's derivative in each row's count, the weights' response included."""
        return self.counts * jax.grad(self.estimate)(self.counts, self.fit.dual)

    @cached_property
    def pseudo_outcome(self) -> Array:
        """The effect's derivative in each weight: y less its mean, when the effect is a mean."""
        slopes = jax.grad(self.effect)(self.case_weights, self.counts)
        return slopes * self.case_weights.sum()

    @cached_property
    def target_variance(self) -> Array:
        """What the sampling error of the target's means adds, to first order."""
        x, size = self.sample.x, self.sample.target_size
        if size is None:
            return jnp.zeros((), x.dtype)
        slopes = jax.grad(
            lambda target: self._estimate(self._problem_for(target), self.counts, self.fit.dual)
        )(self.sample.target)
        change = product(x - product(self.weights, x), slopes)
        return jnp.maximum(product(self.weights, change**2), 0) / size

    def mass(self, counts: Array) -> Array:
        base = self.sample.base_weights
        mass = counts if base is None else counts * base
        return mass * (1 / mass.sum(axis=-1, keepdims=True))

    def estimate(self, counts: Array, dual: Array) -> Array:
        """The trial's effect in the resample `counts`, which `dual` solves."""
        return self._estimate(self.problem._replace(mass=self.mass(counts)), counts, dual)

    def _estimate(self, problem: Problem, counts: Array, dual: Array) -> Array:
        dual = solved_dual(problem, self.plan.distance, dual)
        weights = weights_at(problem, self.plan.distance, dual)
        return self.effect(self._rescaled(weights, counts, dual), counts)

    def _rescaled(self, weights: Array, counts: Array, dual: Array) -> Array:
        if not shares_a_model(self.plan.measure, self.sample):
            return weights
        if self.plan.weight_total == "ess":
            return weights / jnp.sum(weights**2 / jnp.where(counts > 0, counts, 1))
        return (
            weights * counts.sum() * (jnp.exp(-dual[0]) if self.plan.weight_total == "raw" else 1)
        )

    def _problem_for(self, target: Array) -> Problem:
        x, tolerance, arm = self.sample.x, self.sample.tolerance, self.sample.arm
        mass = self.mass(self.counts)
        if self.plan.method == "regression" and arm is not None:
            # A linear model for each arm is quadratic calibration within each arm.
            x = jnp.hstack([(x - target) * member[:, None] for member in (arm, 1 - arm)])
            target = jnp.zeros(x.shape[1], x.dtype)
            if tolerance is not None:
                share = product(mass, arm)
                tolerance = jnp.append(tolerance * share, tolerance * (1 - share))
        return standardise(x, target, mass, tolerance, self.plan.distance)
