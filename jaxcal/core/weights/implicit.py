"""Weights from a solved dual, differentiated through the solver implicitly."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxcal.core.kernels.linear import generalised_inverse, product
from jaxcal.core.weights.distances import Distance, ratio_and_slope
from jaxcal.core.weights.problem import Problem, binding, hessian, imbalance, predictor


def solved_dual(problem: Problem, distance: Distance, dual: Array) -> Array:
    """`dual`, which solves `problem`, with the derivative that this implies."""
    return _attach(distance, problem, jax.lax.stop_gradient(dual))


def weights_at(problem: Problem, distance: Distance, dual: Array) -> Array:
    weights = problem.mass * distance.ratio(predictor(problem, dual))
    if distance.differentiable:
        return weights
    # A last Newton step, too short for the dual to hold, is applied to the weights themselves.
    step = _response(problem, distance, dual, _optimality(problem, dual, weights))
    return jnp.maximum(
        weights + curvature_at(problem, distance, dual) * predictor(problem, step), 0
    )


def curvature_at(problem: Problem, distance: Distance, dual: Array) -> Array:
    return problem.mass * ratio_and_slope(distance, predictor(problem, dual))[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attach(distance: Distance, problem: Problem, dual: Array) -> Array:
    return dual


@_attach.defjvp
def _differentiate(
    distance: Distance, primals: tuple[Problem, Array], tangents: tuple[Problem, Array]
) -> tuple[Array, Array]:
    problem = primals[0]
    dual = _attach(distance, *primals)  # Attached again, so that higher derivatives are right too.

    def optimality(moved: Problem) -> Array:
        return _optimality(moved, dual, moved.mass * distance.ratio(predictor(moved, dual)))

    _, disturbance = jax.jvp(optimality, (problem,), (tangents[0],))
    return dual, _response(problem, distance, dual, disturbance)


def _optimality(problem: Problem, dual: Array, weights: Array) -> Array:
    """Zero at the solution, for the constraints that bind."""
    gradient = imbalance(problem, weights)
    return gradient if problem.tolerance is None else gradient + problem.tolerance * jnp.sign(dual)


def _response(problem: Problem, distance: Distance, dual: Array, disturbance: Array) -> Array:
    """The move of the dual that cancels a small disturbance of `_optimality`."""
    matrix = hessian(problem, curvature_at(problem, distance, dual))
    return -product(generalised_inverse(matrix, binding(problem, dual)), disturbance)
