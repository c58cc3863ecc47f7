"""What every method promises, on seeded random problems."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import logit

import jaxcal
from jaxcal.names import WEIGHTING_METHODS

ROWS, COLUMNS, PROBLEMS = 48, 3, 8
LOW, HIGH = 0.2, 5.0
# The derivative of each distance in the ratio of weight to base weight, from the literature.
MARGINAL_COST = {
    "entropy": np.log,
    "quadratic": lambda ratio: ratio - 1,
    "stable": lambda ratio: ratio - 1,
    "empirical-likelihood": lambda ratio: 1 - 1 / ratio,
    "logit": lambda ratio: logit((ratio - LOW) / (HIGH - LOW)),
}
PAIRS = [(method, "newton") for method in WEIGHTING_METHODS] + [
    (method, "jaxopt") for method in ("entropy", "stable", "empirical-likelihood")
]
every_pair = pytest.mark.parametrize(("method", "solver"), PAIRS)


def problem(seed):
    """Odd seeds have tolerances. The counts sum to ROWS, so repeated rows keep the shape."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(ROWS, COLUMNS))
    x[:, 1] = 60 + 10 * np.exp(x[:, 1] / 2)
    x[:, 2] = x[:, 2] > 0
    counts = random.multinomial(ROWS, np.full(ROWS, 1 / ROWS)).astype(float)
    base = random.uniform(0.5, 2, ROWS)
    tilted = counts * base * np.exp(0.5 * np.tanh(x[:, 0]) + 0.3 * x[:, 2])
    tolerance = (seed % 2) * x.std(axis=0) * [0.05, 0.3, 0.01]
    return x, tilted @ x / tilted.sum(), counts, base, tolerance


@cache
def solver_for(method, solver):
    traces = []

    @jax.jit
    def solve(x, target, counts, base, tolerance):
        traces.append(x.shape)
        bounds = (LOW, HIGH) if method == "logit" else None
        options = {"solver": solver, "base_weights": base, "bounds": bounds}
        return jaxcal.solve(x, target, method, counts, tolerance=tolerance, **options)

    return solve, traces


def solved(method, solver):
    for seed in range(PROBLEMS):
        arguments = problem(seed)
        solution = solver_for(method, solver)[0](*arguments)
        assert solution.status == jaxcal.Status.CONVERGED
        yield *arguments, np.asarray(solution.weights)


@every_pair
def test_constraints_are_met(method, solver):
    for x, target, counts, _, tolerance, weights in solved(method, solver):
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        assert np.all(np.abs(weights @ x - target) <= tolerance + 1e-8 * x.std(axis=0))
        assert np.all(weights[counts == 0] == 0)
        assert method == "quadratic" or weights.min() >= 0


@pytest.mark.parametrize(("method", "solver"), [pair for pair in PAIRS if pair[0] != "absolute"])
def test_optimality_conditions_hold(method, solver):
    for x, target, counts, base, tolerance, weights in solved(method, solver):
        free = weights != 0
        mass = counts * base / (counts @ base)
        cost = MARGINAL_COST[method](weights[free] / mass[free])
        design = np.column_stack([np.ones(ROWS), (x - target) / x.std(axis=0)])
        multipliers = np.linalg.lstsq(design[free], cost)[0]
        np.testing.assert_allclose(design[free] @ multipliers, cost, atol=1e-7)
        assert np.all((design @ multipliers)[~free & (counts > 0)] <= -1 + 1e-7)
        pushing = np.abs(multipliers[1:]) > 1e-7
        limit = -tolerance * np.sign(multipliers[1:])
        np.testing.assert_allclose((weights @ x - target)[pushing], limit[pushing], atol=1e-7)


