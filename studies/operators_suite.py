"""How often a random battery plant passes the built-in suites, and the standard disturbances.

    python -m studies.operators_suite [--plants 20] [--first-seed 1000] [--format 3]

`--designs FOLDER` keeps the designs, and takes those that are there.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from studies.plants import battery_plant, trading_battery
from synth.design.model import Design, load_design
from synth.files.atomic import to_json, write_files
from synth.instruments import run_suite, stress
from synth.instruments.suite_file import BUILT_IN
from synth.synthesis import synthesise

PLANTS = {2: battery_plant, 3: trading_battery}


def designed(file_format: int, seed: int, folder: Path) -> Design:
    own = folder / f"format-{file_format}-{seed}"
    if not (own / "design.json").exists():
        design = synthesise(PLANTS[file_format](seed))
        write_files(own, {"design.json": to_json(design.to_document())})
    return load_design(own)


def outcomes(design: Design, seed: int) -> dict[str, bool]:
    """It prints whatever fails."""
    holds = {}
    for name in BUILT_IN:
        result = run_suite(design, name)
        holds[name] = result.holds
        for row in result.table[result.table["result"] != "pass"].to_dict("records"):
            where = ", ".join(filter(None, [name, row["test"], row.get("dispatch")]))
            print(f"{seed}: {where}: {row['figure']}: {row['measured']:.4g}, not {row['limit']}")
    standard = stress(design)
    for line in standard.summary.splitlines():
        if not standard.holds:
            print(f"{seed}: {line}")
    return holds | {"all suites": all(holds.values()), "standard disturbances": standard.holds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--format", type=int, choices=PLANTS, default=3)
    parser.add_argument("--designs", type=Path)
    options, passed = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(options.first_seed, options.first_seed + options.plants):
            design = designed(options.format, seed, options.designs or Path(scratch))
            passed.update({name: int(holds) for name, holds in outcomes(design, seed).items()})
    for name, count in passed.items():
        print(f"{name}: {count} of {options.plants} pass")


if __name__ == "__main__":
    main()
