"""The settings with which an exported controller starts by itself, and idles."""

import logging
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.linalg import expm

from synth.control.start_records import Idling, StartUp
from synth.design.task import Task
from synth.linear.system import Array
from synth.plant.converter import Converter

WAIT_S, RAMP_S, APPROACH_S = 0.5, 0.5, 1.0
_JOINED_PU, _WIDER_PU = (0.9, 1.1), 0.05  # a terminal rests off the PCC's voltage

# The candidates for the idling law. Gains on currents are in parts of the deadbeat gain.
_BY_VOLTAGE = (0.96, 0.92, 0.8, 0.6, 0.3)
_BY_CURRENT = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8)
_BY_CAPACITOR = (-0.9, -0.75, -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0.0, 0.15, 0.3)
_INTEGRAL_RAD = 5.0  # its time constant, as an angle of the nominal wave
_BEYOND_PU = (0.0, 0.03, 0.07, 0.15, 0.3, 0.6, 1.5, 5.0, 1e4)  # grids, from a stiff node to none
_X_OVER_R = 30.0
_WANTED_DECAY_PER_S, _LEAST_TOLERANCE = 5.0, 0.1
_log = logging.getLogger(__name__)


def start_up_settings(task: Task, position: int) -> StartUp:
    """It goes to the design point's powers, and to the stated voltage that is nearest to 1 pu."""
    plant, (least_pu, most_pu) = task.plant, task.problem.pcc_voltages_pu
    unit, voltage = plant.units[position], plant.point.terminal_voltage_pu[position]
    current = plant.point.current_pu[position] / unit.size_pu
    counted = voltage * current.conjugate() - plant.compensations_pu[position] * abs(current) ** 2
    q_set = (plant.reactive_mvar or 0.0) / plant.rating_mva
    return StartUp(
        wait_s=WAIT_S,
        ramp_s=RAMP_S,
        approach_s=APPROACH_S,
        p_set=0.0 if unit.available_mw is not None else unit.dispatch_mw / unit.rating_mva,
        q_set=q_set,
        v_set=float(np.clip(1.0, least_pu, most_pu)),
        q_rest=float(counted.imag - q_set),
        v_rest=float(abs(voltage) - plant.pcc_voltage_pu),
        least_voltage=min(least_pu, _JOINED_PU[0]) - _WIDER_PU,
        most_voltage=max(most_pu, _JOINED_PU[1]) + _WIDER_PU,
        idling=Idling() if unit.machine else _idling_of(unit, plant.base_rad_s),
    )


def _idling_of(unit: Converter, base_rad_s: float) -> Idling:
    idling, is_stable = _idling(
        complex(unit.filter_r_pu, unit.filter_l_pu),
        unit.filter_c_pu,
        unit.impedance_pu,
        max(unit.tolerance, _LEAST_TOLERANCE),
        base_rad_s,
        unit.sample_s,
    )
    if not is_stable:
        _log.warning(
            'unit "%s": at its control rate, no gains hold its current at 0 on every grid. The '
            "host must block its bridge while it waits, and after a trip.",
            unit.name,
        )
    return idling


@lru_cache(maxsize=1024)
def _idling(
    choke: complex,
    capacitor: float,
    to_node: complex,
    tolerance: float,
    rad_s: float,
    step_s: float,
) -> tuple[Idling, bool]:
    """Of the gains that are damped on every grid, those that let the least current flow when a
    grid is switched on. If there are none, those that come nearest, and whether they are stable.
    """
    turn_rad = rad_s * step_s
    a, b, c = np.array(list(product(_BY_VOLTAGE, _BY_CURRENT, _BY_CAPACITOR))).T
    b, c = (part * choke.imag / turn_rad for part in (b, c))
    gains = np.column_stack([a, b + c, c, b * turn_rad / _INTEGRAL_RAD])

    def circuit(beyond_pu: float, size: float) -> Array:
        outer = size * to_node + beyond_pu * complex(1 / _X_OVER_R, 1)
        return _stepped_circuit(size * choke, size * capacitor, outer, turn_rad)

    loops, states = (
        _closed(circuit(0.15, 1), gains, turn_rad),
        np.zeros((len(gains), 7, 1), complex),
    )
    states[:, -1], squares = 1, np.zeros(len(gains))
    with np.errstate(all="ignore"):
        for _ in range(min(round(np.pi / turn_rad), 200)):
            states = loops @ states
            squares += np.abs(states[:, 1, 0]) ** 2
    sizes = 1 - tolerance, 1 + tolerance
    circuits = np.array([circuit(*each) for each in product(_BEYOND_PU, sizes)])
    decays_per_s = {}
    # A current loop of the usual sign comes first: it depends less on what the model leaves out.
    for k in np.lexsort([squares, gains[:, 1] <= 0]):
        modes = np.linalg.eigvals(_closed(circuits, gains[k], turn_rad)[:, :-1, :-1])
        decays_per_s[k] = -np.log(np.abs(modes).max()) / step_s
        if decays_per_s[k] >= _WANTED_DECAY_PER_S:
            break
    best = max(decays_per_s, key=decays_per_s.__getitem__)
    return Idling(*(float(f"{gain:.4g}") for gain in gains[best])), bool(decays_per_s[best] > 0)


def _stepped_circuit(choke: complex, capacitor: float, outer: complex, turn_rad: float) -> Array:
    """One sample of v, i, i_o, the held command, two integrals and the source, as space vectors."""
    rates = np.zeros((7, 7), complex)
    rates[0, [1, 2]] = 1 / capacitor, -1 / capacitor
    rates[1, [0, 1, 3]] = np.array([-1, -choke.real, 1]) / choke.imag
    rates[2, [0, 2, 6]] = np.array([1, -outer.real, -1]) / outer.imag
    rates[[4, 5, 6], [4, 5, 6]] = 1j, -1j, 1j
    return np.asarray(expm(turn_rad * rates))


def _closed(circuits: Array, gains: Array, turn_rad: float) -> Array:
    """With `control.idling.idle`. Either may be a stack."""
    by_voltage, by_current, by_output, weight = gains.T
    shape = np.broadcast_shapes(circuits.shape, (*weight.shape, 7, 7))
    loops = np.broadcast_to(circuits, shape).copy()
    loops[..., 3, :3] = np.stack([by_voltage, -by_current, by_output], axis=-1)
    loops[..., 3, 3:] = 0, np.exp(1.5j * turn_rad), np.exp(-1.5j * turn_rad), 0
    for row in 4, 5:
        loops[..., row, 1] = -weight * loops[..., row, row]
    return loops
