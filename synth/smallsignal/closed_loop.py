"""The model that the stability claim is about: the fleet and its collector, linearised.

The same code builds the state matrix in floats, to judge a design, and in rationals, to prove it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from synth.linear.arithmetic import EYE, FLOATS, Arithmetic, J, on_pairs, times
from synth.linear.sampled import SampledSystem, Timing
from synth.linear.system import Array, System, block_diagonal
from synth.plant.converter import Converter
from synth.plant.model import Plant, Source
from synth.smallsignal.converter import VOLTAGE_DELAY_ORDER, converter_model
from synth.smallsignal.loops import Loops
from synth.units import machine_model
from synth.units.ac_side import HOLD_ORDER, OuterLoop, size_of

Boundary = Literal["stiff", "islanded"]
"""What the outer grid does at the PCC: hold its voltage, or draw the dispatch and nothing more."""
BOUNDARIES: tuple[Boundary, ...] = get_args(Boundary)

# An island's load follows the voltage through (1 + 2τs)/(1 + τs)². With no lag at all, the negative
# load of a charging fleet would be unstable against any inductance, whatever the controllers did.
LOAD_LAG_S = 2.0**-9
# That lag is slightly active at a cable's resonance. So where there is capacitance, a conductance
# of half the load and this part of the rating acts at once, and the lag takes it back.
_LEAST_LOAD_DAMPING = 2.0**-10
_SETTLING_PER_S = 1024  # of Kirchhoff's law at the PCC, and of a load that is added there


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """dx/dt = A·x + B·u. Each unit's first two states are its complex angle.

    u is an extra current that the island's load draws, or the voltage of a source. Each output is
    rows over the states and then u.
    """

    A: Array
    B: Array
    owner: Array  # the unit that each state belongs to; −1 for the collector and the grid
    drift: Array  # columns: the whole island turning, and, with no voltage gain, also rising
    perturbing: Array  # two columns: how perturbing the law of each state's unit moves its rate
    sensed_voltage: Array  # row k gives the Δv that unit k feeds back
    active_power: Array  # row k gives unit k's, at its terminal
    pcc_voltage: Array
    pcc_current: Array  # out of the plant
    timing: Timing
    listening: Array  # where u is the PCC's voltage: the part of B that is the units' feedback

    @property
    def members(self) -> Array:
        """The positions in the fleet of the units that it holds."""
        return np.unique(self.owner[self.owner >= 0])

    @property
    def angles(self) -> Array:
        """The two states of each unit's complex angle, with shape (units, 2)."""
        first = np.unique(self.owner[self.owner >= 0], return_index=True)[1]
        return np.asarray(first[:, None] + np.arange(2))

    def perturbed(self, left: Array) -> Array:
        """What perturbing each unit does to the modes of these left vectors: (units, 2, modes)."""
        owns = (self.owner == k for k in self.members)
        return np.array([self.perturbing[own].T @ left[own] for own in owns])

    def to(self, outputs: Array) -> System:
        return System(self.A, self.B, outputs[:, :-2], outputs[:, -2:])

    def sampled(self) -> SampledSystem:
        """With the controllers sampling as they really do. In floats."""
        return SampledSystem.of(self.A, self.timing, self.drift)

    def without_drift(self) -> tuple[Array, Array]:
        """A and its owners, with every phasor measured from the first unit's complex angle."""
        A, axes = self.A.copy(), [0, 1][2 - self.drift.shape[1] :]
        moved = np.flatnonzero((self.drift != 0).any(axis=1))
        if not axes or (A.dtype == object and (A[:, moved] @ self.drift[moved] != 0).any()):
            return A, self.owner  # what is not an exact symmetry stays in, and must be stable
        A[moved] -= self.drift[moved] @ A[axes]
        keep = np.delete(np.arange(len(A)), axes)
        return A[np.ix_(keep, keep)], self.owner[keep]


def state_count(plant: Plant, loops: Sequence[OuterLoop]) -> int:
    """Of the island, or a few more."""
    collector, delayed = plant.collector, VOLTAGE_DELAY_ORDER * bool(plant.voltage_delay_s)
    meshes = len(collector.cables) - len(collector.nodes) + 1
    shunts = len(collector.coils) + 2 * np.count_nonzero(collector.node_admittance_pu)
    own = sum(12 + plant.counts_at_pcc + loop.T.order + loop.Tv.order + delayed for loop in loops)
    holds = 2 * HOLD_ORDER * np.count_nonzero(plant.column("sample_s"))
    holds += 2 * sum(unit.loops.output_filter_s > 0 for unit in plant.units)
    own += (machine_model.MOST_STATES - 2 * HOLD_ORDER - 8) * plant.is_machine.sum()
    return int(own + holds + 2 * (meshes + shunts + collector.has_shunts) + 4)


