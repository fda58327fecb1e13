"""The grid with the whole fleet as one converter: any target's behaviour in a few milliseconds.

The factors add up to 1, so at the PCC the fleet acts as one unit with the target as its
controller. The simulator's linearisation is affine in that controller's coefficients, so a few
linearisations give it for every target.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.confirmation.design_step import on_source
from synth.confirmation.tracking import mean_rate
from synth.design.model import Design, UnitDesign
from synth.design.rules import rating_factors
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.emt import linearise
from synth.emt.simulation import Simulation
from synth.explore.tuning.events import LOAD_STEP, SAMPLE_S, Event, Response
from synth.explore.tuning.requirements import Behaviour
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.linear.system import Array, System, real_form
from synth.plant.grouping import as_one_unit
from synth.problem.scenario import Experiment, FrequencyRamp, LoadStep, Scenario

Target = dict[str, float]
"""The keys of `[target]` that are tuned: the paper's four, or the operator's three."""

_STATES = 2  # of a target's outer loop, at most
_SPARE_PER_S = 1000.0  # the decay of those that a target does not need
_PROBED_ABOUT = np.diag([-1.0, -1.0, 0.0, 0.0, 0.0])[:4].ravel()  # [[A, B], [C, D]]
_FINE_S = 2.0
_SETTLED_S = 1000.0
_STILL_PER_S = 1e-3  # slower modes are the common angle, or a voltage that nothing regulates
_WILD = 1e6  # where an unstable response is cut off


@dataclass(frozen=True, eq=False)
class _Probe(UnitDesign):
    """A unit with any outer loop."""

    coefficients: Array

    @property
    def outer_loop(self) -> System:
        upper, lower = np.split(self.coefficients.reshape(4, 5), [_STATES])
        return System(*np.hsplit(upper, [_STATES]), *np.hsplit(lower, [_STATES]))


@dataclass(frozen=True, eq=False)
class AffineModel:
    """From one step input to the PCC's Δθ (rad), Δv (pu), Δp and Δq (MW, Mvar)."""

    probed: list[System]  # at `_PROBED_ABOUT`, then one step along each coefficient

    @classmethod
    def of(cls, scenario: Experiment, design: Design) -> Self:
        sim = Simulation(scenario, design)
        steps = np.vstack([np.zeros(len(_PROBED_ABOUT)), np.eye(len(_PROBED_ABOUT))])
        probes = (_Probe(**vars(design.units[0]), coefficients=x) for x in _PROBED_ABOUT + steps)
        designs = (replace(design, units=(probe, *design.units[1:])) for probe in probes)
        return cls([_seen_at_pcc(scenario, sim, each) for each in designs])

    def at(self, coefficients: Array) -> System:
        along = coefficients - _PROBED_ABOUT
        stacks = (np.array([getattr(g, name) for g in self.probed]) for name in "ABCD")
        return System(*(m[0] + np.tensordot(along, m[1:] - m[0], 1) for m in stacks))


@dataclass(frozen=True, eq=False)
class Prediction(Behaviour):
    swing_modes: Array  # on a stiff grid, where the fleet swings as its units do, and in an island
    grid_modes: Array  # on every grid that the plant will be run on


