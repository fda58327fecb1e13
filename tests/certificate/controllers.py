"""Controllers for the verifier to judge. It must be right about any, so they need not be fresh.

A problem that has none in `designs/` is designed, and with SYNTH_STORE_DESIGNS=1 stored there.
"""

import json
import os
from pathlib import Path

from synth.certificate.check.model import digest
from synth.design.model import Design
from synth.synthesis import synthesise

FOLDER = Path(__file__).parent / "designs"


def stored_design(problem, *options):
    if problem.design.method == "given":  # there is nothing to search for
        return synthesise(problem, *options)
    tables = problem.to_document()
    if (path := FOLDER / f"{digest(tables)[:12]}.json").exists():
        return Design.from_document(json.loads(path.read_text("utf-8")) | {"problem": tables})
    design = synthesise(problem, *options)
    if os.environ.get("SYNTH_STORE_DESIGNS"):
        path.write_text(json.dumps(design.to_document() | {"problem": None}) + "\n", "utf-8")
    return design
