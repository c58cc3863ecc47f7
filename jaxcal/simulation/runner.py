"""Running a study: work out which runs are missing, compute them in chunks, and summarise."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
from tqdm.auto import tqdm

from jaxcal.display import warn
from jaxcal.errors import InputError
from jaxcal.files.destinations import check_folder
from jaxcal.files.writing import write_table
from jaxcal.simulation.fields import Fields, plain
from jaxcal.simulation.results.chunks import Chunks, MemoryChunks, missing_runs
from jaxcal.simulation.results.folder import MANIFEST, open_folder
from jaxcal.simulation.results.study_results import StudyResults
from jaxcal.simulation.running.executors import compute, open_executor
from jaxcal.simulation.running.jobs import Job, distinct_programs, prepare_jobs
from jaxcal.simulation.study import MOST_RUNS, read_study

if TYPE_CHECKING:
    from distributed import Client

MOST_WORKERS = 4096
_MOST_WARMED = 24  # More programs than this might be dropped again before their turn.
_CHUNK_CELLS = 2**28  # rows × columns × solves in a chunk: about a second's work for a core


def simulate(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    runs: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: "Client | None" = None,
    chunk_size: int | None = None,
    memory_gb: float | None = None,
    progress: bool = True,
) -> StudyResults:
    """Run a simulation study. A run's result depends only on the seed, scenario and run number.

    Args:
        study: the path of a TOML study file, or the same content as a dict (docs/studies.md).
        out: a folder for `summary.csv` and the per-run results. Given the same folder again, only
            missing runs are computed. Left out, results stay in memory.
        runs: the number of runs for each scenario, in place of the study's own.
        workers: the number of threads; by default one for each core, or for each GPU.
        scheduler: the address of a Dask scheduler whose workers do the computing.
        client: a `dask.distributed.Client`, in place of `scheduler`.
        chunk_size: runs computed and saved at a time; by default about a second's work.
        memory_gb: gigabytes to use on each GPU; by default half of what JAX has there.
        progress: whether to show a progress bar on standard error.

    Example:
        >>> study = {"runs": 500, "methods": ["entropy", "stable"], "scenario": [{"n": 200}]}
        >>> jaxcal.simulate(study).summary[["method", "bias", "rmse", "coverage"]]
    """
    options = Fields(
        plain({"runs": runs, "workers": workers, "chunk_size": chunk_size, "memory_gb": memory_gb}),
        "simulate",
    )
    workers = options.whole("workers", None, 1, MOST_WORKERS)
    chunk_size = options.whole("chunk_size", None, 1, MOST_RUNS)
    if client is not None and (scheduler is not None or not hasattr(client, "get_executor")):
        raise InputError("Give either 'client', a dask.distributed.Client, or 'scheduler'.")
    if out is not None:
        check_folder(out, [study], ["summary.csv", MANIFEST])
    checked = read_study(study)
    checked = replace(checked, runs=options.whole("runs", checked.runs, 1, MOST_RUNS))
    jobs, notes, probes = prepare_jobs(checked, options.number("memory_gb", None, low=1e-3))
    record = checked.record()
    for method in record["methods"]:
        method |= {"probe": probes[method["label"]]} if method["label"] in probes else {}
    with ExitStack() as stack:
        executor, workers = stack.enter_context(open_executor(workers, scheduler, client))
        chunks: Chunks = MemoryChunks()
        if out is not None:
            out = Path(out).expanduser()
            study_file = None if isinstance(study, Mapping) else Path(study)
            chunks, folder_notes = stack.enter_context(open_folder(out, record, study_file))
            notes += folder_notes
        gaps = [
            (job, gap)
            for job in jobs
            for gap in missing_runs(chunks, job.scenario.name, checked.runs)
        ]
        total, missing = len(jobs) * checked.runs, sum(len(gap) for _, gap in gaps)
        # Empty chunks go first, so that different programs compile side by side. Otherwise every
        # thread would meet the same new program at once, and all but one would wait.
        warm_up = [(job, range(0)) for job in distinct_programs([job for job, _ in gaps])]
        work = chain(
            warm_up[:_MOST_WARMED], _split(gaps, chunk_size, math.ceil(missing / (4 * workers)))
        )
        with tqdm(total=total, initial=total - missing, unit="run", disable=not progress) as bar:
            for job, span, columns in compute(executor, workers, work):
                if span:
                    chunks.write(job.scenario.name, span, columns)
                    bar.update(len(span))
        results = StudyResults(record, chunks, notes)
        if out is not None:
            write_table(results.summary, Path(out) / "summary.csv")
    warn(results.notes)
    return results


def _split(
    gaps: list[tuple[Job, range]], chunk_size: int | None, fair_share: int
) -> Iterator[tuple[Job, range]]:
    """Chunks small enough to lose little to a crash, and to keep every worker busy to the end."""
    for job, gap in gaps:
        width = job.layout(jax.local_devices()[0]).width
        size = chunk_size or width * math.ceil(min(_CHUNK_CELLS / job.cost, fair_share) / width)
        for start in gap[::size]:
            yield job, range(start, min(start + size, gap.stop))
