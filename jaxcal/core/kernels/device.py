"""The one description of the hardware that programs are traced for."""

import os

import jax


def on_cpu() -> bool:
    """A CPU wants work that fits its cache; an accelerator wants it as wide as memory allows."""
    return jax.default_backend() == "cpu"


def cores() -> int:
    """How many this process may use."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    return len(allowed) if allowed else os.cpu_count() or 1
