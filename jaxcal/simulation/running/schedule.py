"""The missing runs as chunks: cut to suit the workers, computed in pieces and put together."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxcal.simulation.results.chunks import Columns
from jaxcal.simulation.running.batches import layout_of, run_chunk
from jaxcal.simulation.running.devices import Worker
from jaxcal.simulation.running.executors import Pool, compute
from jaxcal.simulation.running.jobs import Job, distinct_programs

_MOST_WARMED = 24  # More programs than this might be dropped again before their turn.
_PIECE_CELLS = 2**28  # rows × columns × solves: about a second's work for a core


class Piece(NamedTuple):
    """What a worker is given at once. It is short even in a long chunk, so a study stops soon."""

    job: Job
    runs: range
    chunk: range


def compute_pieces(
    pool: Pool, gaps: list[tuple[Job, range]], chunk_size: int | None
) -> Iterator[tuple[Piece, Columns, Worker]]:
    if not gaps:
        return
    threads, sharers, accelerated = pool.survey([job for job, _ in gaps])
    gaps = [(replace(job, budget=job.budget._replace(sharers=sharers)), gap) for job, gap in gaps]
    jobs = [job for job, _ in gaps]
    # Different programs compile side by side first. Otherwise every thread would meet the same new
    # program at once, and all but one would wait.
    widths = _widths(pool, threads, jobs) if accelerated else {}
    warm_up = [] if accelerated else distinct_programs(jobs)[:_MOST_WARMED]
    fair_share = math.inf if chunk_size else sum(len(gap) for _, gap in gaps) / (4 * threads)

    def cut(job: Job, gap: range) -> Iterator[Piece]:
        """Small enough to lose little to a crash, and to keep every worker busy to the end."""
        width = widths.get(job.signature, 1)
        size = width * math.ceil(min(_PIECE_CELLS / job.cost, fair_share) / width)
        for chunk in _parts(gap, chunk_size or size):
            yield from (Piece(job, runs, chunk) for runs in _parts(chunk, size))

    pieces = chain(
        (Piece(job, range(0), range(0)) for job in warm_up),
        chain.from_iterable(cut(job, gap) for job, gap in gaps),
    )
    for piece, columns, worker in compute(
        pool, threads, pieces, lambda one: pool.submit(run_chunk, one.job, one.runs, roomiest=False)
    ):
        if piece.runs:
            yield piece, columns, worker


def _widths(pool: Pool, threads: int, jobs: list[Job]) -> dict[Hashable, int]:
    """Only a worker's own compiler knows how many runs fit its device."""
    distinct = {job.signature: job for job in jobs}.values()
    fitted = compute(
        pool, threads, distinct, lambda job: pool.submit(layout_of, job, roomiest=True)
    )
    return {job.signature: layout.width for job, layout, _ in fitted}


def _parts(runs: range, size: int) -> Iterator[range]:
    return (runs[start : start + size] for start in range(0, len(runs), size))


class Assembly:
    """Holds pieces until their chunk is whole. A chunk is its scenario's name, runs and columns."""

    def __init__(self) -> None:
        self._held: dict[tuple[str, range], dict[range, Columns]] = defaultdict(dict)

    def add(self, piece: Piece, columns: Columns) -> Iterator[tuple[str, range, Columns]]:
        key = piece.job.scenario.name, piece.chunk
        self._held[key][piece.runs] = columns
        if sum(map(len, self._held[key])) == len(piece.chunk):
            held = self._held.pop(key)
            parts = [held[runs] for runs in sorted(held, key=lambda runs: runs.start)]
            yield *key, {name: np.concatenate([part[name] for part in parts]) for name in columns}

    def leftovers(self) -> Iterator[tuple[str, range, Columns]]:
        """Each piece of an unfinished chunk, as a chunk of its own."""
        for (scenario, _), held in self._held.items():
            yield from ((scenario, runs, columns) for runs, columns in held.items())
