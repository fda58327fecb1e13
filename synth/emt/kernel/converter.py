"""The ac side of a converter: bridge, filter, transformer and feeder.

In per unit of the unit's rating, with u the voltage of its collector node:

    (L/ω_b)·di/dt = e − v − R·i      (C/ω_b)·dv/dt = i − i_o      (x/ω_b)·di_o/dt = v − u − r·i_o

The whole unit enters the network as one Norton source. The bridge's voltage is

    e = (what is known before the step) + by_current·i + by_voltage·v + by_output·i_o,

where the three gains are 0 unless the controller has no delay.
"""

from typing import NamedTuple

import numpy as np

from synth.control.arithmetic import squared
from synth.control.records import Meters, Sample
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_like, record_type
from synth.linear.system import Array

_NO_CURRENT_PU = 1e-9
CIRCUIT = record_type(
    index="node",
    flag="connected",
    real="""
        share filter_r filter_l filter_c series_r series_x
        filter_carry capacitor_carry series_carry unsourced_r bridge_power
    """,
    phasor="""
        by_current by_voltage by_output
        filter_admittance terminal_impedance output_impedance admittance
        current_history voltage_history output_history bridge open_voltage norton_current
        fading_current
    """,
)
SAMPLE = record_like(Sample)
METERS = record_type(
    record_like(Meters),
    index="samples",
    real="""
        reference peak_current_squared lasting_current_squared
        current_limited_s modulation_limited_s power_limited_s energy_limited_s
        trip trip_limited_s
    """,
    phasor="frequency command",
)


class Converters(NamedTuple):
    """What every unit has, whichever device controls it."""

    circuits: Array
    dc_sides: Array
    samples: Array  # what its controller saw last
    meters: Array


Solution = tuple[complex, complex, complex]
"""The filter current, the terminal voltage and the output current."""


def discretise_circuits(units: Array, clock: Clock) -> None:
    """Eliminate the midpoint equations of the filter, from the bridge outwards.

    They read v = open_voltage − output_impedance·i_o, then i_o = admittance·(open_voltage + … − u).
    """
    units["filter_carry"] = units["filter_l"] * clock.carry
    units["capacitor_carry"] = units["filter_c"] * clock.carry
    units["series_carry"] = units["series_x"] * clock.carry
    units["filter_admittance"] = through = 1 / (
        units["filter_carry"] + units["filter_r"] - units["by_current"]
    )
    terminal = 1 / (units["capacitor_carry"] + through * (1 - units["by_voltage"]))
    units["terminal_impedance"] = terminal
    units["output_impedance"] = (1 - through * units["by_output"]) * terminal
    series = units["output_impedance"] + units["series_carry"] + units["series_r"]
    units["admittance"] = np.where(units["connected"], 1 / series, 0)


@device
def drive_circuit(unit: Record, known_voltage: complex) -> None:
    """Set up the Norton source, given the part of the bridge's voltage that is known already."""
    driven = unit.filter_admittance * (unit.filter_carry * unit.current_history + known_voltage)
    unit.open_voltage = unit.terminal_impedance * (
        unit.capacitor_carry * unit.voltage_history + driven
    )
    behind = unit.open_voltage + unit.series_carry * unit.output_history
    unit.norton_current = unit.admittance * behind  # into a node at zero voltage, on its rating


@device
def fade_current(unit: Record, clock: Clock) -> complex:
    """That of a unit that has tripped, in the nominal frame. It dies within about half a cycle.

    So it does through a breaker. Chopped, it would ring the cables to many times their voltage.
    """
    is_over = squared(unit.fading_current) < _NO_CURRENT_PU**2
    unit.fading_current *= 0.0 if is_over else 1 - clock.step_s * clock.nominal_rad_s
    return complex(unit.fading_current)


@device
def solve_circuit(unit: Record, node_voltage: complex) -> Solution:
    output = unit.norton_current - unit.admittance * node_voltage
    voltage = unit.open_voltage - unit.output_impedance * output
    return output + unit.capacitor_carry * (voltage - unit.voltage_history), voltage, output


@device
def commit_circuit(
    unit: Record, meters: Record, solution: Solution, new: float, old: float
) -> None:
    """Make each history new·(its solved value) + old·(itself)."""
    current, voltage, output = solution
    unit.current_history = new * current + old * unit.current_history
    unit.voltage_history = new * voltage + old * unit.voltage_history
    unit.output_history = new * output + old * unit.output_history
    meters.peak_current_squared = max(meters.peak_current_squared, squared(unit.current_history))
