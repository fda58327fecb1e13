"""`synth design` beside the first release, by the wall clock and with start-up included.

    python -m studies.design_benchmark [small] [simulation] [large] [largest] [collectors]

It takes the first release from this clone's history, and runs both with this Python's libraries.
Memory is that of the command and its workers together, so it needs Linux.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from studies.fleets import on_strings, random_plant, with_step_at
from synth.design.task import Task
from synth.problem.load import load_problem
from synth.problem.writing import problem_toml
from synth.synthesis.program.bound import bound_of

FIRST_RELEASE = "68df001"
ROOT = Path(__file__).parent.parent
EXAMPLES = ("mixed-fleet", "small-storage", "mixed-feeders", "overloaded", "meshed-collector")
REPEATS = 5
ENVIRONMENT = {key: x for key, x in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
SIMULATION = """
import sys, time, synth
run = {"format": 1, "grid": "nine-bus", "duration_s": 30, "sample_s": 0.02}
run["event"] = [{"kind": "load-step", "time_s": 1, "active_mw": 20}]
synth.simulate(run, design=sys.argv[1])
start = time.perf_counter()
synth.simulate(run, design=sys.argv[1])
print(time.perf_counter() - start)
"""


@dataclass(frozen=True)
class Design:
    seconds: float
    gigabytes: float
    utilisation: float
    order: int
    is_proved: bool

    def __str__(self) -> str:
        figures = f"{self.seconds:6.2f} s {self.gigabytes:.2f} GB u {self.utilisation:.4f}"
        return f"{figures} order {self.order} {'proved' if self.is_proved else 'NOT PROVED'}"


def timed(tree: Path, *arguments: object) -> tuple[float, float]:
    """Seconds and peak gigabytes."""
    start, peak = time.perf_counter(), 0.0
    command = [sys.executable, "-m", "synth", *map(str, arguments)]
    with subprocess.Popen(command, cwd=tree, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        watched = 0.0
        while process.poll() is None:
            time.sleep(0.005)
            if time.perf_counter() - watched > 0.5:
                watched, peak = time.perf_counter(), max(peak, gigabytes(process.pid))
    if process.returncode > ("design" in arguments):  # an overloaded fleet is a clean "no"
        raise SystemExit(f"synth {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak


def gigabytes(pid: int) -> float:
    """Pages that processes share are counted once."""
    with suppress(OSError, IndexError):
        own = Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(own) * 1024 / 1e9 + sum(gigabytes(int(child)) for child in children)
    return 0.0


class Benchmark:
    def __init__(self, folder: Path) -> None:
        self.folder, self.out, self.first = folder, folder / "out", folder / "first"
        self.first.mkdir()
        archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=self.first, check=True)
        self.thousand: Design | None = None

    def small(self) -> None:
        for name in EXAMPLES:
            self._beside(name, load_problem(ROOT / "problems" / f"{name}.toml"), REPEATS)
        for count in 4, 8, 12:
            self._beside(f"{count} units", star(count), REPEATS)

    def simulation(self) -> None:
        self._designed(self.first, load_problem(ROOT / "problems" / "mixed-fleet.toml"))
        command = [sys.executable, "-c", SIMULATION, self.out]
        rounds = [
            [float(subprocess.check_output(command, cwd=tree)) for tree in (self.first, ROOT)]
            for _ in range(REPEATS)
        ]
        before, now = map(min, zip(*rounds, strict=True))
        print(
            f"30 s on nine-bus: {before:.3f} s, now {now:.3f} s; {now / before:.2f} times as long"
        )

    def large(self) -> None:
        self._beside("300 units", star(300), 1)
        self.thousand = self._beside("1,000 units", star(1000), 1)

    def largest(self) -> None:
        thousand = self.thousand or self._designed(ROOT, star(1000))
        found = self._verified("10,000 units", star(10_000))
        print(f"That is {found.seconds / thousand.seconds:.1f} times 1,000 units ({thousand})")

    def collectors(self) -> None:
        mesh = random_plant(1, 200, "mesh", total_mva=200)
        self._verified("A mesh of 200", with_step_at(mesh, 0.8))
        self._verified("10 strings of 20", with_step_at(on_strings(1, 10, 20), 0.8))
        self._verified("One string of 100", with_step_at(on_strings(1, 1, 100), 0.8))

    def _beside(self, name: str, problem, repeats: int) -> Design:
        """The least of several runs, taken in turns."""
        rounds = [[self._designed(t, problem) for t in (self.first, ROOT)] for _ in range(repeats)]
        before, now = (min(each, key=lambda d: d.seconds) for each in zip(*rounds, strict=True))
        change = f"{before.seconds / now.seconds:.2f} times as fast"
        change += f", u {now.utilisation / before.utilisation - 1:+.2%}"
        print(f"{name:17}{before} | {now} | {change}", flush=True)
        return now

    def _verified(self, name: str, problem) -> Design:
        found, (seconds, size) = self._designed(ROOT, problem), timed(ROOT, "verify", self.out)
        print(f"{name:17}{found}; verify {seconds:.1f} s {size:.2f} GB", flush=True)
        return found

    def _designed(self, tree: Path, problem) -> Design:
        (file := self.folder / "problem.toml").write_text(problem_toml(problem))
        cost = timed(tree, "design", file, "-o", self.out)
        design, certificate = (
            json.loads((self.out / f"{name}.json").read_text())
            for name in ("design", "certificate")
        )
        is_proved = all(claim["proved"] for claim in certificate["claims"])
        return Design(*cost, design["utilisation"], len(design["units"][0]["m"]["A"]), is_proved)


def star(count: int):
    """With 80 % of the largest step. Beyond 1,000 units, of a quick bound on that."""
    problem = random_plant(1, count, total_mva=200)
    if count <= 1000:
        return with_step_at(problem, 0.8)
    active_mw = 0.8 * problem.disturbance.active_mw / bound_of(Task.of(problem), enough=0)
    return random_plant(1, count, total_mva=200, disturbance={"active_mw": active_mw})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(Path(scratch))
        for part in sys.argv[1:] or ("small", "simulation", "large", "largest", "collectors"):
            getattr(benchmark, part)()
