"""The model that the stability claim is about: the fleet and its collector, linearised.

Everything is a deviation from the dispatch, in the frame that turns at nominal frequency. Complex
quantities are pairs (real, imaginary). The same code builds the state matrix in floats, to judge
a design, and in rationals, to prove it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import pi
from typing import Any, Literal, Protocol, get_args

import numpy as np

from synth.linear.rational import exact_array, flint_matrix
from synth.linear.system import Array, System, block_diagonal
from synth.network.collector import PCC_VOLTAGE_PU, Collector
from synth.problem.model import Problem, Unit

Boundary = Literal["stiff", "islanded"]
"""What the outer grid does at the PCC: hold its voltage, or draw the dispatch and nothing more."""
BOUNDARIES: tuple[Boundary, ...] = get_args(Boundary)

# An island's load follows the voltage through (1 + 2τs)/(1 + τs)². With no lag at all, the negative
# load of a charging fleet would be unstable against any inductance, whatever the controllers did.
LOAD_LAG_S = 2.0**-9
_CURRENT_GRID_PU = 2.0**-32
_CONSTRAINT_DECAY_PER_S = 1024
J = np.array([[0, -1], [1, 0]])
EYE = np.eye(2, dtype=int)


class OuterLoop(Protocol):
    @property
    def T(self) -> System: ...
    @property
    def Tv(self) -> System: ...
    @property
    def measurement_scale(self) -> complex: ...


@dataclass(frozen=True)
class Arithmetic:
    """How numbers enter, and how a linear system is solved."""

    array: Callable[[Any], Array]
    solve: Callable[[Array, Array], Array]

    def complex(self, value: complex) -> Array:
        """Multiplication by a complex number."""
        return np.asarray(self.array(value.real * EYE + value.imag * J))


FLOATS = Arithmetic(lambda values: np.asarray(values, dtype=float), np.linalg.solve)
RATIONALS = Arithmetic(
    exact_array, lambda A, B: np.array(flint_matrix(A).solve(flint_matrix(B)).tolist(), object)
)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """dx/dt = A·x. Each unit's first two states are its complex angle."""

    A: Array
    owner: Array  # the unit that each state belongs to; −1 for the collector
    sensed_voltage: Array  # row k gives the Δv that unit k feeds back
    active_power: Array  # row k gives unit k's, at its terminal
    load_input: Array  # B, from an extra current that the island's load draws
    sensed_load: Array  # what that current adds to `sensed_voltage` directly
    drift: Array  # columns: the whole island turning, and, with no voltage gain, also rising

    @property
    def angles(self) -> Array:
        """The two states of each unit's complex angle, with shape (units, 2)."""
        first = np.unique(self.owner[self.owner >= 0], return_index=True)[1]
        return np.asarray(first[:, None] + np.arange(2))

    def without_drift(self) -> tuple[Array, Array]:
        """A and its owners, with every phasor measured from the first unit's complex angle."""
        A, axes = self.A.copy(), [0, 1][2 - self.drift.shape[1] :]
        moved = np.flatnonzero((self.drift != 0).any(axis=1))
        if not axes or (A.dtype == object and (A[:, moved] @ self.drift[moved] != 0).any()):
            return A, self.owner  # what is not an exact symmetry stays in, and must be stable
        A[moved] -= self.drift[moved] @ A[axes]
        keep = np.delete(np.arange(len(A)), axes)
        return A[np.ix_(keep, keep)], self.owner[keep]


def dispatch_currents_pu(problem: Problem) -> Array:
    """The operating point of the model, on the system base: each unit's current, rounded."""
    ratings = np.array([unit.rating_mva for unit in problem.units]) / problem.system.base_mva
    grid = np.ldexp(_CURRENT_GRID_PU, np.frexp(ratings)[1])
    return np.asarray(np.round(Collector.of(problem).operating_point().current_pu / grid) * grid)


def _holds_level(loops: Sequence[OuterLoop]) -> bool:
    """Whether any unit has a steady voltage gain, without which an island's voltage drifts."""
    return any(np.abs(loop.Tv(0)).max() > 0 for loop in loops)


def state_count(problem: Problem, loops: Sequence[OuterLoop]) -> int:
    meshes = len((collector := Collector.of(problem)).cables) - len(collector.nodes) + 1
    return sum(12 + loop.T.order + loop.Tv.order for loop in loops) + 2 * meshes + 4


