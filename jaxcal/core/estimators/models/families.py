"""Linear and logistic models of a mean."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcal.core.estimators.models.fitting import Model, standard_scales
from jaxcal.core.kernels.exponential import exp
from jaxcal.core.kernels.linear import gram, product

_MOST_SHARED_CELLS = 2**22


class Logistic(Model):
    def __init__(self, design: Array, present: Array, outcome: Array) -> None:
        super().__init__(design, present)
        self.outcome = outcome
        # With the columns' products formed once, one matrix product serves a whole `vmap`.
        left, right = np.triu_indices(len(design))
        self._places = np.zeros((len(design), len(design)), np.int32)
        self._places[left, right] = self._places[right, left] = np.arange(len(left))
        shared = len(left) * len(outcome) <= _MOST_SHARED_CELLS
        self._products = (design[left] * design[right]).T if shared else None

    def mean(self, predictor: Array) -> Array:
        # Clipped, so that the derivative of a saturated mean is not ∞ / ∞.
        return 1 / (1 + exp(jnp.clip(-predictor, -40, 40)))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def derivatives(self, coefficients: Array, mass: Array, counts: Array) -> tuple[Array, Array]:
        mean = self.mean(product(coefficients, self.design))
        score = product(mass * self._scaled(self.outcome - mean), self.design.T)
        weights = mass * self.variance(mean)
        if self._products is None:
            return score, gram(self.design, weights)
        return score, product(weights, self._products)[self._places]

    def curvature(self, coefficients: Array, counts: Array) -> Array:
        return self.present * self.variance(self.mean(product(coefficients, self.design)))

    def _scaled(self, residuals: Array) -> Array:
        return residuals


class Linear(Logistic):
    """Its coefficients are in the outcome's standard deviations, so one tolerance suits all."""

    def __init__(self, design: Array, present: Array, outcome: Array) -> None:
        super().__init__(design, present, outcome)
        self.origin = product(present, outcome)
        self.unit = standard_scales(outcome[:, None], present)[0]

    def mean(self, predictor: Array) -> Array:
        return self.origin + self.unit * predictor

    def variance(self, mean: Array) -> Array:
        return jnp.ones_like(mean)

    def _scaled(self, residuals: Array) -> Array:
        return residuals / self.unit
