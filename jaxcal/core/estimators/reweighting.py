"""Calibration weights with a second stage: divided by the chance of the arm, or trimmed."""

import math
from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation, Weighted
from jaxcal.core.estimators.effects import share_of_arm
from jaxcal.core.estimators.models.families import Logistic
from jaxcal.core.estimators.models.fitting import standard_scales
from jaxcal.core.estimators.problems import pose_weighting
from jaxcal.core.estimators.weighting import Weighting
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.implicit import solved_dual, weights_at
from jaxcal.core.weights.problem import Status, binding
from jaxcal.core.weights.residuals import regress


class Reweighting(Estimation[Array]):
    """Its solution is the dual, followed by the treatment model's coefficients if there is one."""

    @cached_property
    def first(self) -> Weighting:
        return pose_weighting(self.plan, self.sample)

    def solve(self) -> tuple[Array, Array]:
        dual, status = self.first.solved
        if not self.plan.two_stage:
            return dual, status
        coefficients, found = self._treatment.fit(self.counts, self.counts)
        status = jnp.where(found | (status != Status.CONVERGED), status, Status.NOT_CONVERGED.value)
        return jnp.append(dual, coefficients), status

    def block_solver(self) -> Callable[[Array], tuple[Array, Array]]:
        solve_duals = self.first.block_solver()
        if not self.plan.two_stage:
            return solve_duals
        model, start = self._treatment, self._split(self.solved[0])[1]

        def solve(counts: Array) -> tuple[Array, Array]:
            duals, weighted = solve_duals(counts)
            coefficients, fitted = jax.vmap(lambda one: model.fit(one, one, start))(counts)
            return jnp.hstack([duals, coefficients]), weighted & fitted

        return solve

    def effect_at(self, counts: Array, solution: Array, target: Array) -> Array:
        weights = self.weights_under(counts, solution, target)
        return self.measure(self.first.rescaled(weights, counts, solution), counts)

    def weights_under(self, counts: Array, solution: Array, target: Array) -> Array:
        """(n,) summing to 1."""
        first, distance = self.first, self.plan.distance
        dual, coefficients = self._split(solution)
        problem = first.problem if target is self.sample.target else first.problem_for(target)
        problem = problem._replace(mass=self.mass(counts))
        weights = weights_at(problem, distance, solved_dual(problem, distance, dual))
        if self.plan.two_stage:
            model = self._treatment
            predictor = product(model.attach(coefficients, counts, counts), model.design)
            weights /= model.mean((2 * model.outcome - 1) * predictor)
        if self.plan.trim is not None:
            each = weights * counts.sum() / jnp.where(counts > 0, counts, 1)
            cap = upper_quantile(*jax.lax.stop_gradient((each, counts)), self.plan.trim)
            weights = counts * jnp.where(each > cap, cap, each)
        return weights / weights.sum()

    @cached_property
    def weighted(self) -> Weighted:
        weights = self.weights_under(self.counts, self.solved[0], self.sample.target)
        return self.first.weighted_by(weights, self.first.weighted.curvature)

    @cached_property
    def leverage(self) -> Array:
        first = self.first.weighted
        used = binding(first.problem, first.dual)
        _, leverage = regress(first.problem, first.curvature, first.weights, used)
        weights = self.weighted.weights
        return 1 - (1 - leverage) * (1 - share_of_arm(weights, self.sample.arm) + weights)

    def _split(self, solution: Array) -> tuple[Array, Array]:
        size = len(self.first.problem.design)
        return solution[:size], solution[size:]

    @cached_property
    def _treatment(self) -> Logistic:
        covariates, shares = self.sample.covariates, self.counts / self.counts.sum()
        z = (covariates - product(shares, covariates)) / standard_scales(covariates, shares)
        assert self.sample.arm is not None
        return Logistic(jnp.pad(z.T, ((1, 0), (0, 0)), constant_values=1), shares, self.sample.arm)


def upper_quantile(values: Array, counts: Array, probability: float) -> Array:
    """R's type 7, with each value repeated by its count. The counts sum to at most their number."""
    wanted = min(math.ceil((1 - probability) * len(values)) + 2, len(values))
    # XLA selects quickly only in float32, which can confuse none but values that all but agree.
    _, rows = jax.lax.top_k(jnp.where(counts > 0, values, -jnp.inf).astype(jnp.float32), wanted)
    falling, passed = values[rows], jnp.cumsum(counts[rows])
    place = (counts.sum() - 1) * (1 - probability)
    above, below = (
        falling[jnp.sum(passed <= rank)] for rank in (jnp.floor(place), jnp.ceil(place))
    )
    return above + (place - jnp.floor(place)) * (below - above)
