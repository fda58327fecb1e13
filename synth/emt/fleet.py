"""From a design and its power flow to the records of the converters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.design.model import Design
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import records
from synth.emt.kernel.converter import CONVERTER
from synth.emt.kernel.dc_side import DC_SIDE
from synth.emt.kernel.limits import LINK_BUDGET, TURNING
from synth.emt.kernel.outer_loop import OUTER_LOOP
from synth.linear.system import Array, System
from synth.plant.collector import OperatingPoint
from synth.plant.model import Plant
from synth.units import DEFAULT_KIND

NEVER_S = 1e300  # the loop is compiled to assume that nothing is infinite
LEAST_LAG_STEPS = 2  # a faster source is slowed to this, which its explicit steps need


@dataclass(frozen=True, eq=False)
class Fleet:
    """One record of each kind per unit, in the problem's order."""

    names: tuple[str, ...]
    converters: Array
    dc_sides: Array
    outer_loops: Array
    controllers: tuple[System, ...]  # each unit's `outer_loop`

    @classmethod
    def empty(cls) -> Self:
        return cls((), records(CONVERTER, 0), records(DC_SIDE, 0), records(OUTER_LOOP, 0), ())

    @classmethod
    def start(cls, design: Design, point: OperatingPoint, nodes: Array, clock: Clock) -> Self:
        """In the steady state, with each unit's set points at what it delivers there."""
        plant = design.plant
        converters = _converters(plant, point, nodes, clock)
        local, voltage = plant.local_feedback, point.terminal_voltage_pu
        held = converters["voltage_integral"] * converters["share"] / abs(voltage)
        outer_loops = records(
            OUTER_LOOP,
            len(nodes),
            local_feedback=local,
            follows=plant.followers,
            initial_voltage=abs(voltage),
            initial_reference=converters["reference_magnitude"],
            pll_kp=[unit.loops.pll_kp for unit in plant.units],
            pll_ki=[unit.loops.pll_ki for unit in plant.units],
            reference_angle_rad=np.angle(converters["direction"]),
            power_set_point=np.where(plant.followers, held, point.current_pu / voltage),
            voltage_set_point=abs(voltage if local else point.node_voltage_pu[0]),
        )
        return cls(
            tuple(unit.name for unit in plant.units),
            converters,
            _dc_sides(plant, converters["bridge_power"], clock),
            outer_loops,
            tuple(unit.outer_loop for unit in design.units),
        )


def _converters(plant: Plant, point: OperatingPoint, nodes: Array, clock: Clock) -> Array:
    share, sample_s = map(plant.column, ("size_pu", "sample_s"))
    R, L, C = (plant.column(f"filter_{part}_pu") for part in "rlc")
    built_R, built_L, built_C = plant.column("filter_as_built").T * [R, L, C]
    loops = {k: np.array([getattr(u.loops, k) for u in plant.units]) for k in DEFAULT_KIND.settings}
    loops["voltage_kp"] = np.array([unit.loops.conductance_pu for unit in plant.units])
    virtual = loops.pop("virtual_r_pu") + 1j * loops.pop("virtual_x_pu")
    voltage, output = point.terminal_voltage_pu, point.current_pu / share
    current = output + 1j * built_C * voltage
    bridge = voltage + (built_R + 1j * built_L) * current
    reference = voltage + virtual * output
    back = abs(reference) / reference
    # The integrators hold whatever the feed-forward terms leave out.
    missing_current = current - loops["current_feedforward"] * output - 1j * C * voltage
    missing_voltage = bridge - loops["voltage_feedforward"] * voltage - (R + 1j * L) * current
    period_s, scale = np.where(sample_s, sample_s, clock.step_s), clock.half_turn.real
    lag_s = loops.pop("output_filter_s")
    period_steps = np.round(period_s / clock.step_s, 9)
    return records(
        CONVERTER,
        len(nodes),
        **loops,
        node=nodes,
        connected=True,
        share=share,
        filter_r=built_R,
        filter_l=built_L,
        filter_c=built_C,
        assumed_choke=R + 1j * L,
        assumed_c=C,
        virtual=virtual,
        current_limit=plant.column("current_limit_pu"),
        series_r=plant.column("impedance_pu").real,
        series_x=plant.column("impedance_pu").imag,
        sampled=sample_s > 0,
        period_s=period_s,
        period_steps=period_steps,
        steps_to_sample=period_steps,
        filter_weight=period_s / (period_s + 2 * lag_s),
        filter_memory=output,
        held_command=bridge,
        waiting_command=bridge,
        current_history=current / scale,
        voltage_history=voltage / scale,
        output_history=output / scale,
        voltage_integral=missing_current * back,
        current_integral=missing_voltage * back,
        reference_magnitude=abs(reference),
        direction=back.conj(),
        bridge_power=(bridge * current.conj()).real,
        peak_current_squared=abs(current / scale) ** 2,
        current_limited_s=NEVER_S,
        modulation_limited_s=NEVER_S,
        power_limited_s=NEVER_S,
        energy_limited_s=NEVER_S,
        smooth_voltage=voltage * back,
        initial_power=(voltage * current.conj()).real + R * abs(current) ** 2,
        link_s=plant.column("dc_capacitance_s") / 2,
        turning=np.where(plant.followers, 0, TURNING),
        last_size=abs(current),
        slack_up=LINK_BUDGET,
        slack_down=LINK_BUDGET,
        **_source_limits(plant),
    )


def _source_limits(plant: Plant) -> dict[str, Array]:
    """The source has them, and its controller knows them."""
    down, up = plant.column("reserve_mw").T / plant.column("rating_mva")
    return {"headroom_down": down, "headroom_up": up, "store_s": plant.column("store_s")}


def _dc_sides(plant: Plant, bridge_power: Array, clock: Clock) -> Array:
    conductance = plant.column("dc_conductance_pu")
    lag_s = np.maximum(plant.column("source_lag_s"), LEAST_LAG_STEPS * clock.step_s)
    return records(
        DC_SIDE,
        len(plant.units),
        half_capacitance_s=plant.column("dc_capacitance_s") / 2,
        conductance=conductance,
        source_per_s=1 / lag_s,
        **_source_limits(plant),
        initial_power=bridge_power + conductance,
        voltage=1,
        voltage_squared=1,
        least_voltage=1,
        most_voltage=1,
        headroom_limited_s=NEVER_S,
        store_limited_s=NEVER_S,
        chopper_limited_s=NEVER_S,
    )
