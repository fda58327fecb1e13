"""A Dask cluster on loopback, in a process of its own.

Python starts Dask's workers by importing the main program again, which would rerun a script that
has no `__main__` guard. Here this module is the main program. It serves until its standard input
closes, so the cluster also ends when its owner is killed.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from synth.base.errors import SynthError

_PATIENCE_S = 20
_LOOPBACK = "127.0.0.1"


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """The address of a scheduler with this many one-thread workers."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(workers)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env=environment,
            text=True,
            start_new_session=True,  # Ctrl-C is for the owner, who then closes the cluster
        ) as process,
    ):
        assert process.stdin and process.stdout
        try:
            if not (address := process.stdout.readline().strip()):
                log.seek(0)
                last = (log.read().strip().splitlines() or ["it gave no reason"])[-1]
                raise SynthError(f"the local Dask cluster did not start: {last}")
            yield address
        finally:
            process.stdin.close()
            try:
                process.wait(_PATIENCE_S)
            except subprocess.TimeoutExpired:
                process.kill()


def _serve(workers: int) -> None:
    from distributed import LocalCluster

    with os.fdopen(os.dup(1), "w") as owner, tempfile.TemporaryDirectory() as scratch:
        os.dup2(2, 1)  # nobody reads the pipe later, and a full one would block a worker
        with LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,
            # Without a dashboard, Dask would still serve its health pages on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            worker_dashboard_address=f"{_LOOPBACK}:0",  # and so would each worker, in older ones
            # Collecting garbage would take a third of the time in which a worker imports synth.
            preload="import gc; gc.set_threshold(100_000)",
            memory_limit=None,
            local_directory=scratch,
            silence_logs=logging.ERROR,
        ) as cluster:
            print(cluster.scheduler_address, file=owner, flush=True)
            sys.stdin.read()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