def closed_loop(
    problem: Problem,
    loops: Sequence[OuterLoop],
    boundary: Boundary,
    arithmetic: Arithmetic = FLOATS,
    frequency_pu: float = 1.0,
) -> ClosedLoop:
    """Join the converters through the collector.

    The states are the converters', then the currents (one per unit and one per mesh), then the
    voltage that the island's load has seen, and its trend. `frequency_pu` scales the reactances.
    """
    count, number = len(loops), arithmetic.array
    resistance, reactance = _loop_impedances(problem, arithmetic)
    turning = number(frequency_pu * J)
    impedance = np.kron(resistance, EYE) + np.kron(reactance, turning)
    per_volt = arithmetic.solve(reactance, number(np.eye(len(reactance)))) * _base(problem, number)
    unit_loops = np.kron(np.arange(len(reactance))[:, None] < count, EYE)  # these pass the PCC

    pcc = number([PCC_VOLTAGE_PU, 0])
    current = _loop_currents(problem, impedance, arithmetic)
    terminal = (unit_loops @ pcc + impedance @ current).reshape(-1, 2)[:count]
    converters = [
        _converter(problem, unit, loop, v, i, arithmetic)
        for unit, loop, v, i in zip(
            problem.units, loops, terminal, current.reshape(-1, 2), strict=False
        )
    ]

    starts = np.cumsum([0, *(g.order for g, _ in converters)])
    flows, load = slice(starts[-1], starts[-1] + len(current)), slice(-4, -2)
    A = block_diagonal([*(g.A for g, _ in converters), number(np.zeros((len(current) + 4,) * 2))])
    from_pcc = number(np.zeros((len(A), 2)))
    sensed, power = number(np.zeros((2, count, len(A))))
    drive = np.kron(per_volt, EYE)
    A[flows, flows] = -np.kron(per_volt @ resistance, EYE) - np.kron(per_volt @ reactance, turning)
    from_pcc[flows] = -drive @ unit_loops
    for k, (g, _) in enumerate(converters):
        own = slice(starts[k], starts[k + 1])
        output = slice(flows.start + 2 * k, flows.start + 2 * k + 2)
        A[own, output] = g.B[:, :2]
        power[k, own], power[k, output] = current[2 * k : 2 * k + 2] @ g.C[:2], terminal[k]
        A[flows, own] = drive[:, 2 * k : 2 * k + 2] @ g.C[:2]
        sensed[k, own] = g.C[2]
        from_pcc[own] = g.B[:, 2:]
    owner = np.full(len(A), -1)
    owner[: flows.start + 2 * count] = np.concatenate(
        [np.repeat(np.arange(count), np.diff(starts)), np.repeat(np.arange(count), 2)]
    )
    if boundary == "stiff":
        none = np.zeros((len(A) - 4, 0))
        return ClosedLoop(A[:-4, :-4], owner[:-4], sensed[:, :-4], power[:, :-4], none, none, none)

    # The PCC voltage is whatever keeps the fleet's current equal to the load's.
    from_pcc[-4:] = number(np.kron([[2], [1]], EYE) / LOAD_LAG_S)
    A[-4:, -4:] = number(np.kron([[-2, 1], [-1, 0]], EYE) / LOAD_LAG_S)
    balance = number(np.zeros((2, len(A))))
    balance[:, flows] = unit_loops.T
    balance[:, load] = -_times(unit_loops.T @ current) / pcc[0]
    wanted = balance[:, flows.start :] @ A[flows.start :] + _CONSTRAINT_DECAY_PER_S * balance
    driven = np.flatnonzero((from_pcc != 0).any(axis=1))
    pcc_voltage = -arithmetic.solve(balance @ from_pcc, wanted)
    A[driven] += from_pcc[driven] @ pcc_voltage
    sensing = np.array([g.D[2, 2:] for g, _ in converters])
    sensed += sensing @ pcc_voltage
    per_load = arithmetic.solve(balance @ from_pcc, _CONSTRAINT_DECAY_PER_S * EYE)

    # Scaling every phasor by one complex number moves these states, and only these.
    phasors = [*(x for _, x in converters), *(_times(i) for i in current.reshape(-1, 2))]
    drift = np.vstack([*phasors, _times(pcc), 0 * _times(pcc)])
    drift = drift[:, 1:] if _holds_level(loops) else drift
    return ClosedLoop(A, owner, sensed, power, from_pcc @ per_load, sensing @ per_load, drift)


