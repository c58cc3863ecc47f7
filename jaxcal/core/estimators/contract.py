"""The contract: an estimator is a function of the row counts.

The sandwich is that function's gradient and the bootstrap its `vmap`, so every interval is written
once, against this module alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.effects import (
    Effect,
    External,
    arm_areas,
    arm_means,
    comparator_part,
    members_of,
    trial_effect,
)
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.problem import Problem

Solved = TypeVar("Solved")

# Counts (block, n) -> each resample's effect, NaN if it failed, and its variance if that is wanted.
Resampler = Callable[[Array], tuple[Array, Array | None]]


class Weighted(NamedTuple):
    """What an estimator that is a weighted effect offers the intervals that need weights."""

    weights: Array  # (n,) summing to 1
    case_weights: Array  # (n,) as the effect receives them
    effect: Array
    pseudo_outcome: Array  # (n,) the effect's derivative in each weight: y less its mean, for one
    problem: Problem
    dual: Array
    curvature: Array  # (n,) each weight's derivative in its linear predictor


@dataclass(frozen=True, eq=False)
class Estimation(ABC, Generic[Solved]):
    """One estimator applied to one sample, inside a trace. Each part is built when first wanted.

    `Solved` is whatever must be found by iteration, such as a dual or a model's coefficients. It
    is found out of autodiff's sight, and `effect_at` attaches its derivative.
    """

    plan: Plan
    sample: Sample
    known: tuple[Solved, Array] | None = None  # what `solve` gave in an earlier program

    @abstractmethod
    def solve(self) -> tuple[Solved, Array]:
        """The whole sample's solution, and its `Status`."""

    @abstractmethod
    def block_solver(self) -> Callable[[Array], tuple[Solved, Array]]:
        """A function from counts (block, n) to their solutions, and whether each was found."""

    @abstractmethod
    def effect_at(self, counts: Array, solution: Solved, target: Array) -> Array:
        """The trial's effect under `counts`, which `solution` solves, on the link scale."""

    @property
    def weighted(self) -> Weighted | None:
        return None

    @property
    def weights(self) -> Array | None:
        """(n,) those to report, summing to 1, if it has any."""
        return None if self.weighted is None else self.weighted.weights

    @cached_property
    def arm_outcomes(self) -> Array | None:
        """Each arm's adjusted mean (arms,), or a model's survival at each row's time (arms, n)."""
        if self.weighted is None or self.sample.event is not None:
            return None
        return arm_means(self.weighted.weights, self.sample.outcome, self.sample.arm)

    @cached_property
    def arm_values(self) -> Array | None:
        """(arms,) each arm's adjusted mean or restricted mean, if the estimator knows them."""
        sample = self.sample
        if sample.event is None or self.weighted is None:
            return self.arm_outcomes
        areas = arm_areas(sample.outcome, sample.event, sample.arm, sample.horizon)
        return areas(self.weighted.weights)

    @cached_property
    def leverage(self) -> Array:
        """(n,) how far each row pulls its own fitted value, which hides part of its error."""
        members = members_of(self.sample.arm, self.counts) * self.base_mass
        return jnp.sum(members / members.sum(axis=1, keepdims=True), axis=0)

    @cached_property
    def comparator(self) -> External:
        weights = self.counts if self.weighted is None else self.weighted.case_weights
        return comparator_part(self.plan.measure, self.sample, weights, self.counts)

    def resampler(self, with_variances: bool) -> Resampler:
        """An estimator that knows a faster way through a block of resamples overrides this."""
        solve_block, target = self.block_solver(), self.sample.target

        def estimate(counts: Array, solution: Solved) -> tuple[Array, Array | None]:
            if not with_variances:
                return self.effect_at(counts, solution, target), None
            value, influence = jax.value_and_grad(self.effect_at)(counts, solution, target)
            return value, jnp.sum(counts * influence**2)

        def resample(counts: Array) -> tuple[Array, Array | None]:
            solutions, found = solve_block(counts)
            values, variances = jax.vmap(estimate)(counts, solutions)
            return jnp.where(found, values, jnp.nan), variances

        return resample

    @cached_property
    def counts(self) -> Array:
        counts = self.sample.counts
        return jnp.ones_like(self.sample.outcome) if counts is None else counts

    @cached_property
    def base_mass(self) -> Array:
        return self.mass(self.counts)

    @property
    def shares(self) -> Array:
        """(n,) the weights, or else the base weights."""
        return self.base_mass if self.weights is None else self.weights

    @cached_property
    def solved(self) -> tuple[Solved, Array]:
        return self.solve() if self.known is None else self.known

    @property
    def status(self) -> Array:
        return self.solved[1]

    @cached_property
    def effect(self) -> Array:
        if self.weighted is not None:
            return self.weighted.effect
        return self.effect_at(self.counts, self.solved[0], self.sample.target)

    @cached_property
    def influence(self) -> Array:
        """The effect's derivative in each row's count, the solution's response included."""
        slopes = jax.grad(self.effect_at)(self.counts, self.solved[0], self.sample.target)
        return self.counts * slopes

    @cached_property
    def target_variance(self) -> Array:
        """What the sampling error of the target's means adds, to first order."""
        x, size = self.sample.x, self.sample.target_size
        assert size is not None
        slopes = jax.grad(self.effect_at, 2)(self.counts, self.solved[0], self.sample.target)
        shares = self.shares
        change = product(x - product(shares, x), slopes)
        return jnp.maximum(product(shares, change**2), 0) / size

    @cached_property
    def measure(self) -> Effect:
        """The effect as a function of any weights."""
        return trial_effect(self.plan.measure, self.sample)

    def mass(self, counts: Array) -> Array:
        """Count × base weight, summing to 1."""
        base = self.sample.base_weights
        mass = counts if base is None else counts * base
        return mass * (1 / mass.sum(axis=-1, keepdims=True))
