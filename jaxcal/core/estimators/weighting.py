"""The weighting estimator: the measure under calibration weights."""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.contract import Estimation, Resampler, Weighted
from jaxcal.core.estimators.effects import shares_a_model
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.block import block_solver, block_weigher, is_quick
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.implicit import curvature_at, solved_dual, weights_at
from jaxcal.core.weights.problem import Problem, Status, standardise
from jaxcal.core.weights.solution import fit_problem
from jaxcal.core.weights.steps import whiten

_MOST_DIRECTIONS = 20
_ERROR = 6e-6  # in standard errors: a bound that leaves room for a resample's own slopes


class Weighting(Estimation[Array]):
    """Its solution is the dual."""

    @cached_property
    def distance(self) -> Distance:
        return self.plan.distance

    @cached_property
    def problem(self) -> Problem:
        return self.problem_for(self.sample.target)

    def solve(self) -> tuple[Array, Array]:
        fit = fit_problem(self.problem, self.plan.distance, self.plan.minimise)
        return fit.dual, fit.status

    def block_solver(self) -> Callable[[Array], tuple[Array, Array]]:
        solve = block_solver(self._if_solved, self.distance, self.plan.minimise, self.solved[0])
        return lambda counts: solve(self._masses(counts))

    def resampler(self, with_variances: bool) -> Resampler:
        """Stop short of exact weights, and take out what the imbalance adds.

        By the whole sample's regression that is known to first order, so what is left is the
        product of a small imbalance and the error of the regression's slopes.
        """
        problem, distance, start = self._if_solved, self.distance, self.solved[0]
        quick = problem.tolerance is None and is_quick(problem, distance, self.plan.minimise)
        # Near a ratio's pole, float32 leaves too much for steps that have no Hessian.
        if with_variances or not quick or distance.interior:
            return super().resampler(with_variances)
        white = whiten(problem, distance, start)
        design = white.problem.design
        slopes = (
            product(design, self.weighted.curvature * self.weighted.pseudo_outcome) / white.bend
        )
        accuracy = self._accuracy(design, product(slopes, design))
        weigh = block_weigher(problem, distance, start, white, accuracy)

        def estimate(counts: Array, weights: Array, dual: Array) -> Array:
            return self.measure(self.rescaled(weights, counts, dual), counts)

        def resample(counts: Array) -> tuple[Array, None]:
            duals, found, weights, imbalances = weigh(self._masses(counts))
            values = jax.vmap(estimate)(counts, weights, duals) - product(imbalances, slopes)
            return jnp.where(found, values, jnp.nan), None

        return resample

    def _accuracy(self, design: Array, fitted: Array) -> Array:
        """The imbalance that a resample may keep, in a whitened design."""
        weights, outcome = self.weighted.weights, self.weighted.pseudo_outcome
        # How far a resample's slopes stray, in the effect's standard errors: by the residuals,
        # and by each arm's share of the weight.
        variances = (weights * (outcome - fitted)) ** 2
        straying = product(design**2, variances).sum() + product(weights**2, fitted**2)
        # Errors along many directions mostly cancel, so further ones count only by their excess.
        counted = min(len(design), _MOST_DIRECTIONS) * variances.sum()
        straying = counted + jnp.maximum(straying - len(design) * variances.sum(), 0)
        return _ERROR * jnp.sqrt(jnp.fmin(variances.sum() / straying, 1))

    @property
    def _if_solved(self) -> Problem:
        return self.problem._replace(valid=self.status == Status.CONVERGED)

    def _masses(self, counts: Array) -> Array:
        """Every resample is of the sample's size, so only base weights change the total."""
        if self.sample.base_weights is None:
            return counts * (1 / self.counts.sum())
        return self.mass(counts)

    def effect_at(self, counts: Array, solution: Array, target: Array) -> Array:
        problem = self.problem if target is self.sample.target else self.problem_for(target)
        problem = problem._replace(mass=self.mass(counts))
        dual = solved_dual(problem, self.distance, solution)
        weights = weights_at(problem, self.distance, dual)
        return self.measure(self.rescaled(weights, counts, dual), counts)

    @cached_property
    def weighted(self) -> Weighted:
        at = (self.problem, self.distance, self.solved[0])
        return self.weighted_by(weights_at(*at), curvature_at(*at))

    def weighted_by(self, weights: Array, curvature: Array) -> Weighted:
        dual = self.solved[0]
        case_weights = self.rescaled(weights, self.counts, dual)
        effect, slopes = jax.value_and_grad(self.measure)(case_weights, self.counts)
        slopes *= case_weights.sum()
        return Weighted(weights, case_weights, effect, slopes, self.problem, dual, curvature)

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