def closed_loop(
    plant: Plant,
    loops: Sequence[OuterLoop],
    boundary: Boundary | Source,
    numbers: Arithmetic = FLOATS,
    frequency_pu: float = 1.0,
) -> ClosedLoop:
    """Join the converters through the collector. `frequency_pu` scales its reactances.

    The states are the converters', the currents of the loops, the voltages of the capacitors, and
    last those of what lies beyond the PCC.
    """
    if boundary == "stiff":  # what hangs straight on a fixed voltage is no part of any mode
        plant = plant.without_shunts_at_the_pcc()
    elif isinstance(boundary, Source) and boundary.voltage_pu != plant.pcc_voltage_pu:
        plant = replace(plant, pcc_voltage_pu=boundary.voltage_pu)
    point = Loops.of(plant, numbers)
    held = _on_loops(plant, plant.units, loops, point, numbers, frequency_pu)
    if boundary == "stiff":
        return replace(held, drift=held.drift[:, :0])  # against a fixed voltage, nothing drifts
    if isinstance(boundary, Source):
        return _joined(held, _source(plant, boundary, numbers), plant, numbers)
    pcc = numbers.number(plant.pcc_voltage_pu)
    own = numbers.complex(plant.collector.node_admittance_pu[0])
    delivered = point.passes_pcc.T @ point.current.ravel()
    load, resting = _island_load(plant, times(delivered) / pcc - own, numbers)
    island = _joined(held, load, plant, numbers)
    # Scaling every phasor by one complex number moves these states, and only these.
    drift = np.vstack([held.drift, pcc * resting, pcc * EYE])[: len(island.A)]
    holds_level = plant.holds_power or bool(plant.is_machine.any())
    holds_level = holds_level or any(np.abs(loop.Tv(0)).max() > 0 for loop in loops)
    return replace(island, drift=drift[:, 1:] if holds_level else drift)


def on_any_source(plant: Plant, loops: Sequence[OuterLoop]) -> Callable[[Source], ClosedLoop]:
    """`closed_loop` for sources of the plant's own PCC voltage, with the fleet built only once."""
    held = _on_loops(plant, plant.units, loops, Loops.of(plant, FLOATS), FLOATS, 1.0)
    return lambda source: _joined(held, _source(plant, source, FLOATS), plant, FLOATS)


def boundaries_of(plant: Plant) -> tuple[Boundary, ...]:
    return BOUNDARIES if plant.may_island else ("stiff",)


def claimed_loops(
    plant: Plant, loops: Sequence[OuterLoop], numbers: Arithmetic = FLOATS
) -> Iterator[tuple[str, ClosedLoop]]:
    """All that the stability claim covers, each under its name in a certificate."""
    for boundary in boundaries_of(plant):
        yield boundary, closed_loop(plant, loops, boundary, numbers)
    for k, loop in among_equals(plant, loops, numbers):
        yield f"equals {k + 1}", loop


def among_equals(
    plant: Plant, loops: Sequence[OuterLoop], numbers: Arithmetic = FLOATS
) -> Iterator[tuple[int, ClosedLoop]]:
    """The swings among the converters of each unit that has several, with the unit's position.

    Their differences add up to no current, so each sees a node and a PCC that stand still.
    """
    if not (groups := [k for k, unit in enumerate(plant.units) if unit.count > 1]):
        return
    point = Loops.of(plant, numbers)
    for k in groups:
        v0, i0 = point.voltage[k], point.current[k]
        loop = on_a_fixed_node(plant, plant.units[k], loops[k], v0, i0, numbers)
        yield k, replace(loop, owner=loop.owner + k)


def on_a_fixed_node(
    plant: Plant,
    unit: Converter,
    loop: OuterLoop,
    v0: Array,
    i0: Array,
    numbers: Arithmetic = FLOATS,
) -> ClosedLoop:
    """One unit behind its own transformer and feeder."""
    r, x = numbers.pair(unit.impedance_pu) / size_of(unit, numbers)
    alone = Loops(np.array([[r]]), np.array([[x]]), EYE, {}, i0[None], v0[None])
    held = _on_loops(plant, [unit], [loop], alone, numbers, 1.0)
    return replace(held, drift=held.drift[:, :0])


