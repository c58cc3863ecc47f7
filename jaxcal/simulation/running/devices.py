"""Which device a thread uses, and the batch shapes that suit it."""

import itertools
import threading
from typing import NamedTuple

import jax

from jaxcal.core.estimators.plan import Plan
from jaxcal.core.kernels.device import cores, on_cpu

_CPU_BATCH_CELLS = 2**17  # A batch's data, about a megabyte, is still in cache when it is analysed.
_MOST_CPU_RUNS = 256
_MOST_WIDTH = 1024
_WORKING_ARRAYS = 16  # a generous count of the rows × resamples arrays alive during a solve
_DEFAULT_BYTES = 4e9

_turns = itertools.count()
_thread = threading.local()


class Layout(NamedTuple):
    length: int  # runs in one call
    width: int  # runs solved side by side; it divides `length`
    block_cells: int  # rows × resamples solved side by side within a run


def default_workers() -> int:
    """One XLA call keeps about one core or one GPU busy, so each gets a thread."""
    return max(cores() if on_cpu() else 1, len(jax.local_devices()))


def thread_device() -> jax.Device:
    """Threads take the local devices in turn, and keep the one they took."""
    if not hasattr(_thread, "device"):
        devices = jax.local_devices()
        _thread.device = devices[next(_turns) % len(devices)]
    return _thread.device


def choose_layout(
    device: jax.Device, n: int, p: int, resamples: int, memory_gb: float | None
) -> Layout:
    """Narrow batches that stay in a CPU's cache, or wide ones that fill a GPU's memory budget.

    The number of runs plays no part, so chunks of every size share one program.
    """
    if device.platform == "cpu":
        length = min(max(_CPU_BATCH_CELLS // (n * (p + 1)), 1), _MOST_CPU_RUNS)
        return Layout(length, 1, Plan.block_cells)
    available = (device.memory_stats() or {}).get("bytes_limit", _DEFAULT_BYTES)
    budget = (memory_gb * 1e9 if memory_gb else available / 2) / 8
    shared = 2 * n * (p + 2) ** 2  # a run's data and the products of its columns
    per_resample = _WORKING_ARRAYS * n + 4 * (p + 2) ** 2
    block = int(min(max((budget - shared) // per_resample, 1), max(resamples, 1)))
    width = int(min(max(budget // (shared + block * per_resample), 1), _MOST_WIDTH))
    return Layout(width, width, block * n)
