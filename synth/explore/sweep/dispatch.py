"""Handing cases to a Dask cluster, and surviving its workers."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, wait

from synth.base.errors import InputError, SynthError
from synth.explore.local_cluster import local_cluster
from synth.explore.sweep.case import Outcome, failure

MOST_WORKERS = 1_024
CONNECT_S = 10
WITHOUT_WORKERS_S = 600  # long enough for a batch queue to start some
_LOOK_UP_S = 2
_QUEUED_PER_THREAD = 3
_RESUME = "Finished cases are kept: run the sweep again to resume."


def check_cluster_options(scheduler: str | None, workers: int | None) -> None:
    if scheduler is not None and workers is not None:
        raise InputError("a scheduler brings its own workers; leave out --workers or --scheduler.")
    if workers is not None and not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers = {workers} must be between 1 and {MOST_WORKERS:,}.")


@contextmanager
def connected(scheduler: str | None, workers: int | None, cases: int) -> Iterator[Client]:
    """A client of the named scheduler, or of a local cluster that lasts as long as it does."""
    with ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(local_cluster(min(workers or CPU_COUNT, cases)))
        stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": CONNECT_S}))
        try:
            client = Client(scheduler, timeout=CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f'no Dask scheduler answers at "{scheduler}". Give the address that `dask '
                "scheduler` prints, such as tcp://127.0.0.1:8786, or leave out --scheduler."
            ) from error
        stack.callback(client.close)
        yield client


def outcomes(
    client: Client,
    work: Callable[[Any], Outcome],
    keys: Sequence[str],
    inputs: Callable[[str], Any],
    waiting: Callable[[], None],
) -> Iterator[tuple[str, Outcome]]:
    """Each key with work(inputs(key)), as they finish.

    Only a few cases are queued at a time, so memory does not grow with the sweep. When a worker
    dies, Dask may blame cases that merely waited on it, so each suspect gets a last run alone.
    """
    queue, suspects = deque(keys), deque[str]()
    running: dict[Future, str] = {}
    last_seen_s = time.monotonic()
    alone = False
    while queue or suspects or running:
        if threads := _threads(client):
            last_seen_s = time.monotonic()
        elif time.monotonic() - last_seen_s > WITHOUT_WORKERS_S:
            raise SynthError(
                f"the scheduler has had no worker for {WITHOUT_WORKERS_S} s. {_RESUME}"
            )
        else:
            waiting()
        if not queue and not running:
            queue, alone = deque([suspects.popleft()]), True
        while queue and len(running) <= _QUEUED_PER_THREAD * threads:
            key = queue.popleft()
            running[client.submit(work, inputs(key), pure=False)] = key
        for future in _finished(running):
            key = running.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                if not alone:
                    suspects.append(key)
                    continue
                outcome = failure("it killed every worker that ran it, perhaps for lack of memory")
            except (CancelledError, OSError) as error:
                raise _lost() from error
            except Exception as error:
                outcome = failure(f"the worker could not run it: {type(error).__name__}: {error}")
            yield key, outcome


def _threads(client: Client) -> int:
    if client.status != "running":
        raise _lost()
    try:
        return sum(client.nthreads().values())
    except (OSError, AttributeError) as error:  # a client that lost its scheduler holds None
        raise _lost() from error


def _finished(running: dict[Future, str]) -> list[Future]:
    try:
        with next(iter(running)).client.as_current():
            wait(list(running), _LOOK_UP_S, return_when="FIRST_COMPLETED")
    except TimeoutError:
        pass
    except CancelledError as error:
        raise _lost() from error
    return [future for future in running if future.done()]


def _lost() -> SynthError:
    return SynthError(f"the connection to the Dask scheduler was lost. {_RESUME}")