def _on_loops(
    plant: Plant,
    units: Sequence[Converter],
    outer_loops: Sequence[OuterLoop],
    loops: Loops,
    numbers: Arithmetic,
    frequency_pu: float,
) -> ClosedLoop:
    """Here u is the PCC's voltage, and the current at the PCC is that of the loops alone."""
    base, turning = numbers.number(plant.base_rad_s), numbers.array(frequency_pu * J)
    count, converters, roles = len(units), [], []
    resistance, reactance, stators = loops.resistance.copy(), loops.reactance.copy(), {}
    each = zip(units, outer_loops, loops.voltage, loops.current, strict=False)
    for k, (unit, outer, v, i) in enumerate(each):
        model = converter_model(plant, unit, v, i, numbers)
        converters.append(model.closed(outer, plant.pcc_voltage_pu))
        roles.append(model.closed_roles(outer))
        if (stator := model.side.stator) is not None:
            resistance[k, k] += stator[0]
            reactance[k, k] += stator[1]
            stators[k] = stator
    starts = np.cumsum([0, *(g.order for g, _ in converters)])
    flows = slice(starts[-1], starts[-1] + loops.current.size)
    order = flows.stop + 2 * len(loops.capacitors)
    rates, perturbing = numbers.zeros(order, order + 2), numbers.zeros(order, 2)
    sensed, power = numbers.zeros(2, count, order + 2)
    arriving, pcc = numbers.zeros(2, 2, order + 2)
    arriving[:, flows], pcc[:, -2:] = loops.passes_pcc.T, EYE

    per_volt = numbers.solve(reactance, numbers.array(np.eye(len(loops.current)))) * base
    drive = on_pairs(per_volt)
    rates[flows, flows] = -on_pairs(per_volt @ resistance)
    rates[flows, flows] -= on_pairs(np.eye(len(per_volt), dtype=int), base * turning)
    rates[flows, -2:] = -drive @ loops.passes_pcc
    for k, (g, _) in enumerate(converters):
        own, output = slice(starts[k], starts[k + 1]), _pair_at(flows.start, k)
        rates[own, own], rates[own, output], rates[own, -2:] = g.A, g.B[:, :2], g.B[:, 2:4]
        perturbing[own] = g.B[:, 4:6]
        rates[flows, own] = drive[:, _pair_at(0, k)] @ g.C[:2]
        power[k, own], power[k, output] = loops.current[k] @ g.C[:2], loops.voltage[k]
        sensed[k, own], sensed[k, -2:] = g.C[2], g.D[2, 2:4]
    for n, (loop, admittance) in enumerate(loops.capacitors.items()):
        own, (G, B) = _pair_at(flows.stop, n), numbers.pair(admittance)
        rates[own, own] = -base * (G / B * EYE + turning)
        rates[own, _pair_at(flows.start, loop)] = -base / B * EYE
        rates[flows, own] = drive[:, _pair_at(0, loop)]
    listening = numbers.zeros(order, 2)
    listening[: flows.start] = rates[: flows.start, -2:]
    for k in stators:  # a machine's voltage follows its current at once
        by_current = converters[k][0].D[:2, :2]
        rates[flows, _pair_at(flows.start, k)] += drive[:, _pair_at(0, k)] @ by_current
    for k, stator in stators.items():  # the drop across it needs the rate of that current
        g, output = converters[k][0], _pair_at(flows.start, k)
        drop = rates[output] * (stator[1] / base)
        drop[:, output] += stator[0] * EYE + stator[1] * turning
        rates[starts[k] : starts[k + 1]] += g.B[:, 6:] @ drop
        power[k] -= loops.current[k] @ drop
        sensed[k] += g.D[2, 6:] @ drop
        power[k, output] += loops.current[k] @ g.D[:2, :2]
        sensed[k, output] += g.D[2, :2]

    owner = np.full(order, -1)
    owner[: flows.start] = np.repeat(np.arange(count), np.diff(starts))
    owner[flows.start : flows.start + 2 * count] = np.repeat(np.arange(count), 2)
    phasors = [*loops.current, *loops.voltage[list(loops.capacitors)]]
    drift = np.vstack([*(scaled for _, scaled in converters), *map(times, phasors)])
    periods_s = np.repeat([unit.sample_s for unit in units], np.diff(starts))
    timing = Timing(np.concatenate(roles), periods_s).padded(order)
    A, B = rates[:, :-2], rates[:, -2:]
    outputs = sensed, power, pcc, arriving
    return ClosedLoop(A, B, owner, drift, perturbing, *outputs, timing, listening)


