"""Do the lower bounds in pyproject.toml hold? Install exactly those versions, and use them.

    python studies/lowest_versions.py [--venv DIR] [--tests PATH ...]

Run it with the oldest Python that is supported. Only wheels are installed, since most users have
no Fortran or Rust compiler.
"""

import argparse
import os
import shlex
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# The main job first, then the commands that load other libraries.
COMMANDS = """
init --example mixed-fleet fleet.toml
run fleet.toml -o out
verify out
export out --to c -o code
export out --to fmu -o code
export out --to mat -o code
init --example load-step step.toml
simulate step.toml -o step.cfg
init --example sweep sweep.toml
sweep sweep.toml --workers 1 -o swept
"""
# For what those leave out: python-control, spreadsheets, SCS, FMPy, cases, and Dask's sockets.
TESTS = (
    "tests/test_result.py",
    "tests/files/test_reading.py",
    "tests/files/test_fleet_table.py",
    "tests/files/test_code_pages.py",
    "tests/synthesis/test_solvers.py",
    "tests/export/test_fmu.py",
    "tests/grid/test_cases.py",
    "tests/emt/test_grid_parts.py",
    "tests/explore/test_local_cluster.py",
)


def lowest_requirements() -> list[str]:
    """What a user installs, each at its lower bound. The test tools may be any version."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    stated = [*project["dependencies"], *project["optional-dependencies"]["fmu"]]
    return [requirement.replace(">=", "==") for requirement in stated]


def run(python: Path, module: str, arguments: list[str], folder: Path) -> None:
    command = [module, *arguments]
    print("$", shlex.join(command), flush=True)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if status := subprocess.run([python, "-m", *command], cwd=folder, env=environment).returncode:
        sys.exit(f"{module} ended with status {status}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--venv", type=Path, help="a new folder, to keep the environment in")
    parser.add_argument("--tests", nargs="+", default=TESTS, help="for pytest; `tests` for all")
    arguments = parser.parse_args()
    if arguments.venv and arguments.venv.exists():
        parser.error(f"{arguments.venv} exists already; name a new folder.")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        home = (arguments.venv or scratch / "venv").absolute()
        venv.create(home, with_pip=True)
        python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
        wanted = [*lowest_requirements(), f"{ROOT}[test]"]
        run(python, "pip", ["install", "-q", "--only-binary=:all:", *wanted], scratch)
        for line in COMMANDS.strip().splitlines():
            run(python, "synth", line.split(), scratch)
        run(python, "pytest", ["-q", *arguments.tests], ROOT)
    print("The lowest versions work.")


if __name__ == "__main__":
    main()
