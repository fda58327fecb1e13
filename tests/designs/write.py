"""Writes the designs of the examples in this folder again: `python tests/designs/write.py`.

Tests that only need a design start from these. Names of examples, if given, limit it to those.
"""

import sys
from pathlib import Path

import synth
from synth.files.atomic import to_json, write_files
from synth.synthesis import synthesise

HERE = Path(__file__).parent
PROBLEMS = HERE.parents[1] / "problems"
WHOLE = ("battery", "hybrid", "mixed-fleet")  # with certificate and result
DESIGN_ONLY = ("merchant", "microgrid", "mixed", "offshore", "small-storage")
DESIGN_ONLY += ("hydro", "mine", "solar-storage", "wind-statcom")


def write(name):
    problem, folder = synth.load_problem(PROBLEMS / f"{name}.toml"), HERE / name
    if name in WHOLE:
        synth.run(problem, folder)
        (folder / "report.html").unlink()
    else:
        write_files(folder, {"design.json": to_json(synthesise(problem).to_document()) + "\n"})


if __name__ == "__main__":
    for name in sys.argv[1:] or (*WHOLE, *DESIGN_ONLY):
        write(name)