def _source(plant: Plant, source: Source, numbers: Arithmetic) -> System:
    """From (the PCC's voltage, its own) to the current that it takes."""
    z = source.impedance_pu(plant.size_pu)
    per_volt = numbers.number(plant.base_rad_s / z.imag) * EYE
    B = np.hstack([per_volt, -per_volt])
    return System(-per_volt @ numbers.complex(z), B, EYE, numbers.zeros(2, 4))


def load_damping_pu(plant: Plant) -> float:
    """A power of two, or 0 for a collector without capacitance."""
    size = abs(plant.point.delivered_pu) / plant.pcc_voltage_pu / 2
    size += _LEAST_LOAD_DAMPING * plant.size_pu
    is_charged = bool(plant.collector.node_admittance_pu.imag.any())
    return float(np.ldexp(1.0, np.frexp(size)[1])) * is_charged


def _island_load(plant: Plant, admittance: Array, numbers: Arithmetic) -> tuple[System, Array]:
    """From (the PCC's voltage, an extra current) to the current that it takes.

    Also returns its states at rest, per unit of that voltage.
    """
    lag = numbers.array(np.kron([[-2, 1], [-1, 0]], EYE) / LOAD_LAG_S)
    seen = numbers.array(np.kron([[2, 0], [1, 0]], EYE) / LOAD_LAG_S)
    if not plant.collector.node_admittance_pu.any():
        C, D = np.hstack([admittance, 0 * EYE]), np.kron([[0, 1]], EYE)
        return System(lag, seen, C, D), np.eye(4, 2, dtype=int)
    damping = numbers.number(load_damping_pu(plant)) * EYE
    return System(
        block_diagonal([lag, -_SETTLING_PER_S * EYE]),
        np.vstack([seen, np.kron([[0, _SETTLING_PER_S]], EYE)]),
        np.hstack([admittance - damping, 0 * EYE, EYE]),
        np.hstack([damping, 0 * EYE]),
    ), np.eye(6, 2, dtype=int)


def _joined(held: ClosedLoop, beyond: System, plant: Plant, numbers: Arithmetic) -> ClosedLoop:
    """Find the PCC's voltage from Kirchhoff's current law there."""
    own = numbers.pair(plant.collector.node_admittance_pu[0])  # its G and B
    inside, charged = len(held.A), bool(own[1])
    order = inside + beyond.order + 2 * charged
    outside = slice(inside, inside + beyond.order)

    def widened(rows: Array) -> Array:
        """From over (inner states, PCC voltage) to over (all states, u, PCC voltage)."""
        return np.hstack([rows[:, :-2], numbers.zeros(len(rows), order - inside + 2), rows[:, -2:]])

    def of_beyond(by_state: Array, by_input: Array) -> Array:
        rows = numbers.zeros(len(by_state), order + 4)
        rows[:, outside], rows[:, -4:-2], rows[:, -2:] = by_state, by_input[:, 2:], by_input[:, :2]
        return rows

    rates = np.vstack([widened(np.hstack([held.A, held.B])), of_beyond(beyond.A, beyond.B)])
    taken = of_beyond(beyond.C, beyond.D)
    surplus = widened(held.pcc_current) - taken
    surplus[:, -2:] -= times(own)
    if charged:  # the voltage is a state
        rates = np.vstack([rates, surplus * (numbers.number(plant.base_rad_s) / own[1])])
        voltage = numbers.array(np.eye(2, order + 2, order - 2))
    else:
        if not (surplus[:, -2:] != 0).any():  # only coils meet here, so the law's rate decides
            used = np.flatnonzero((surplus[:, :order] != 0).any(axis=0))
            surplus = surplus[:, used] @ rates[used] + _SETTLING_PER_S * surplus
        voltage = -numbers.solve(surplus[:, -2:], surplus[:, :-2])

    def resolved(rows: Array) -> Array:
        result, driven = rows[:, :-2].copy(), np.flatnonzero((rows[:, -2:] != 0).any(axis=1))
        result[driven] += rows[driven, -2:] @ voltage
        return result

    rates = resolved(rates)
    return ClosedLoop(
        rates[:, :-2],
        rates[:, -2:],
        np.append(held.owner, np.full(order - inside, -1)),
        numbers.zeros(order, 0),
        np.vstack([held.perturbing, numbers.zeros(order - inside, 2)]),
        resolved(widened(held.sensed_voltage)),
        resolved(widened(held.active_power)),
        voltage,
        resolved(taken),
        held.timing.padded(order),
        numbers.zeros(order, 2),
    )


def _pair_at(start: int, position: int) -> slice:
    return slice(start + 2 * position, start + 2 * position + 2)
