"""How programs are compiled for a CPU, and how many are kept."""

import gc
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import jax

from jaxcal.core.kernels.device import on_cpu

_WIDEST_VECTORS = {"xla_cpu_prefer_vector_width": 512}
# Kernels are not split, since each core has its own thread.
_LONG_RUNNING = {
    **_WIDEST_VECTORS,
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Compiles in a third of the time, and runs in about twice the time.
_SHORT_RUNNING = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_CROWDED = 0.75  # of the memory mappings that a process may have


@cache
def quick_to_compile(function: Callable, static: int = 1) -> jax.stages.Wrapped:
    """`function`, whose first `static` arguments are, compiled for milliseconds of work."""
    return _jit(function, static, _SHORT_RUNNING)


@cache
def quick_to_run(function: Callable, static: int = 1) -> jax.stages.Wrapped:
    """The same, compiled for long work that threads share out."""
    return _jit(function, static, _LONG_RUNNING)


@cache
def quick_alone(function: Callable, static: int = 1) -> jax.stages.Wrapped:
    """The same, for long work in one call, whose kernels XLA may split among the cores."""
    return _jit(function, static, _WIDEST_VECTORS)


def _jit(function: Callable, static: int, options: Mapping[str, object]) -> jax.stages.Wrapped:
    kept = {name: value for name, value in options.items() if on_cpu() and _accepted(name, value)}
    return jax.jit(function, static_argnums=range(static), compiler_options=kept)


@cache
def _accepted(name: str, value: object) -> bool:
    """XLA drops options from time to time."""
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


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
