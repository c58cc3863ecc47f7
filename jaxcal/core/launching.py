"""How one analysis is compiled and run. A sweep has programs of its own."""

from dataclasses import replace

import jax

from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Inference, Sample
from jaxcal.core.inference import infer
from jaxcal.core.kernels.compiling import quick_to_compile

_BLOCK_CELLS = 2**18  # One analysis has all the cores, and XLA shares out only large blocks.
_BRIEF_CELLS = 2**16


def infer_once(plan: Plan, sample: Sample, seed: int) -> Inference:
    """`infer` in float64, with NumPy arrays in and out."""
    brief = not plan.draws_resamples and sample.x.size <= _BRIEF_CELLS
    program = quick_to_compile(infer) if brief else infer
    with jax.enable_x64(True):
        # The generator is named, so that a user's choice of default cannot change the results.
        key = jax.random.key(seed, impl="threefry2x32")
        return jax.device_get(program(replace(plan, block_cells=_BLOCK_CELLS), sample, key))