class LinearPlant:
    def __init__(self, task: Task, events: dict[str, Event]) -> None:
        whole = replace(task, plant=as_one_unit(task.plant))
        self._design = design = Design.from_factors(whole, *rating_factors(whole))
        self._has_swings = task.plant.column("count")[task.plant.sets_voltage].sum() > 1
        self._scenarios = {name: next(iter(e.items())) for name, e in events.items()}
        self._models = {name: AffineModel.of(s, design) for name, (_, s) in self._scenarios.items()}
        stiff = Scenario(grid="infinite-bus", short_circuit_ratio=1e4, duration_s=1)
        self._stiff = AffineModel.of(stiff, design)
        self._island = AffineModel.of(Scenario(grid="island", duration_s=1), design)
        self._others = [
            AffineModel.of(on_source(source, (), 1, 1), design)
            for source in task.plant.grids.values()
        ]
        if all(scenario.grid != "nine-bus" for _, scenario in self._scenarios.values()):
            self._others.append(AffineModel.of(Scenario(grid="nine-bus", duration_s=1), design))
        rest_s = task.step.horizon_s - _FINE_S
        slow = int(np.clip(rest_s / 0.02, 1, 1000))
        spans = [(SAMPLE_S, round(_FINE_S / SAMPLE_S)), (max(rest_s, 0.02) / slow, slow)]
        self._grid = TimeGrid((*spans, (_SETTLED_S, 1), (1.0, 1)))

    def predict(self, target: Target) -> Prediction:
        x = self._coefficients(target)
        systems = {name: model.at(x) for name, model in self._models.items()}
        modes = {name: _modes(system) for name, system in systems.items()}
        stiff, island, *others = (
            _modes(m.at(x)) for m in (self._stiff, self._island, *self._others)
        )
        between_units = stiff if self._has_swings else stiff[:0]
        return Prediction(
            {name: [self._respond(name, system)] for name, system in systems.items()},
            np.concatenate([modes.get(LOAD_STEP, []), between_units]),
            swing_modes=np.concatenate([stiff, island]),
            grid_modes=np.concatenate([*modes.values(), *others]),
        )

    def _coefficients(self, target: Target) -> Array:
        task = self._design.task
        wanted = DesiredResponse.of(task.problem.target.model_copy(update=target), task.plant)
        g = replace(self._design.units[0], T=wanted.T, Tv=wanted.Tv).outer_loop
        whole = np.diag([-_SPARE_PER_S] * _STATES + [0.0] * 3)[:4]
        rows, columns = [*range(g.order), 2, 3], [*range(g.order), 2, 3, 4]
        whole[np.ix_(rows, columns)] = np.block([[g.A, g.B], [g.C, g.D]])
        return whole.ravel()

    def _respond(self, name: str, system: System) -> Response:
        sign, scenario = self._scenarios[name]
        with np.errstate(all="ignore"):
            outputs = np.nan_to_num(sign * step_response(system, self._grid), nan=_WILD)
        outputs[:, 0] = 0  # as in a trace, the sample at the event shows the state before it
        settled_hz = abs(np.clip(outputs[0, -2:], -_WILD, _WILD) @ [-1, 1]) / (2 * np.pi)
        time_s, outputs = self._grid.time_s[:-2], outputs[:, :-2].clip(-_WILD, _WILD)
        if isinstance(event := scenario.events[0], FrequencyRamp):  # a ramp is a step, averaged
            swept = running_integral(outputs, time_s)
            outputs = mean_rate(time_s, swept.T, event.duration_s).T
        angle, voltage, active, reactive = outputs
        cycle_s = 1 / self._design.plant.frequency_hz
        response = Response.of(time_s, angle, voltage, active + 1j * reactive, cycle_s)
        to_come_hz = max(0.0, settled_hz - abs(response.frequency_hz[-1]))
        return replace(response, still_to_come_hz=to_come_hz)


def _seen_at_pcc(scenario: Experiment, sim: Simulation, design: Design) -> System:
    event = scenario.events[0] if scenario.events else None
    model = linearise(scenario, design, load_bus=event.bus if isinstance(event, LoadStep) else None)
    g = model.system
    if isinstance(event, LoadStep):
        initial_pu = abs(sim.initial_voltage[sim.node(event.bus, "[disturbance] bus")])
        step = np.zeros((len(model.inputs), 1))
        step[-2:, 0] = np.array([event.active_mw, event.reactive_mvar]) / sim.base_mva
        drive = System.gain(step / initial_pu**2)
    elif isinstance(event, FrequencyRamp):  # the source's voltage turns at the new frequency
        turn_rad_s = 2 * np.pi * event.rate_hz_per_s * event.duration_s
        across = real_form(sim.sources["initial_emf"][0])[:, 1]
        drive = System.of([[0]], turn_rad_s, across, [[0], [0]])
    else:
        return g
    assert sim.flow.fleet
    voltage, current = (sim.flow.fleet.node_voltage_pu[0].real, sim.flow.fleet.delivered_pu)
    power = sim.base_mva * np.hstack([real_form(current.conjugate()), np.diag([voltage, -voltage])])
    meters = np.zeros((4, len(model.outputs)))
    pcc = [model.outputs.index(f"pcc_{name}_pu") for name in ("vd", "vq", "id", "iq")]
    meters[:, pcc] = np.vstack([[0, 1 / voltage, 0, 0], [1, 0, 0, 0], power])
    return drive.then(g).then(System.gain(meters))


def _modes(system: System) -> Array:
    values = np.linalg.eigvals(system.A)
    return np.asarray(values[np.abs(values) > _STILL_PER_S])