def _converter(
    problem: Problem, unit: Unit, loop: OuterLoop, v0: Array, i0: Array, arithmetic: Arithmetic
) -> tuple[System, Array]:
    """From (output current, PCC voltage) to (terminal voltage, Δv); and its operating phasors."""
    number = arithmetic.array
    base, size = _base(problem, number), number(unit.rating_mva) / number(problem.system.base_mva)
    kpv, kiv, kpc, kic, L, C = number(inner_loop_values(unit))
    T, Tv = (System(*(number(getattr(g, name)) for name in "ABCD")) for g in (loop.T, loop.Tv))
    sizes = [2, 2, 2, 2, 2, T.order, Tv.order, 2]
    signals = np.split(np.eye(sum(sizes) + 2, dtype=int), np.cumsum(sizes))
    angle, v, i, voltage_sum, current_sum, x_T, x_Tv, i_out, v_pcc = signals

    per_v0 = _times(v0).T / (v0 @ v0)
    power = per_v0 @ (i_out - _times(i0) @ per_v0 @ v)
    if problem.design.voltage_feedback == "local":
        magnitude = number(float(v0 @ v0) ** 0.5) * per_v0[:1] @ v
    else:
        magnitude = v_pcc[:1]
    error = -arithmetic.complex(loop.measurement_scale) @ power - Tv.C @ x_Tv - Tv.D @ magnitude
    voltage_error = _times(v0) @ angle - v
    charging = i - i_out / size - C * J @ v
    current_error = kpv * voltage_error + kiv * voltage_sum - charging
    rates = np.vstack(
        [
            base * (T.C @ x_T + T.D @ error),
            base / C * charging,
            base / L * (kpc * current_error + kic * current_sum),
            voltage_error,
            current_error,
            T.A @ x_T + T.B @ error,
            Tv.A @ x_Tv + Tv.B @ magnitude,
        ]
    )
    phasors = number(np.zeros((len(rates), 2)))
    phasors[:6] = np.vstack([EYE, _times(v0), _times(i0 / size + C * J @ v0)])
    if Tv.order:
        sensed = magnitude @ (v.T @ _times(v0) + v_pcc.T * number(PCC_VOLTAGE_PU))
        phasors[-Tv.order :] = -arithmetic.solve(Tv.A, Tv.B @ sensed)
    outputs = np.vstack([v, magnitude])
    return System(rates[:, :-4], rates[:, -4:], outputs[:, :-4], outputs[:, -4:]), phasors


def inner_loop_values(unit: Unit) -> list[float]:
    """Voltage-loop gains, current-loop gains, filter inductance and capacitance."""
    gains = [unit.voltage_kp, unit.voltage_ki, unit.current_kp, unit.current_ki]
    return [*gains, unit.filter_l_pu, unit.filter_c_pu]


def _loop_impedances(problem: Problem, arithmetic: Arithmetic) -> tuple[Array, Array]:
    """Resistance and reactance of the current loops: from each unit to the PCC, and each mesh."""
    collector, number = Collector.of(problem), arithmetic.array
    routes = collector.routes()
    own = np.array([unit.impedance_pu for unit in problem.units])
    per_base = number(problem.system.base_mva) / number([unit.rating_mva for unit in problem.units])
    cables = np.array([cable.impedance_pu for cable in collector.cables], dtype=complex)
    units = np.arange(len(own))

    def part(of: Callable[[Array], Array]) -> Array:
        matrix = number((routes.T * number(of(cables))) @ routes)
        matrix[units, units] += number(of(own)) * per_base
        return matrix

    return part(np.real), part(np.imag)


def _loop_currents(problem: Problem, impedance: Array, arithmetic: Arithmetic) -> Array:
    """The units' currents, followed by those round the meshes that Kirchhoff's law then asks."""
    currents = dispatch_currents_pu(problem)
    own = arithmetic.array(np.column_stack([currents.real, currents.imag]).ravel())
    if len(impedance) == len(own):
        return own
    meshes = impedance[len(own) :]
    circling = arithmetic.solve(meshes[:, len(own) :], -meshes[:, : len(own)] @ own[:, None])
    return np.concatenate([own, circling[:, 0]])


def _times(pair: Array) -> Array:
    """Multiplication by the complex number (real, imaginary)."""
    return np.asarray(pair[0] * EYE + pair[1] * J)


def _base(problem: Problem, number: Callable[[Any], Array]) -> Any:
    return number([2 * pi * problem.system.frequency_hz])[0]
