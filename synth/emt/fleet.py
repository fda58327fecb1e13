"""From a design and its power flow to the records of the converters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.design.model import Design
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import records
from synth.emt.kernel.converter import CONVERTER
from synth.emt.kernel.dc_side import DC_SIDE
from synth.emt.kernel.outer_loop import OUTER_LOOP
from synth.linear.system import Array, System
from synth.network.collector import OperatingPoint
from synth.problem.model import Problem

NEVER_S = 1e300  # the loop is compiled to assume that nothing is infinite
LEAST_LAG_STEPS = 2  # a faster source is slowed to this, which its explicit steps need


@dataclass(frozen=True, eq=False)
class Fleet:
    """One record of each kind per unit, in the problem's order."""

    names: tuple[str, ...]
    converters: Array
    dc_sides: Array
    outer_loops: Array
    controllers: tuple[System, ...]  # from (Re Δς̄, Im Δς̄, Δv) to (Δε, Δω)

    @classmethod
    def empty(cls) -> Self:
        return cls((), records(CONVERTER, 0), records(DC_SIDE, 0), records(OUTER_LOOP, 0), ())

    @classmethod
    def start(cls, design: Design, point: OperatingPoint, nodes: Array, clock: Clock) -> Self:
        """In the steady state, with each unit's set points at what it delivers there."""
        problem = design.problem
        converters = _converters(problem, point, nodes, clock)
        local = problem.design.voltage_feedback == "local"
        outer_loops = records(
            OUTER_LOOP,
            len(nodes),
            local_feedback=local,
            reference_angle_rad=np.angle(point.terminal_voltage_pu),
            power_set_point=point.current_pu / point.terminal_voltage_pu,
            voltage_set_point=abs(point.terminal_voltage_pu if local else point.node_voltage_pu[0]),
        )
        return cls(
            tuple(unit.name for unit in problem.units),
            converters,
            _dc_sides(problem, converters["bridge_power"], clock),
            outer_loops,
            tuple(unit.outer_loop for unit in design.units),
        )


def _column(problem: Problem, key: str) -> Array:
    return np.array([getattr(unit, key) for unit in problem.units])


def _converters(problem: Problem, point: OperatingPoint, nodes: Array, clock: Clock) -> Array:
    share = _column(problem, "rating_mva") / problem.system.base_mva
    voltage, output = point.terminal_voltage_pu, point.current_pu / share
    current = output + 1j * _column(problem, "filter_c_pu") * voltage
    filter_loss = _column(problem, "filter_r_pu") * abs(current) ** 2
    gains = ("voltage_kp", "voltage_ki", "current_kp", "current_ki")
    per_unit = ("filter_r", "filter_l", "filter_c", "current_limit")
    scale = clock.half_turn.real
    return records(
        CONVERTER,
        len(nodes),
        **{name: _column(problem, name) for name in gains},
        **{name: _column(problem, f"{name}_pu") for name in per_unit},
        node=nodes,
        connected=True,
        share=share,
        series_r=_column(problem, "impedance_pu").real,
        series_x=_column(problem, "impedance_pu").imag,
        current_history=current / scale,
        voltage_history=voltage / scale,
        output_history=output / scale,
        reference_magnitude=abs(voltage),
        direction=voltage / abs(voltage),
        bridge_power=(voltage * output.conj()).real + filter_loss,
        peak_current_squared=abs(current / scale) ** 2,
        current_limited_s=NEVER_S,
        modulation_limited_s=NEVER_S,
    )


def _dc_sides(problem: Problem, bridge_power: Array, clock: Clock) -> Array:
    rating_mva = _column(problem, "rating_mva")
    conductance = _column(problem, "dc_conductance_pu")
    lag_s = np.maximum(_column(problem, "source_lag_s"), LEAST_LAG_STEPS * clock.step_s)
    stores_s = [u.energy_mj / u.rating_mva if u.energy_mj else NEVER_S for u in problem.units]
    return records(
        DC_SIDE,
        len(rating_mva),
        half_capacitance_s=_column(problem, "dc_capacitance_s") / 2,
        conductance=conductance,
        source_per_s=1 / lag_s,
        headroom=_column(problem, "headroom_mw") / rating_mva,
        store_s=stores_s,
        initial_power=bridge_power + conductance,
        voltage=1,
        voltage_squared=1,
        least_voltage=1,
        most_voltage=1,
        headroom_limited_s=NEVER_S,
        store_limited_s=NEVER_S,
        chopper_limited_s=NEVER_S,
    )
