"""Estimators that predict the target's outcomes from a model: STC, G-computation, doubly robust.

The model has a main effect for each covariate and, with two arms, the treatment and its product
with each matched covariate.
"""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal import names
from jaxcal.core.estimators.contract import Estimation
from jaxcal.core.estimators.effects import (
    LINKS,
    External,
    arm_means,
    comparator_part,
    contrast,
    members_of,
    shares_a_model,
    trial_effect,
)
from jaxcal.core.estimators.models.cox import Cox, average_survival, expected_rows
from jaxcal.core.estimators.models.families import Linear, Logistic
from jaxcal.core.estimators.models.fitting import standard_scales
from jaxcal.core.estimators.models.population import build_population
from jaxcal.core.estimators.reweighting import Reweighting
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.estimators.survival import area_under, arrange
from jaxcal.core.kernels.exponential import exp
from jaxcal.core.kernels.linear import least_squares, product
from jaxcal.core.weights.problem import Status


class GComputation(Estimation[Array]):
    """Each arm's predictions, averaged over the target population. Its solution is the model's."""

    def solve(self) -> tuple[Array, Array]:
        coefficients, found = self.model.fit(self.base_mass, self.counts)
        points = product(self._designs(self.sample.target), self.population[1])
        known = jax.vmap(self.model.can_predict)(points).all()
        status = jnp.where(found, Status.CONVERGED.value, Status.NOT_CONVERGED.value)
        return coefficients, jnp.where(known, status, Status.INFEASIBLE.value).astype(jnp.int32)

    def block_solver(self) -> Callable[[Array], tuple[Array, Array]]:
        model, start = self.model, self.solved[0]
        return jax.vmap(lambda counts: model.fit(self.mass(counts), counts, start))

    def effect_at(self, counts: Array, solution: Array, target: Array) -> Array:
        measure, model = self.plan.measure, self.model
        coefficients = model.attach(solution, self.mass(counts), counts)
        predicted = self.predict(counts, coefficients, target)
        if not isinstance(model, Cox):
            return contrast(LINKS[measure](predicted))
        if measure == "RMST":
            return contrast(self._areas(predicted))
        expected, weights, repeats = self._expected_trial(counts, predicted)
        return trial_effect(measure, expected)(weights, repeats)

    def predict(self, counts: Array, coefficients: Array, target: Array) -> Array:
        """Each arm's mean (arms,), or its survival along the model's timeline (arms, n)."""
        model, weights = self.model, self.population[1]
        predictors = [product(coefficients, design) for design in self._designs(target)]
        if not isinstance(model, Cox):
            return jnp.stack([product(model.mean(one), weights) for one in predictors])
        hazard = model.hazard(coefficients, self.mass(counts), counts)
        curves = jax.vmap(average_survival, (None, 0, None))
        return curves(hazard, exp(jnp.stack(predictors)), weights)

    @cached_property
    def arm_outcomes(self) -> Array:
        predicted = self.predict(self.counts, self.solved[0], self.sample.target)
        if not isinstance(self.model, Cox):
            return predicted
        return predicted.at[:, self.model.timeline.order].set(predicted)

    @cached_property
    def arm_values(self) -> Array:
        predicted = self.predict(self.counts, self.solved[0], self.sample.target)
        return self._areas(predicted) if isinstance(self.model, Cox) else predicted

    @cached_property
    def comparator(self) -> External:
        if not shares_a_model(self.plan.measure, self.sample):
            return comparator_part(self.plan.measure, self.sample, self.counts, self.counts)
        predicted = self.predict(self.counts, self.solved[0], self.sample.target)
        return comparator_part("HR", *self._expected_trial(self.counts, predicted))

    @cached_property
    def leverage(self) -> Array:
        return self.model.leverage(self.solved[0], self.counts)

    @cached_property
    def model(self) -> Logistic | Cox:
        sample, measure = self.sample, self.plan.measure
        design = self._design(sample.covariates, sample.arm)
        if measure not in names.SURVIVAL_MEASURES:
            return (Linear if measure == "MD" else Logistic)(design, self.base_mass, sample.outcome)
        assert sample.event is not None
        return Cox(design, self.base_mass, arrange(sample.outcome, sample.event, sample.event))

    @cached_property
    def centre(self) -> Array:
        """The covariates' means in the target population. Those not published are the trial's."""
        sample = self.sample
        if sample.population is not None:
            return product(self._given_weights(sample.population), sample.population)
        if sample.covariate_means is not None:
            return sample.covariate_means
        return (
            product(self.base_mass, sample.covariates).at[: len(sample.target)].set(sample.target)
        )

    @cached_property
    def population(self) -> tuple[Array, Array]:
        """Rows of covariates, and weights that sum to 1."""
        sample = self.sample
        if self.plan.measure == "MD":  # A linear prediction's mean is that at the means.
            return self._at_centre()
        if sample.population is not None:
            return sample.population, self._given_weights(sample.population)
        sds = self._scales if sample.covariate_sds is None else sample.covariate_sds
        return build_population(sample.covariates, self.base_mass, self.centre, sds)

    def _areas(self, curves: Array) -> Array:
        assert isinstance(self.model, Cox) and self.sample.horizon is not None
        areas = jax.vmap(area_under, (None, 0, None))
        return areas(self.model.timeline.time, curves, self.sample.horizon)

    def _at_centre(self) -> tuple[Array, Array]:
        return self.centre[None], jnp.ones(1, self.centre.dtype)

    def _given_weights(self, rows: Array) -> Array:
        weights = self.sample.population_weights
        weights = jnp.ones(len(rows), rows.dtype) if weights is None else weights
        return weights / weights.sum()

    @cached_property
    def _scales(self) -> Array:
        return standard_scales(self.sample.covariates, self.base_mass)

    def _design(self, covariates: Array, arm: Array | int | None) -> Array:
        z = ((covariates - self.centre) / self._scales).T
        design = jnp.pad(z, ((1, 0), (0, 0)), constant_values=1)
        if arm is None:
            return design
        return jnp.vstack([design, arm * design[: 1 + self.sample.effect_modifiers.shape[1]]])

    def _designs(self, target: Array) -> Array:
        """(arms, k, m) the population under each arm."""
        rows, sample = self.population[0], self.sample
        if target is not sample.target:
            # For the target's error: covariates follow the matched columns as they do in the trial.
            mass, x = self.base_mass, sample.x
            centred, every = (x - product(mass, x)).T, jnp.ones(x.shape[1], bool)
            slopes = jax.vmap(lambda one: least_squares(centred, mass, one, every)[0], 1)
            rows += product(slopes(sample.covariates), target - sample.target)
        arms = (None,) if sample.arm is None else (0, 1)
        return jnp.stack([self._design(rows, arm) for arm in arms])

    def _expected_trial(self, counts: Array, curves: Array) -> tuple[Sample, Array, Array]:
        """The trial that these curves would give under its censoring: rows, weights and counts."""
        assert isinstance(self.model, Cox)
        timeline, mass, arms = self.model.timeline, self.mass(counts), len(curves)
        sizes = counts.sum() * product(members_of(self.sample.arm, mass), mass)
        rows = self.sample._replace(
            outcome=jnp.tile(jnp.append(timeline.time[0], timeline.time), arms),
            event=jnp.tile(jnp.pad(timeline.event, (1, 0)), arms),
            arm=None if arms == 1 else jnp.repeat(jnp.arange(2, dtype=mass.dtype), 1 + len(mass)),
        )
        weights = sizes[:, None] * expected_rows(timeline, mass, curves)
        return rows, weights.ravel(), jnp.tile(jnp.pad(counts[timeline.order], (1, 0)), arms)


