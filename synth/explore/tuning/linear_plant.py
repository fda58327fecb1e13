"""The grid with the whole fleet as one converter: any target's behaviour in a few milliseconds.

The factors add up to 1, so at the PCC the fleet acts as one unit with the target as its
controller, beside one machine with all the rotors' inertia. The simulator's linearisation is
affine in that controller's coefficients, so a few linearisations give it for every target.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from synth.confirmation.design_step import on_source
from synth.confirmation.tracking import mean_rate
from synth.control.droop import RESIDUAL_SLOPE
from synth.design.model import Design, UnitDesign
from synth.design.rules import rating_factors
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.emt import linearise
from synth.emt.simulation import Simulation
from synth.explore.tuning.events import LOAD_STEP, SAMPLE_S, Event, Response
from synth.explore.tuning.requirements import Behaviour
from synth.explore.tuning.secant import Bends, at_slope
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
_AT_REST = TimeGrid(((_SETTLED_S, 1), (1.0, 1)))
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
        self._task, design = whole, Design.from_factors(whole, *rating_factors(whole)).with_droop()
        self._unit, self._events = design.units[0], events
        self._has_swings = task.plant.column("count")[task.plant.responds_at_once].sum() > 1
        self._scenarios = {name: next(iter(e.items())) for name, e in events.items()}
        self._models = {name: AffineModel.of(s, design) for name, (_, s) in self._scenarios.items()}
        stiff = Scenario(grid="infinite-bus", short_circuit_ratio=1e4, duration_s=1)
        self._stiff = AffineModel.of(stiff, _without_machines(design))
        island = Scenario(grid="island", duration_s=1)
        self._island = AffineModel.of(island, design) if task.plant.may_island else self._stiff
        self._others = [
            AffineModel.of(on_source(source, (), 1, 1), design)
            for source in task.plant.grids.values()
        ]
        if all(scenario.grid != "nine-bus" for _, scenario in self._scenarios.values()):
            self._others.append(AffineModel.of(Scenario(grid="nine-bus", duration_s=1), design))
        rest_s = task.step.horizon_s - _FINE_S
        slow = int(np.clip(rest_s / 0.02, 1, 1000))
        spans = [(SAMPLE_S, round(_FINE_S / SAMPLE_S)), (max(rest_s, 0.02) / slow, slow)]
        self._grid = TimeGrid((*spans, *_AT_REST.spans))

    def predict(self, target: Target) -> Prediction:
        """Modes are those with the droop and, where that can be flat, without it too."""
        plant = self._task.plant
        wanted = DesiredResponse.of(self._task.problem.target.model_copy(update=target), plant)
        law = cache(partial(self._coefficients, wanted))
        sides = [law(1.0), *([law(RESIDUAL_SLOPE)] if plant.droop_limits.can_rest_flat else [])]

        def on_each_side(model: AffineModel) -> Array:
            return np.concatenate([_modes(model.at(x)) for x in sides])

        responses = {}
        for name, model in self._models.items():
            slopes = [self._slope(name, sign, wanted, law) for sign in self._events[name]]
            found = {slope: self._respond(name, model.at(law(slope))) for slope in set(slopes)}
            responses[name] = [found[slope] for slope in slopes]
        modes = {name: on_each_side(model) for name, model in self._models.items()}
        stiff, island = (_modes(model.at(sides[0])) for model in (self._stiff, self._island))
        between_units = stiff if self._has_swings else stiff[:0]
        on_grids = [*modes.values(), *map(on_each_side, self._others)]
        if plant.is_machine.any():  # no target makes a rotor's swing brisk
            island, on_grids = island[:0], [*on_grids, island]
        return Prediction(
            responses,
            np.concatenate([modes.get(LOAD_STEP, []), between_units]),
            swing_modes=np.concatenate([stiff, island]),
            grid_modes=np.concatenate(on_grids),
        )

    def _slope(
        self, name: str, sign: int, wanted: DesiredResponse, law: Callable[[float], Array]
    ) -> float:
        """The part of the droop that acts once this event has settled."""
        if not (wanted.coefficients and self._task.plant.droop_limits):
            return 1.0
        if isinstance(event := self._events[name][sign].events[0], FrequencyRamp):
            bends = Bends.of(self._task.plant, wanted.coefficients, sign)
            return bends.slope(abs(event.rate_hz_per_s) * event.duration_s)

        def settled_hz(slope: float) -> float:
            with np.errstate(all="ignore"):
                outputs = step_response(self._models[name].at(law(slope)), _AT_REST)
            return _last_frequency_hz(np.nan_to_num(outputs, nan=_WILD))

        assert isinstance(event, LoadStep)
        bends = Bends.of(self._task.plant, wanted.coefficients, 1 if event.active_mw > 0 else -1)
        return bends.settled_slope(settled_hz)

    def _coefficients(self, wanted: DesiredResponse, slope: float) -> Array:
        if wanted.coefficients and slope < 1:
            wanted = DesiredResponse.built(at_slope(wanted.coefficients, slope), self._task.plant)
        g = replace(self._unit, T=wanted.T, Tv=wanted.Tv).outer_loop
        whole = np.diag([-_SPARE_PER_S] * _STATES + [0.0] * 3)[:4]
        rows, columns = [*range(g.order), 2, 3], [*range(g.order), 2, 3, 4]
        whole[np.ix_(rows, columns)] = np.block([[g.A, g.B], [g.C, g.D]])
        return whole.ravel()

    def _respond(self, name: str, system: System) -> Response:
        sign, scenario = self._scenarios[name]
        with np.errstate(all="ignore"):
            outputs = np.nan_to_num(sign * step_response(system, self._grid), nan=_WILD)
        outputs[:, 0] = 0  # as in a trace, the sample at the event shows the state before it
        settled_hz = _last_frequency_hz(outputs)
        time_s, outputs = self._grid.time_s[:-2], outputs[:, :-2].clip(-_WILD, _WILD)
        if isinstance(event := scenario.events[0], FrequencyRamp):  # a ramp is a step, averaged
            swept = running_integral(outputs, time_s)
            outputs = mean_rate(time_s, swept.T, event.duration_s).T
        angle, voltage, active, reactive = outputs
        cycle_s = 1 / self._task.plant.frequency_hz
        response = Response.of(time_s, angle, voltage, active + 1j * reactive, cycle_s)
        to_come_hz = max(0.0, settled_hz - abs(response.frequency_hz[-1]))
        return replace(response, still_to_come_hz=to_come_hz)


def _without_machines(design: Design) -> Design:
    kept = np.flatnonzero(~design.plant.is_machine)
    plant = design.plant.with_units(design.plant.units[k] for k in kept)
    return replace(design.on(plant), units=tuple(design.units[k] for k in kept))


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
    voltage, meters = sim.flow.fleet.node_voltage_pu[0].real, np.zeros((4, len(model.outputs)))
    pcc = [model.outputs.index(f"pcc_{name}_pu") for name in ("vq", "vd", "p", "q")]
    meters[:, pcc] = np.diag([1 / voltage, 1, sim.base_mva, sim.base_mva])
    return drive.then(g).then(System.gain(meters))


def _last_frequency_hz(outputs: Array) -> float:
    """The size of its deviation, over the last second of `_AT_REST`."""
    return float(abs(np.clip(outputs[0, -2:], -_WILD, _WILD) @ [-1, 1]) / (2 * np.pi))


def _modes(system: System) -> Array:
    values = np.linalg.eigvals(system.A)
    return np.asarray(values[np.abs(values) > _STILL_PER_S])
