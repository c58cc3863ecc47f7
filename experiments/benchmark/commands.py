"""Whole commands, from their start to their answer."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import jaxcal
from experiments.benchmark.isolation import Timing
from experiments.locations import EXPERIMENTS


def run_command(folder: Path, *arguments: str, source: Path | None = None) -> Timing:
    """Run jaxcal with a compilation cache in `folder`."""
    cache = folder / "cache"
    earlier = {} if source is None else {"PYTHONPATH": str(source)}
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxcal", *arguments],
        cwd=folder,
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)} | earlier,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise RuntimeError(f"jaxcal {' '.join(arguments)} failed.")
    return Timing(seconds, 0, np.zeros(0), usage.ru_maxrss / 1024)


def write_example(folder: Path) -> None:
    folder.mkdir()
    example = jaxcal.example()
    example.patients.to_csv(folder / "patients.csv", index=False)
    example.summary.to_csv(folder / "summary.csv", index=False)
    example.comparators["survival"].to_csv(folder / "times.csv", index=False)


def check_out(commit: str, folder: Path) -> None:
    """Put that commit's package in `folder`."""
    archive = subprocess.check_output(["git", "archive", commit, "jaxcal"], cwd=EXPERIMENTS.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
