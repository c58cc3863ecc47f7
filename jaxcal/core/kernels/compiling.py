"""How programs are compiled for a CPU, and how many are kept."""

import gc
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar

import jax

from jaxcal.core.kernels.device import on_cpu

# Use the widest vectors that the CPU has, and do not split kernels: each core has its own thread.
LONG_RUNNING = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Compiles in a third of the time, and runs in about twice the time.
_SHORT_RUNNING = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_CROWDED = 0.75  # of the memory mappings that a process may have

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@cache
def quick_to_compile(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, whose first argument is static, for work that takes only milliseconds."""
    if not on_cpu():
        return function
    try:
        jax.jit(lambda: 0, compiler_options=_SHORT_RUNNING).lower().compile()
    except jax.errors.JaxRuntimeError:
        return function  # XLA drops options from time to time.
    return jax.jit(function, static_argnums=0, compiler_options=_SHORT_RUNNING)


def make_room() -> None:
    """Drop JAX's compiled programs before they use up the memory mappings that Linux allows.

    Each takes hundreds, and XLA crashes when none is left, after about a hundred programs. Call
    this from a traced function: it then runs before a compilation, and at no other time.
    """
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return
    if used > _CROWDED * allowed:
        jax.clear_caches()
        gc.collect()