class SimulatedTreatmentComparison(GComputation):
    """The predictions at the target's means: a conditional effect, unless the link is linear."""

    @cached_property
    def population(self) -> tuple[Array, Array]:
        return self._at_centre()

    def effect_at(self, counts: Array, solution: Array, target: Array) -> Array:
        if self.plan.measure != "HR" or self.sample.arm is None:
            return super().effect_at(counts, solution, target)
        coefficients = self.model.attach(solution, self.mass(counts), counts)
        return contrast(product(self._designs(target)[..., 0], coefficients))


class DoublyRobust(Estimation[tuple[Array, Array]]):
    """G-computation plus each arm's mean residual under entropy weights."""

    @cached_property
    def parts(self) -> tuple[GComputation, Reweighting]:
        return GComputation(self.plan, self.sample), Reweighting(self.plan, self.sample)

    def solve(self) -> tuple[tuple[Array, Array], Array]:
        (coefficients, fitted), (dual, weighted) = (part.solved for part in self.parts)
        return (coefficients, dual), jnp.where(weighted == Status.CONVERGED, fitted, weighted)

    def block_solver(self) -> Callable[[Array], tuple[tuple[Array, Array], Array]]:
        solvers = [part.block_solver() for part in self.parts]

        def solve(counts: Array) -> tuple[tuple[Array, Array], Array]:
            (coefficients, fitted), (dual, weighted) = (solver(counts) for solver in solvers)
            return (coefficients, dual), fitted & weighted

        return solve

    def effect_at(self, counts: Array, solution: tuple[Array, Array], target: Array) -> Array:
        return contrast(LINKS[self.plan.measure](self._means(counts, solution, target)))

    @cached_property
    def arm_outcomes(self) -> Array:
        return self._means(self.counts, self.solved[0], self.sample.target)

    @property
    def weights(self) -> Array:
        return self.parts[1].weighted.weights

    @cached_property
    def leverage(self) -> Array:
        return jnp.maximum(*(part.leverage for part in self.parts))

    def _means(self, counts: Array, solution: tuple[Array, Array], target: Array) -> Array:
        predictor, weighting = self.parts
        model = predictor.model
        assert not isinstance(model, Cox)
        coefficients = model.attach(solution[0], self.mass(counts), counts)
        residuals = self.sample.outcome - model.mean(product(coefficients, model.design))
        weights = weighting.weights_under(counts, solution[1], target)
        left = arm_means(weights, residuals, self.sample.arm)
        return predictor.predict(counts, coefficients, target) + left
