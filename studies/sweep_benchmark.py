"""One sweep of 200 cases, run in five ways. Run: python -m studies.sweep_benchmark [CASES]

It prints whether each way gives the table of one worker, byte for byte, and how much faster two
workers are. That ratio is of wall times, so it needs two idle cores.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import tomli_w
from distributed import Client

from synth.explore.sweep.journal import recall
from synth.files.examples import example_text

_PATIENCE_S = 600
_DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def command(file: Path, folder: Path, *options: str) -> subprocess.Popen[bytes]:
    words = [sys.executable, "-m", "synth", "sweep", str(file), "-o", str(folder), *options]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL)


def wait_until(condition: Callable[[], object]) -> None:
    end_s = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > end_s:
            raise TimeoutError("the sweep or its cluster did not get there")
        time.sleep(0.05)


def wait_for_cases(running: subprocess.Popen[bytes], folder: Path, count: int) -> None:
    wait_until(lambda: running.poll() is not None or len(recall(folder)) >= count)
    if running.poll() is not None:
        raise RuntimeError("the sweep ended before it could be interrupted")


@contextmanager
def separate_scheduler(scratch: Path, workers: int) -> Iterator[str]:
    """The address of a `dask scheduler` on loopback. Its workers run in a folder of their own."""
    scratch.mkdir()
    card = ["--scheduler-file", "scheduler.json"]
    with ExitStack() as stack:

        def start(*words: str) -> None:
            process = subprocess.Popen([*_DASK, *words], cwd=scratch, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.terminate)

        start("scheduler", *card, *_LOOPBACK, "--port", "0")
        for _ in range(workers):
            start("worker", *card, *_LOOPBACK, "--nthreads", "1", "--no-nanny")
        wait_until((scratch / card[1]).exists)
        with Client(scheduler_file=str(scratch / card[1]), set_as_default=False) as client:
            client.wait_for_workers(workers, _PATIENCE_S)
            address = client.scheduler.address
        yield address


def killed_and_resumed(file: Path, folder: Path, after: int) -> None:
    running = command(file, folder, "--workers", "2")
    wait_for_cases(running, folder, after)
    cluster = psutil.Process(running.pid).children(recursive=True)
    running.kill()
    running.wait()
    psutil.wait_procs(cluster, 30)
    command(file, folder, "--workers", "2").wait()


def with_a_worker_killed(file: Path, folder: Path, after: int) -> None:
    running = command(file, folder, "--workers", "2")
    wait_for_cases(running, folder, after)
    cluster = psutil.Process(running.pid).children(recursive=True)
    workers = [p for p in cluster if "spawn_main" in " ".join(p.cmdline())]
    os.kill(workers[0].pid, signal.SIGKILL)
    running.wait()


def on_a_scheduler(file: Path, folder: Path) -> None:
    with separate_scheduler(folder.with_name("cluster"), 2) as address:
        command(file, folder, "--scheduler", address).wait()


def main(cases: int) -> None:
    document = tomllib.loads(example_text("sweep"))
    document["sweep"]["samples"] = cases
    del document["sweep"]["vary"][0]["count"]
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "sweep.toml")
        file.write_text(tomli_w.dumps(document), encoding="utf-8")
        ways: dict[str, Callable[[Path], object]] = {
            "one worker": lambda out: command(file, out, "--workers", "1").wait(),
            "two workers": lambda out: command(file, out, "--workers", "2").wait(),
            "dask scheduler": lambda out: on_a_scheduler(file, out),
            "worker killed": lambda out: with_a_worker_killed(file, out, cases // 2),
            "command killed": lambda out: killed_and_resumed(file, out, cases // 2),
        }
        wall_s, tables = {}, {}
        for name, run in ways.items():
            start_s = time.monotonic()
            run(Path(scratch, name))
            wall_s[name] = time.monotonic() - start_s
            tables[name] = Path(scratch, name, "sweep.csv").read_bytes()
            same = "the same table" if tables[name] == tables["one worker"] else "ANOTHER TABLE"
            print(f"{name:15} {wall_s[name]:6.1f} s  {same}", flush=True)
    print(
        f"two workers are {wall_s['one worker'] / wall_s['two workers']:.2f} times as fast as one"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
