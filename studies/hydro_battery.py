"""The battery with which the turbine of the hydro example qualifies for FCR-D.

python -m studies.hydro_battery [rules | instant]
"""

import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import synth

EXAMPLE = Path(__file__).parents[1] / "problems" / "hydro.toml"
PRICES = {"price_per_kva": 70, "price_per_kw": 30, "price_per_kwh": 200}  # made up
SIZES = "rating_kva", "power_range_kw", "capacity_mwh"


def sizing_file(droop: str) -> dict[str, Any]:
    """The example with its battery on offer. The instant droop meets the same ramp."""
    tables = tomllib.loads(EXAMPLE.read_text(encoding="utf-8"))
    turbine, battery = tables["unit"]
    tables["unit"] = [turbine, {k: v for k, v in battery.items() if k not in SIZES} | PRICES]
    if droop == "instant":
        del tables["target"]["rules"]
    return tables


def main() -> None:
    for droop in sys.argv[1:] or ("rules", "instant"):
        with tempfile.TemporaryDirectory() as folder:
            result = synth.size(sizing_file(droop), folder)
        print(f"{droop}: {result.summary}")
        if result.design:
            battery = result.design.plant.units[1]
            print(
                f"The battery has {battery.headroom_mw:.3g} MW, {battery.rating_mva:.3g} MVA and "
                f"{(battery.capacity_mj or 0) / 3.6:.3g} kWh.\n"
            )


if __name__ == "__main__":
    main()