def test_absolute_weights_solve_the_linear_programme():
    for x, target, counts, base, tolerance, weights in solved("absolute", "newton"):
        mass = counts * base / (counts @ base)
        moves = np.hstack([x.T, -x.T])
        gap = target - mass @ x
        best = linprog(
            np.ones(2 * ROWS),
            A_ub=np.vstack([moves, -moves]),
            b_ub=np.append(gap + tolerance, tolerance - gap),
            A_eq=[np.repeat([1, -1], ROWS)],
            b_eq=[0],
            bounds=[(0, None if one else 0) for one in mass] + [(0, one) for one in mass],
        )
        assert np.abs(weights - mass).sum() == pytest.approx(best.fun, abs=1e-7)


@every_pair
def test_a_batch_equals_one_at_a_time(method, solver):
    *arguments, weights = map(np.stack, zip(*solved(method, solver), strict=True))
    batch = jax.vmap(solver_for(method, solver)[0])(*arguments)
    np.testing.assert_allclose(batch.weights, weights, atol=1e-9)


@every_pair
def test_counts_equal_repeated_rows(method, solver):
    for x, target, counts, base, tolerance, weights in solved(method, solver):
        rows = np.repeat(np.arange(ROWS), counts.astype(int))
        repeated = solver_for(method, solver)[0](
            x[rows], target, np.ones(ROWS), base[rows], tolerance
        )
        np.testing.assert_allclose(np.bincount(rows, repeated.weights, ROWS), weights, atol=1e-8)


@every_pair
def test_scale_and_offset_change_nothing(method, solver):
    scale, offset = np.array([1e6, 1e-9, 1]), np.array([0, 0, 1e5])
    for x, target, counts, base, tolerance, weights in solved(method, solver):
        moved = solver_for(method, solver)[0](
            x * scale + offset, target * scale + offset, counts, base * 1e3, tolerance * scale
        )
        np.testing.assert_allclose(moved.weights, weights, atol=1e-8)


@every_pair
def test_new_values_are_not_traced_again(method, solver):
    list(solved(method, solver))
    assert len(solver_for(method, solver)[1]) == 1


@pytest.mark.parametrize(
    ("method", "solver"), [(name, "newton") for name in MARGINAL_COST] + [("entropy", "jaxopt")]
)
def test_gradients_equal_finite_differences(method, solver):
    solve = solver_for(method, solver)[0]
    outcome = np.sin(np.arange(ROWS))

    def mean(arguments):
        return solve(*arguments).weights @ outcome

    gradient = jax.jit(jax.grad(mean))
    for seed in range(4):
        arguments, random = problem(seed), np.random.default_rng(seed)
        for position, slopes in enumerate(gradient(arguments)):
            value = arguments[position]
            direction = random.normal(size=value.shape) * (value != 0)
            step = 1e-5 if solver == "newton" else 1e-4
            ahead, behind = (
                mean((*arguments[:position], value + move * direction, *arguments[position + 1 :]))
                for move in (step, -step)
            )
            difference = float(ahead - behind) / (2 * step)
            assert jnp.sum(slopes * direction) == pytest.approx(difference, abs=step / 10)


@every_pair
def test_a_bad_problem_gets_its_status(method, solver):
    solve = solver_for(method, solver)[0]
    x, target, counts, base, tolerance = problem(0)
    twice = np.column_stack([x[:, :2], x[:, 0]])
    holed = np.where(np.arange(ROWS)[:, None] == counts.argmax(), np.nan, x)
    cases = [
        ((twice, [target[0], target[1], target[0] + 0.5], counts, base), "INFEASIBLE"),
        (
            (x, [9.0, *target[1:]], counts, base),
            "CONVERGED" if method == "quadratic" else "INFEASIBLE",
        ),
        ((holed, target, counts, base), "INVALID"),
        ((x, [np.inf, *target[1:]], counts, base), "INVALID"),
        ((x, target, 0 * counts, base), "INVALID"),
        ((x, target, counts, -base), "INVALID"),
    ]
    for arguments, status in cases:
        solution = solve(*map(np.asarray, arguments), tolerance)
        assert jaxcal.Status(int(solution.status)).name == status
        assert np.isnan(solution.weights).all() == (status != "CONVERGED")
