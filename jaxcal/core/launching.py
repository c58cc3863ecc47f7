"""How one analysis is compiled and run. A sweep has programs of its own."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Inference, Sample
from jaxcal.core.inference import Draft, conclude, draft, infer
from jaxcal.core.intervals.bootstrap import count_blocks
from jaxcal.core.kernels.compiling import make_room, quick_to_compile, quick_to_run
from jaxcal.core.kernels.device import cores, on_cpu
from jaxcal.core.kernels.settings import fixed_settings
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.problem import Status
from jaxcal.core.weights.solution import can_tilt, choose_solver, solve
from jaxcal.core.weights.tilting import Tilt, tilt_data

_ACCELERATOR_BLOCK_CELLS = 2**24
_BRIEF_CELLS = 2**16
_FEWEST_SHARED_CELLS = 2**19  # Below this, starting threads costs more than it saves.


def solve_once(
    x: np.ndarray,
    target: np.ndarray,
    counts: np.ndarray,
    base_weights: np.ndarray | None,
    tolerance: np.ndarray | None,
    distance: Distance,
    solver: str,
) -> tuple[np.ndarray, int]:
    """The weights and the status that `solve` gives in float64, for checked arrays.

    The safeguarded solver is not even compiled unless the quick search fails.
    """
    with fixed_settings():
        if can_tilt(distance, choose_solver(solver, distance), x.size, tolerance is None):
            mass = counts if base_weights is None else counts * base_weights
            quick = quick_to_run(_tilt, static=0)(x, target, mass)
            if np.asarray(quick.found):
                return np.asarray(quick.weights), Status.CONVERGED
        solution = solve(
            x,
            target,
            distance,
            counts,
            solver=solver,
            tolerance=tolerance,
            base_weights=base_weights,
        )
        return np.asarray(solution.weights), np.asarray(solution.status).item()


def _tilt(x: jax.Array, target: jax.Array, mass: jax.Array) -> Tilt:
    make_room()
    return tilt_data(x, target, mass)


def infer_once(plan: Plan, sample: Sample, seed: int) -> Inference:
    """`infer` in float64, with NumPy arrays in and out."""
    with fixed_settings():
        key = jax.random.key(seed)
        if not on_cpu():
            result = infer(replace(plan, block_cells=_ACCELERATOR_BLOCK_CELLS), sample, key)
        elif not plan.draws_resamples:
            program = quick_to_compile(infer) if sample.x.size <= _BRIEF_CELLS else infer
            result = program(plan, sample, key)
        elif _is_short(plan, sample):
            result = quick_to_run(infer)(plan, sample, key)
        else:
            result = quick_to_compile(conclude)(plan, _draft_on_every_core(plan, sample, key))
        return jax.device_get(result)


def _is_short(plan: Plan, sample: Sample) -> bool:
    quick = plan.solver == "newton" and plan.distance.differentiable
    return quick and plan.resamples * sample.x.size <= _FEWEST_SHARED_CELLS


def _draft_on_every_core(plan: Plan, sample: Sample, key: jax.Array) -> Draft:
    """The blocks are the same however many threads share them, and so are the results."""
    blocks = count_blocks(plan.resamples, plan.block_cells, sample)
    edges = np.linspace(0, blocks, min(cores(), blocks) + 1).astype(int)
    first_part, *other_parts = np.column_stack([edges[:-1], edges[1:]])
    program = partial(quick_to_run(draft), plan, sample, key)

    def run(part: np.ndarray) -> Draft:
        with fixed_settings():  # Settings belong to a thread.
            return jax.device_get(program(part))

    with ThreadPoolExecutor(len(edges)) as pool:
        others = pool.map(run, other_parts)
        drafts = [run(first_part), *others]
    errors, variances = jax.tree.map(
        lambda *parts: sum(parts), *(one.replicates[:2] for one in drafts)
    )
    return drafts[0]._replace(
        replicates=drafts[0].replicates._replace(errors=errors, variances=variances)
    )
