"""How often a random battery plant passes the suite that is modelled on MISO's.

python -m studies.operators_suite [--plants 20] [--first-seed 1000]
"""

import argparse

from studies.plants import battery_plant
from synth.instruments import run_suite, stress
from synth.synthesis import synthesise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    options, passed, ridden = parser.parse_args(), 0, 0
    for seed in range(options.first_seed, options.first_seed + options.plants):
        design = synthesise(battery_plant(seed))
        suite, battery = run_suite(design, "miso"), stress(design)
        passed, ridden = passed + suite.holds, ridden + battery.holds
        print(seed, suite.summary.splitlines()[0], battery.summary.splitlines()[0], flush=True)
        for row in suite.table[suite.table["result"] != "pass"].itertuples():
            print(f"    {row.test}: {row.figure}: {row.measured:.4g}, against {row.limit}")
    print(f"Of {options.plants}, {passed} pass the suite and {ridden} ride through the battery.")


if __name__ == "__main__":
    main()
