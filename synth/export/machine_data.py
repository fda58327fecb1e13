"""What a machine's governor counts on, and does not hold: its servo, var controller and data."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

from synth.plant.converter import Converter
from synth.units.inner_loops import REACTIVE_SENSOR_S

VAR_CONTROLLER = (
    "With q the terminal's reactive power on the rating, behind a lag of sensor_s, the reference "
    "of the voltage regulator gains shift - reactive_droop_pu * q, and d(shift)/dt = reactive_ki * "
    "(q_order - q)."
)


def machine_data(unit: Converter) -> dict[str, Any]:
    """Of one machine, on its rating, in tables. A condenser has no `gate`."""
    machine, ends_mw = unit.machine, unit.power_limits_mw
    assert machine
    gate = {
        "opening_per_pu": 1 / machine.turbine_pu,
        "least_pu": ends_mw[0] / unit.rating_mva,
        "most_pu": ends_mw[1] / unit.rating_mva,
        **({"rate_pu_per_s": machine.ramp_pu_per_s} if isfinite(machine.ramp_pu_per_s) else {}),
        "servo_time_s": machine.servo_s,
        **({"water_time_s": machine.water_s} if machine.water_s else {}),
        **({"source_lag_s": machine.lag_s} if machine.lag_s else {}),
    }
    return {
        **({"gate": gate} if machine.has_turbine else {}),
        "var_controller": unit.settings | {"sensor_s": REACTIVE_SENSOR_S},
        "generator": machine.sheet.to_document(),
    }


def machine_sentences(unit: Converter) -> Iterator[str]:
    data = machine_data(unit)
    if gate := data.get("gate"):
        yield (
            "The opening of its gate or valve is p_order times opening_per_pu. Its "
            f"servo and turbine must have, in the terms of p_order: {_pairs(gate)}."
        )
    else:
        yield "It has no turbine, so p_order drives nothing."
    yield f"Its var controller must have: {_pairs(data['var_controller'])}."
    yield f"The design counts on this machine: {_pairs(data['generator'])}."


def _pairs(table: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return f"({_pairs(value)})"
        return f"{value:.6g}" if isinstance(value, float) else str(value).lower()

    return ", ".join(f"{key} = {text(value)}" for key, value in table.items())
