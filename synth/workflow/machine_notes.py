"""What a reader should know of a plant's machines."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.base.wording import in_a_row, listed, rounded
from synth.design.lasting_shares import shares_by_room
from synth.design.model import Design
from synth.design.rotors import machines_alone
from synth.linear.rational import ratios, realise, transfer_matrix
from synth.linear.response import forced_response
from synth.linear.system import System
from synth.plant.converter import Converter

_NOTABLE_SHARE = 0.01
_IDLE = 0.5  # of its share by room
_SAMPLE_S, _SAMPLES = 0.05, 6000
_TRIPPING_PU = 0.05  # of the frequency, from which the usual protection acts


def about_the_machines(design: Design) -> Iterator[str]:
    plant = design.plant
    if not plant.is_machine.any():
        return
    names = [unit.name for unit in plant.units if unit.machine]
    yield (
        f"The rotors of {listed(names)} give {plant.machine_inertia_s / 2:.3g} s of H. The "
        "factors divide the rest of the target."
    )
    for unit, stated, share in zip(
        plant.units, design.problem.units, design.steady_shares, strict=True
    ):
        if keys := stated.typical_keys:
            yield (
                f'"{unit.name}" has the default values of {in_a_row(keys, len(keys))}. The proofs '
                "and the verdict hold for those, so state the machine's own if they differ."
            )
        yield from _about_the_turbine(design, unit, float(share))
    yield from _about_idle_turbines(design)
    if plant.may_island and plant.has_governors:
        yield _about_the_machines_alone(design)


def _about_idle_turbines(design: Design) -> Iterator[str]:
    plant = design.plant
    for k, by_room in shares_by_room(plant).items():
        share = design.steady_shares[k]
        if share < _IDLE * by_room and any(unit.energy_mj for unit in plant.units):
            yield (
                f'Warning: "{plant.units[k].name}" has {by_room:.0%} of the room, and carries only '
                f"{share:.0%} of the lasting droop. It takes no more once storage is empty or full."
                + " Set hand_over = true, for a higher utilisation."
                * (design.task.options.hand_over is None and design.optimum is not None)
            )


def _about_the_machines_alone(design: Design) -> str:
    plant, step = design.plant, design.task.step
    alone = machines_alone(plant, design.target, [unit.m for unit in design.units])
    is_stable, step_mw = np.linalg.eigvals(alone.A).real.max() < 0, max(step.sizes_mw)
    peak_pu = _peak(alone) * step_mw / plant.base_mva if is_stable else np.inf
    outcome = (
        f"a step of {rounded(step_mw)} MW moves the frequency by "
        f"{rounded(peak_pu * plant.frequency_hz, 2)} Hz, or more if a governor reaches its limits"
        if is_stable
        else "the governors cannot hold the frequency"
    )
    return ("Warning: the" if peak_pu > _TRIPPING_PU else "The") + (
        " verdict covers an island only while its converters have room. Without any, as when "
        f"storage is full or empty, {outcome}."
    )


def _about_the_turbine(design: Design, unit: Converter, share: float) -> Iterator[str]:
    if not (unit.machine and unit.machine.has_turbine):
        return
    if not unit.takes_part:
        yield (
            f'"{unit.name}" is dispatched at an end of its range, so its governor takes no share '
            "at any dispatch. Move its dispatch_mw inside."
        )
    if share < _NOTABLE_SHARE:
        return
    yield (
        f'"{unit.name}" carries {share:.0%} of the lasting droop at every dispatch. What its '
        f"{unit.inlet} then has no room for, no other unit takes over."
    )
    if unit.machine.water_s and np.ptp(unit.dispatch_range_mw):
        least, most = (_off_the_target(design, unit, mw) for mw in unit.dispatch_range_mw)
        yield (
            f'The governor of "{unit.name}" is for {unit.dispatch_mw / unit.count:g} MW, and its '
            "water answers sooner below that and later above. After a step in frequency, the power "
            f"is for a while off the target's by {least:.0%} of the droop at the least dispatch, "
            f"and by {most:.0%} at the most."
        )


def _off_the_target(design: Design, unit: Converter, dispatch_mw: float) -> float:
    machine = unit.machine
    assert machine
    there = replace(machine, opening_pu=dispatch_mw / (unit.rating_mva * machine.turbine_pu))
    Q = design.target.inverse_shape[1, 1]
    governor = design.units[design.plant.units.index(unit)].T
    error = transfer_matrix(governor)[0, 1] * (there.drive - machine.drive)
    return _peak(realise(ratios([[error]])).rounded()) / float(Q(0.0))


def _peak(g: System) -> float:
    """Of its response to a step."""
    return float(np.abs(forced_response(g, _SAMPLE_S, np.ones((_SAMPLES, 1)))).max())
