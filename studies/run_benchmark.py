"""Time and memory of the main job, as a user starts it.

    python -m studies.run_benchmark

The first run fills the cache of compiled code, and is not counted.
"""

import os
import subprocess
import sys
import tempfile
import time

from synth.files.examples import examples


def measure(*arguments: str) -> str:
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "synth", *arguments], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    return f"{time.perf_counter() - start:5.1f} s {usage.ru_maxrss / 1e6:5.2f} GB  status {status}"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        run = "run", str(examples()["mixed-fleet"]), "-o", folder
        measure(*run)
        for arguments in run, ("design", *run[1:]), ("verify", folder), ("--help",):
            print(f"synth {arguments[0]:7} {measure(*arguments)}")
        for name in ("battery", "mixed", "microgrid", "hybrid", "offshore"):
            print(f"{name:13} {measure('run', str(examples()[name]), '-o', folder)}")


if __name__ == "__main__":
    main()
