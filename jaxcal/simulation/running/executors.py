"""Where chunks are computed: on local threads, or on a Dask cluster."""

from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import TYPE_CHECKING

from jaxcal.errors import InputError
from jaxcal.simulation.results.chunks import Columns
from jaxcal.simulation.running.devices import default_workers
from jaxcal.simulation.running.jobs import Job, run_chunk

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10


@contextmanager
def open_executor(
    workers: int | None, scheduler: str | None, client: "Client | None"
) -> Iterator[tuple[Executor, int]]:
    """An executor, and the number of chunks that it can compute at once."""
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_connect(scheduler))
        if client is None:
            workers = workers or default_workers()
            executor = ThreadPoolExecutor(workers, thread_name_prefix="jaxcal")
            stack.callback(executor.shutdown, cancel_futures=True)
        else:
            workers = workers or max(sum(client.nthreads().values()), 1)
            executor = client.get_executor(pure=False)
            stack.callback(executor.shutdown, wait=False)
        yield executor, workers


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is not installed. In the jaxcal checkout, run: "
            "pip install '.[dask]'"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None


def compute(
    executor: Executor, workers: int, chunks: Iterable[tuple[Job, range]]
) -> Iterator[tuple[Job, range, Columns]]:
    """Chunks as they finish. Only a few are in flight, so memory does not grow with the study."""
    waiting = iter(chunks)
    flying: dict[Future[Columns], tuple[Job, range]] = {}
    while True:
        for chunk in islice(waiting, 3 * workers - len(flying)):
            flying[executor.submit(run_chunk, *chunk)] = chunk
        if not flying:
            return
        for future in wait(flying, return_when=FIRST_COMPLETED).done:
            yield *flying.pop(future), future.result()
