"""Test vectors for a machine's governor, from the Python that the C is printed from.

It has no integrator of its own, so held inputs test it without its machine.
"""

from dataclasses import astuple, replace
from typing import NamedTuple

from synth.control.controller import controller_running
from synth.control.governor_ports import GovernorInputs, governor_init, governor_step
from synth.control.records import Settings, State
from synth.export.job import Job
from synth.export.signals import GOVERNOR, MOST_POWER_PU
from synth.export.whole_vectors import MOST_UNITS, ORDER

SAMPLES = 150  # in each stretch
WAITED_SAMPLES = 50.5  # in place of its own wait. No rounding moves its end to another sample.
STARTED_AGAIN = 2
_FAR_PU = 0.04  # of the speed, beyond the dead band


class Stretch(NamedTuple):
    remark: str
    inputs: tuple[float, ...]
    outputs: tuple[float, ...]  # the orders and running, at its last sample


def governor_stories(job: Job) -> dict[int, list[Stretch]]:
    """By position in the fleet."""
    return {k: _story(job.settings[k]) for k in job.by_interface[GOVERNOR][:MOST_UNITS]}


def _story(own: Settings) -> list[Stretch]:
    unit = replace(own, start_up=replace(own.start_up, wait_s=WAITED_SAMPLES * own.period_s))
    state, stretches = State(), list[Stretch]()
    for remark, measured in _held(unit).items():
        if len(stretches) in (0, STARTED_AGAIN):
            governor_init(state, unit, measured)
        for _ in range(SAMPLES):
            orders = governor_step(state, unit, measured)
        stretches.append(Stretch(remark, astuple(measured), (*orders, controller_running(state))))
    return stretches


def _held(unit: Settings) -> dict[str, GovernorInputs]:
    band, rest = unit.droop.dead_band, GovernorInputs(p_terminal=unit.start_up.p_set)
    beyond_pu = min(unit.droop.export_limit, MOST_POWER_PU) + 0.125
    return {
        "a dead terminal": GovernorInputs(speed=-band - 0.002, v_terminal=0.0, v_pcc=0.0),
        "the voltage comes": replace(rest, v_pcc=0.99),
        "it is started again, at the live terminal": replace(rest, q_terminal=0.125),
        "inside any dead band": replace(rest, speed=band / 2),
        "the speed falls": replace(rest, speed=-band - 0.004),
        "and falls beyond any response limit": replace(rest, speed=-band - _FAR_PU),
        "it rises as far": replace(rest, speed=band + _FAR_PU),
        "offsets": replace(rest, p_offset=-0.0625, q_offset=0.125, v_offset=0.004),
        "the PCC is beyond any export limit": replace(rest, p_pcc=beyond_pu),
        "an order of any plant controller": replace(rest, speed=-band - 0.004, **ORDER),
        "a high voltage": replace(rest, v_terminal=1.125, v_pcc=1.125),
        "a dip": replace(rest, v_terminal=0.5, v_pcc=0.25, p_terminal=0.125, q_terminal=1.0),
    }
