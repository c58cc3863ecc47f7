"""Estimators that match each arm to the target on its own."""

import jax.numpy as jnp
from jax import Array

from jaxcal.core.estimators.weighting import Weighting
from jaxcal.core.kernels.linear import product
from jaxcal.core.weights.problem import Problem, standardise


class Regression(Weighting):
    """A linear model for each arm, whose prediction at the target is a quadratic calibration."""

    def problem_for(self, target: Array) -> Problem:
        x, tolerance, arm = self.sample.x, self.sample.tolerance, self.sample.arm
        if arm is None:
            return super().problem_for(target)
        mass = self.mass(self.counts)
        x = jnp.hstack([(x - target) * member[:, None] for member in (arm, 1 - arm)])
        if tolerance is not None:
            share = product(mass, arm)
            tolerance = jnp.append(tolerance * share, tolerance * (1 - share))
        return standardise(x, jnp.zeros(x.shape[1], x.dtype), mass, tolerance, self.plan.distance)
