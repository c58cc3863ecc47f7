"""How one analysis is compiled and run. A sweep has programs of its own."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from jaxcal.core.estimators.choice import apply_plan
from jaxcal.core.estimators.linearised import (
    Found,
    Linearised,
    can_linearise,
    find,
    for_any_method,
    for_finding,
)
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Inference, Sample
from jaxcal.core.inference import Draft, check_design, conclude, draft, infer, resample_part
from jaxcal.core.intervals.bootstrap import Replicates, count_blocks
from jaxcal.core.kernels.compiling import make_room, quick_alone, quick_to_compile, quick_to_run
from jaxcal.core.kernels.device import cores, on_cpu
from jaxcal.core.kernels.settings import fixed_settings
from jaxcal.core.weights.distances import Distance
from jaxcal.core.weights.problem import Status
from jaxcal.core.weights.solution import can_tilt, choose_solver, solve
from jaxcal.core.weights.tilting import Tilt, tilt_data

_ACCELERATOR_BLOCK_CELLS = 2**24
_BRIEF_CELLS = 2**16
_BRIEF_RESAMPLED_CELLS = 2**24
_USUAL_INTERVALS = ("small-sample", "fixed-weights")  # the latter for weights with no derivative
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
            quick = quick_alone(_tilt, static=0)(x, target, mass)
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


def infer_once(plan: Plan, sample: Sample, seed: int, *, repeated: bool = True) -> Inference:
    """`infer` in float64, with NumPy arrays in and out.

    Resamples that will not be `repeated` get a slower program, if compiling would take longer.
    """
    check_design(plan, sample)
    key = np.array(divmod(seed, 2**32), np.uint32)  # what `jax.random.key` makes of it
    with fixed_settings():
        if not on_cpu():
            wide = replace(plan, block_cells=_ACCELERATOR_BLOCK_CELLS)
            result = quick_to_run(_infer)(wide, sample, key)
        elif not plan.draws_resamples:
            result = conclude(plan, _draft(plan, sample, sample.x.size <= _BRIEF_CELLS), None)
        elif repeated and _is_short(plan, sample):
            result = quick_to_run(_infer)(plan, sample, key)
        else:
            brief = not repeated and plan.resamples * sample.x.size <= _BRIEF_RESAMPLED_CELLS
            drafted = _draft(plan, sample, brief)
            replicates = _resample_on_every_core(plan, sample, drafted, key, brief)
            result = quick_to_compile(conclude)(plan, drafted, replicates)
        return jax.tree.map(np.asarray, result)


def _is_short(plan: Plan, sample: Sample) -> bool:
    quick = plan.solver == "newton" and plan.distance.differentiable
    return quick and plan.resamples * sample.x.size <= _FEWEST_SHARED_CELLS


def _draft(plan: Plan, sample: Sample, brief: bool) -> Draft:
    """In as few and as widely shared programs as can be, since compiling is most of the wait."""
    compiled = quick_to_compile if brief else quick_alone
    if not can_linearise(plan):
        return compiled(_draft_whole)(replace(plan, resamples=Plan.resamples), sample)
    found = compiled(find)(*for_finding(plan, sample))
    shared, sample = for_any_method(plan, sample)
    intervals = plan.intervals
    if brief and set(intervals) <= {*_USUAL_INTERVALS, "bootstrap", "percentile"}:
        intervals = _USUAL_INTERVALS
    shared = replace(shared, intervals=intervals, resamples=Plan.resamples, estimate="plain")
    drafted = compiled(_draft_from)(shared, sample, found)
    student = drafted.result.student if "small-sample" in plan.intervals else None
    return drafted._replace(result=drafted.result._replace(student=student))


def _resample_on_every_core(
    plan: Plan, sample: Sample, drafted: Draft, key: np.ndarray, brief: bool
) -> Replicates:
    """The blocks are the same however many threads share them, and so are the results."""
    blocks = count_blocks(plan.resamples, plan.block_cells, sample)
    edges = np.linspace(0, blocks, min(cores(), blocks) + 1).astype(int)
    first_part, *other_parts = np.column_stack([edges[:-1], edges[1:]])
    # One program serves every interval that needs only the resamples' estimates.
    interval = "bootstrap-t" if "bootstrap-t" in plan.intervals else "bootstrap"
    plan = replace(plan, intervals=(interval,), level=Plan.level, estimate="plain")
    compiled = quick_to_compile if brief else quick_to_run
    program = partial(compiled(_resample_part), plan, sample, drafted.solved, drafted.effect, key)

    def run(part: np.ndarray) -> Replicates:
        with fixed_settings():  # Settings belong to a thread.
            return jax.tree.map(np.asarray, program(part))

    with ThreadPoolExecutor(len(edges)) as pool:
        others = pool.map(run, other_parts)
        parts = [run(first_part), *others]
    errors, variances = jax.tree.map(lambda *each: sum(each), *(one[:2] for one in parts))
    return parts[0]._replace(errors=errors, variances=variances)


def _infer(plan: Plan, sample: Sample, key: jax.Array) -> Inference:
    return infer(plan, sample, jax.random.wrap_key_data(key))


def _draft_whole(plan: Plan, sample: Sample) -> Draft:
    return draft(apply_plan(plan, sample))


def _draft_from(plan: Plan, sample: Sample, found: Found) -> Draft:
    return draft(Linearised(plan, sample, found=found))


def _resample_part(
    plan: Plan, sample: Sample, solved: tuple, effect: jax.Array, key: jax.Array, part: jax.Array
) -> Replicates:
    return resample_part(plan, sample, solved, effect, jax.random.wrap_key_data(key), part)
