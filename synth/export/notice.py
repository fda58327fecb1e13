"""What every exported file says besides the verdict: how to run it, and how far that holds."""

from collections.abc import Iterator

from synth.control.outer_loop import LOSS_LAG_S
from synth.design.model import Design
from synth.export.machine_data import VAR_CONTROLLER, machine_sentences
from synth.export.signals import duties, further_inputs
from synth.plant.converter import Converter
from synth.plant.model import Plant

_CARRIES_OVER = (
    "Tustin's rule only warps the frequency axis, so aggregation and positive realness carry over "
    "to the sampled controllers if all units use one sample time and exact arithmetic."
)
_IDEAL_SCOPE = (
    f"The certificate is about the continuous-time controllers. {_CARRIES_OVER} The certificate "
    "does not cover the stability of the sampled loop, delays, rounding, measurement filters or "
    "current limiting."
)
_SCOPE = (
    "The certificate is about the continuous-time controllers, with a rational model of the wait "
    "and hold at each unit's control rate. The EMT confirmation samples at that rate. "
    f"{_CARRIES_OVER} The certificate does not cover aliasing, other sample times, delays and "
    "filters that design.json does not list, rounding or current limiting."
)
_ENVELOPE = "Nothing is claimed outside the envelope that the problem states."
_NO_ISLAND = "Running as an island is neither proved nor simulated."
_SIDES = (
    "The certificate is about each linear side of the droop, where it acts and where it is flat, "
    "and not about passing between them."
)
_PCC_LOOP = "The certificate does not cover the loop that keeps the export and import limits."
_WEIGHTS = (
    "The certificate is about constant weights, each within its unit's weight_range in "
    "design.json. Moving weights and the plant controller are only simulated."
)
_LINK = (
    "The plant controller's orders may arrive up to {:g} s late. If the link fails, hold both "
    "weights of every unit, and set every p_shift to 0."
)
_COUNTED = (
    "A unit with a count has one outer loop for all its converters together. To run that alone on "
    "one converter, multiply both power inputs by the count."
)
_FOLLOWING = (
    "The outer loop of a grid-following unit takes its PLL's frequency and returns the power to "
    "add, for all its converters together. That PLL must have the gains in design.json."
)
_MACHINES = (
    "A machine's controller is its governor. It holds no protection, and does not run the machine "
    "up or synchronise it. Its p_order may pass the range and the rate of the gate or valve, so "
    "THE SERVO MUST KEEP THOSE. Its q_order is for the exciter's var controller (IEEE 421.5, type "
    f"II), which is not exported. {VAR_CONTROLLER} Each machine's own file has the values. Its "
    "outer loop alone is a grid-following unit's, with the rotor's speed as pll_delta_omega_pu."
)
_INNER = (
    "The verdict holds for the whole controller, which runs one converter at its control rate. "
    "The outer loop alone needs the inner loops and virtual impedances that design.json lists, "
    "and the firmware's own limits of current, power and energy. No proof or verdict covers a "
    "start on a dead circuit, and the verdict is for the parameters' defaults."
)
_AT_PCC = (
    "Its power is p + jq at the terminal, not divided by v^2, less the losses to the PCC. Firmware "
    "must work those out: on the unit's rating they are its compensation times the squared output "
    f"current, behind a lag of {LOSS_LAG_S:g} s. A grid-following unit delivers them on top."
)
_FLAT_DROOP = (
    "In C and as an FMU it has the droop's dead band and limits. The matrices of the MAT-file do "
    "not: add its flat_droop to them."
)
_TRANSFER = (
    "In C and as an FMU it takes the plant controller's orders. The matrices of the MAT-file have "
    "no weights: add its transfer to them."
)
_LOOP_PCC = "Its input for the export and import limits is p_pcc_pu."
_SUN = "It neither follows sun or wind, nor curtails them at an export limit."
_ABSOLUTE = (
    "With power_range_mw, the limits are absolute, whatever the power at the release. Dispatch it "
    "through p_offset, q_offset and v_offset, which add to the set points of the release."
)
_RELATIVE = "With headroom_mw, the limits count from the power at the release."
_ENERGY = "With energy_mwh or energy_mj, the energy is counted from the release too."


def paragraphs(design: Design) -> list[str]:
    plant = design.plant
    if plant.is_ideal:
        return [_IDEAL_SCOPE, *[_COUNTED] * _has_counts(plant)]
    limits = plant.droop_limits
    bounds = {
        _ENVELOPE: plant.reactive_range_mvar is not None,
        _NO_ISLAND: not plant.may_island,
        _SIDES: limits.can_rest_flat,
        _PCC_LOOP: limits.watches_pcc,
        _WEIGHTS: design.is_scheduled,
    }
    alone = {_AT_PCC: plant.counts_at_pcc, _FLAT_DROOP: bool(limits), _LOOP_PCC: limits.watches_pcc}
    alone[_TRANSFER] = design.is_scheduled
    alone[_SUN] = any(unit.available_mw is not None for unit in plant.units)
    stated = {
        " ".join(_for_the_host(design)): True,
        " ".join([_SCOPE, *filter(bounds.get, bounds)]): True,
        _COUNTED: _has_counts(plant),
        " ".join([_INNER, *filter(alone.get, alone)]): True,
        _FOLLOWING: plant.column("kind.has_pll").any(),
        _MACHINES: plant.is_machine.any(),
    }
    return list(filter(stated.get, stated))


def _for_the_host(design: Design) -> Iterator[str]:
    """What the whole controllers need, and what their limits count from."""
    units = design.plant.units
    yield from duties(further_inputs(design, units))
    if design.is_scheduled:
        yield _LINK.format(design.plant.voltage_delay_s)
    if any(unit.power_range_mw for unit in units):
        yield _ABSOLUTE
    if any(
        not unit.power_range_mw and (any(unit.reserve_mw) or not unit.machine) for unit in units
    ):
        yield _RELATIVE
    if any(map(_counts_energy, units)):
        yield _ENERGY


def own_limits(unit: Converter) -> str:
    """Those of one of its converters, or all that one of its machines must keep."""
    if unit.machine:
        return " ".join(machine_sentences(unit))
    down, up = (mw / unit.count for mw in unit.power_range_mw or unit.reserve_mw)
    text = f"Its limits count from the power at the release: {down:g} MW down and {up:g} MW up."
    if unit.power_range_mw:
        text = f"Its limits are absolute: {down:g} to {up:g} MW."
    if unit.available_mw is not None:
        text += f" It stays within p_available, and runs at {1 - unit.reserve_part:.4g} times that."
    if unit.capacity_mj is not None:
        text += " It keeps charge from {:g} to {:g}.".format(*unit.charge_range)
    if unit.energy_mj and _counts_energy(unit):
        text += f" From the release, it may give or take {unit.energy_mj / unit.count:g} MJ."
    return text


def _counts_energy(unit: Converter) -> bool:
    return unit.energy_mj is not None and unit.capacity_mj is None


def _has_counts(plant: Plant) -> bool:
    return bool(plant.column("count").max() > 1)
