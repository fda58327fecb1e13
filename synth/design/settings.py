"""A unit's design and datasheet as the settings of its controller."""

import cmath

import numpy as np

from synth.control.fault_records import FaultSettings
from synth.control.primitives import Filter
from synth.control.records import Settings
from synth.control.start_records import StartUp
from synth.control.transfer import WEIGHT_LAG_S, Transfer
from synth.design.flat_droop import droop_settings
from synth.design.model import UnitDesign
from synth.design.protection import protection_settings
from synth.design.task import Task
from synth.linear.system import System
from synth.plant.converter import Converter
from synth.plant.envelope import chart_of

_OF_A_RAMP_LIMIT = 0.93  # the rest is for the losses and the swings
_ENDLESS = 1e30  # compiled controllers assume that nothing is infinite


def outer_filters(own: UnitDesign, period_s: float) -> tuple[Filter, Filter]:
    """T and Tv. They include any `power_scale`, so that their outputs just add."""
    T, Tv = own.T, own.Tv
    if own.power_scale is not None:
        unscaled = System.gain(-np.linalg.inv(own.power_scale))
        T, Tv = T.then(unscaled), Tv.then(unscaled)
    return Filter(T, period_s), Filter(Tv, period_s)


def controller_settings(task: Task, unit: Converter, own: UnitDesign, period_s: float) -> Settings:
    plant = task.plant
    loops, turn_rad = unit.loops, plant.base_rad_s * period_s
    T, Tv = outer_filters(own, period_s)
    least_mw, most_mw = unit.power_range_mw or (-unit.reserve_mw[0], unit.reserve_mw[1])
    current_loop_s = unit.filter_l_pu / (plant.base_rad_s * loops.current_kp)
    return Settings(
        sets_power=unit.kind.outer_law.sets_power,
        local_feedback=plant.local_feedback,
        period_s=period_s,
        nominal_rad_s=plant.base_rad_s,
        sample_turn=cmath.rect(1, turn_rad),
        delay_turn=cmath.rect(1, 1.5 * turn_rad),
        share=unit.size_pu,
        measurement_scale=own.measurement_scale,
        T=T,
        Tv=Tv,
        choke=complex(unit.filter_r_pu, unit.filter_l_pu),
        virtual_impedance=loops.virtual_pu,
        capacitor=unit.filter_c_pu,
        filter_weight=period_s / (period_s + 2 * loops.output_filter_s),
        pll_kp=loops.pll_kp,
        pll_ki=loops.pll_ki,
        voltage_kp=loops.conductance_pu,
        voltage_ki=loops.voltage_ki,
        current_feedforward=loops.current_feedforward,
        current_kp=loops.current_kp,
        current_ki=loops.current_ki,
        voltage_feedforward=loops.voltage_feedforward,
        current_limit=unit.current_limit_pu,
        headroom_up=most_mw / unit.rating_mva,
        headroom_down=-least_mw / unit.rating_mva,
        storage_s=unit.storage_s,
        link_s=unit.dc_capacitance_s / 2,
        law=unit.kind.control_law,
        capacitor_feedback=loops.capacitor_feedback_pu,
        counts_at_pcc=plant.counts_at_pcc,
        compensation=own.compensation_pu,
        droop=droop_settings(plant, task.target, period_s),
        absolute_limits=unit.power_range_mw is not None,
        holds_link=unit.holds_link,
        followed_part=0.0 if unit.available_mw is None else 1 - unit.reserve_part,
        capacity_s=(unit.capacity_mj or 0.0) / unit.rating_mva,
        least_charge=unit.charge_range[0],
        most_charge=unit.charge_range[1],
        modulation_limit=unit.modulation_limit_pu,
        lag_ratio=loops.current_feedforward * loops.output_filter_s / current_loop_s,
        fault=FaultSettings(
            unit.kind.fault_gain(unit),
            unit.sight.to_pcc if plant.local_feedback else unit.sight.to_pcc_together,
            0.0 if plant.local_feedback else plant.voltage_delay_s,
        ),
        protection=protection_settings(task, unit),
        start_up=StartUp(),  # only an export starts by itself, and fills this in
        transfer=transfer_settings(unit, own, period_s),
        chart=chart_of(unit),
    )


def transfer_settings(unit: Converter, own: UnitDesign, period_s: float) -> Transfer:
    if (schedule := own.schedule) is None:
        return Transfer(False, *[0.0] * 10)
    return Transfer(
        True,
        schedule.steady_share,
        *schedule.weights,
        *schedule.weight_range,
        per_frequency=schedule.droop_pu,
        per_rating=unit.size_pu,
        lag_weight=period_s / (period_s + 2 * schedule.own_lag_s),
        easing=period_s / WEIGHT_LAG_S,
        most_change=period_s * min(_OF_A_RAMP_LIMIT * schedule.ramp_limit_pu, _ENDLESS),
    )
