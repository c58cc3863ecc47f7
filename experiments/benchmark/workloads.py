"""What is timed. JAX is imported inside the calls, so that it adds nothing to a peer's memory."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxcal
from experiments.benchmark.isolation import Timing, timed
from experiments.benchmark.peers import BOUNDS, PYTHON_PEERS, scipy_entropy
from experiments.locations import SHARED, load_study

CHECKED_RESAMPLES = 100  # A peer's loop is timed on this many, and its answers compared.
MAICPLUS = SHARED / "reference" / "maicplus"


def trial(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """The paper's base scenario. With more covariates the shift is spread, to keep the overlap."""
    random = np.random.default_rng(n + p)
    z = random.normal(0.5 * np.sqrt(3 / p), size=(n, p))
    return z, 0.3 * z.sum(axis=1) + random.normal(0, 0.5, n)


def resample_counts(n: int) -> np.ndarray:
    """The first resamples that jaxcal draws with its default seed."""
    import jax

    from jaxcal.core.kernels.resampling import draw_counts

    with jax.enable_x64(True):
        numbers = jax.numpy.arange(CHECKED_RESAMPLES)
        return np.asarray(draw_counts(jax.random.key(0), numbers, n, n, np.dtype(int)))


def sweep(scenario: dict[str, Any], method: dict[str, Any], runs: int) -> Timing:
    """One row of the paper's tables, data generation and resampling included."""
    study = load_study("tables") | {"scenario": [scenario], "methods": [method], "runs": runs}
    return timed(lambda: jaxcal.simulate(study, progress=False).summary["bias"], runs * 51)


def bootstrap(method: str, solver: str, n: int, p: int, resamples: int) -> Timing:
    z, y = trial(n, p)
    bounds = BOUNDS if method == "logit" else None
    tolerance = 0 if method == "stable" else None
    warnings.simplefilter("ignore", jaxcal.CalibrationWarning)
    fit = jaxcal.calibrate(z, np.zeros(p), method, solver, tolerance, bounds=bounds)
    return timed(lambda: fit.mean(y, "bootstrap", resamples=resamples).replicates, resamples)


def peer_loop(method: str, peer: str, n: int, p: int, counts: np.ndarray) -> Timing:
    z, y = trial(n, p)
    resamples = [np.repeat(np.arange(n), count) for count in counts]
    weigh = PYTHON_PEERS[method, peer]
    return timed(lambda: [weigh(z[rows]) @ y[rows] for rows in resamples], len(counts))


def single(tool: str, n: int, p: int) -> Timing:
    z, y = trial(n, p)
    warnings.simplefilter("ignore", jaxcal.CalibrationWarning)
    if tool == "jaxcal":
        return timed(lambda: [jaxcal.calibrate(z, np.zeros(p)).weights @ y])
    return timed(lambda: [PYTHON_PEERS["entropy", tool](z) @ y])


def mapped(method: str, solver: str) -> Timing:
    """`jaxcal.solve` under `vmap`, over 1000 separate data sets."""
    import jax

    jax.config.update("jax_enable_x64", True)
    solve = jax.jit(jax.vmap(lambda z: jaxcal.solve(z, np.zeros(3), method, solver=solver).status))
    data = jax.device_put(np.random.default_rng(0).normal(0.5, size=(1000, 500, 3)))
    timing = timed(lambda: solve(data), len(data))
    assert not timing.answer.any()
    return timing


def awkward_batch(kind: str, resamples: int) -> Timing:
    """Solve resamples of which the first is ordinary, barely feasible or infeasible."""
    import jax

    from jaxcal.core.weights import newton
    from jaxcal.core.weights.block import block_solver
    from jaxcal.core.weights.distances import ENTROPY
    from jaxcal.core.weights.problem import standardise

    jax.config.update("jax_enable_x64", True)
    z, _ = trial(500, 3)
    counts = np.random.default_rng(0).multinomial(500, np.full(500, 1 / 500), resamples)
    if kind != "ordinary":
        counts[0] *= z[:, 0] > (-0.05 if kind == "hard" else 0)
    masses = (counts / counts.sum(axis=1, keepdims=True)).reshape(-1, 50, 500)

    @jax.jit
    def solved(z: jax.Array, masses: jax.Array) -> jax.Array:
        origin = jax.numpy.zeros(4)
        problem = standardise(z, origin[1:], jax.numpy.ones(500), None, ENTROPY)
        start = newton.minimise(problem, ENTROPY, origin).dual
        return jax.lax.map(block_solver(problem, ENTROPY, newton.minimise, start), masses)[
            1
        ].ravel()

    arrays = jax.device_put((z, masses))
    timing = timed(lambda: solved(*arrays), resamples)
    assert timing.answer[1:].all() and timing.answer[0] == (kind != "infeasible")
    return timing


def maicplus_example() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Centred covariates, responses, times with events, and the comparator's times with events."""
    patients, responses, times, comparator, summaries = (
        pd.read_csv(MAICPLUS / f"{name}.csv")
        for name in ("adsl", "adrs", "adtte", "psuedo_IPD", "aggregate_data_example_1")
    )
    published = summaries.iloc[0]
    z = np.column_stack(
        [
            patients.AGE - published.AGE_MEAN,
            (patients.AGE - published.AGE_MEAN) ** 2 - published.AGE_SD**2,
            (published.AGE_MEDIAN < patients.AGE) - 0.5,
            (patients.SEX == "Male") - published.SEX_MALE_COUNT / published.N,
            patients.ECOG0 - published.ECOG0_COUNT / published.N,
            patients.SMOKE - published.SMOKE_COUNT / published.N,
            (published.N_PR_THER_MEDIAN < patients.N_PR_THER) - 0.5,
        ]
    )
    outcomes = responses.AVAL.to_numpy(), times[["AVAL", "EVNT"]].to_numpy(), comparator.to_numpy()
    return z / z.std(axis=0), *outcomes


def maicplus_bootstrap(measure: str) -> Timing:
    """2000 resamples. The answer is the replicates before the comparator's error is added."""
    import jax

    from jaxcal.core.estimators.plan import Plan
    from jaxcal.core.estimators.sample import Sample, SurvivalRows
    from jaxcal.core.estimators.weighting import Weighting
    from jaxcal.core.inference import infer
    from jaxcal.core.intervals.bootstrap import resample

    jax.config.update("jax_enable_x64", True)
    z, response, times, other = (jax.numpy.asarray(one, float) for one in maicplus_example())
    sample = Sample(z, jax.numpy.zeros(z.shape[1]), response)
    if measure == "HR":
        comparator = SurvivalRows(other[:, 0], other[:, 1], jax.numpy.ones(len(other)))
        sample = sample._replace(outcome=times[:, 0], event=times[:, 1], comparator=comparator)
    plan, key = Plan(measure=measure, intervals=("percentile",)), jax.random.key(0)
    timing = timed(lambda: infer(plan, sample, key).replicates, plan.resamples)
    zero = jax.numpy.zeros(())
    effects = jax.jit(lambda sample: resample(Weighting(plan, sample), zero, key).errors)(sample)
    return timing._replace(answer=np.asarray(effects))


def maicplus_scipy_loop(counts: np.ndarray) -> Timing:
    z, response, *_ = maicplus_example()
    resamples = [np.repeat(np.arange(len(z)), count) for count in counts]

    def log_odds(rows: np.ndarray) -> float:
        rate = scipy_entropy(z[rows]) @ response[rows]
        return np.log(rate / (1 - rate))

    return timed(lambda: [log_odds(rows) for rows in resamples], len(counts))
