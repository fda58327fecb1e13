"""Running scenarios: the compiled loop between events, and Python at them."""

import math
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.sparse.linalg import SuperLU

from synth.base.cores import cores
from synth.base.errors import InputError
from synth.base.progress import Progress, silent
from synth.design.model import Design
from synth.emt.events import plan
from synth.emt.first_use import announcing_compilation
from synth.emt.kernel.clock import DAMPED_STEPS
from synth.emt.kernel.converter import discretise_circuits
from synth.emt.kernel.delay_line import DelayLine, delay_line
from synth.emt.kernel.faults import Faults
from synth.emt.kernel.loop import Model, Stop, advance
from synth.emt.kernel.network import Network
from synth.emt.linear.parts import fastest_rotor_rate_per_s
from synth.emt.recording import Recorder, Recording
from synth.emt.simulation import Simulation
from synth.emt.trace import Divergence, Trace
from synth.linear.system import Array
from synth.problem.scenario import Experiment

# The loop returns after about a tenth of a second, to report progress and to let Ctrl-C through.
DEVICE_STEPS_PER_CALL = 1_000_000
LEAST_STEPS_PER_CYCLE = 40
_FLOATING_PU = 1e6  # from the common point of a fault between phases to ground


def simulate(
    scenario: Experiment,
    design: Design | None = None,
    *,
    record: Recording | None = None,
    progress: Progress = silent,
    stage: str = "Simulating",
) -> Trace:
    """Run a scenario from the steady state. A run that diverges stops, and its trace says why.

    Progress is reported under the name `stage`, except while the simulator is being compiled.
    """
    sim = Simulation(scenario, design)
    _check_step(sim)
    changes = deque(plan(scenario.events, sim))
    recorder = Recorder(sim, scenario, record or Recording())
    stepper = _Stepper(sim, recorder)
    devices = len(sim.fleet.names) + len(sim.circuit.branches)
    steps_per_call = max(DEVICE_STEPS_PER_CALL // (devices + 1), 1)

    with announcing_compilation(progress):
        divergence = stepper.run_to(0)
    while stepper.step < recorder.steps and divergence is None:
        due = []
        while changes and round(changes[0].time_s / sim.clock.step_s) <= stepper.step:
            due.append(changes.popleft())
            due[-1].apply(stepper.step * sim.clock.step_s)
        if due:
            stepper.rebuild(damp=any(change.abrupt for change in due))
        next_change = round(changes[0].time_s / sim.clock.step_s) if changes else recorder.steps
        divergence = stepper.run_to(min(next_change, recorder.steps, stepper.step + steps_per_call))
        progress(stage, stepper.step / recorder.steps)
    return recorder.trace(stepper.step, divergence)


def simulate_many(
    scenarios: Iterable[Experiment],
    design: Design | None = None,
    *,
    record: Recording | None = None,
    progress: Progress = silent,
    stage: str = "Simulating",
    workers: int | None = None,
) -> list[Trace]:
    """Run independent scenarios side by side, on every core unless `workers` says otherwise.

    The traces are in the order of the scenarios, and are those that `simulate` would give.
    """
    scenarios = list(scenarios)
    done = [0.0] * len(scenarios)
    abandoned = False

    def run(k: int) -> Trace:
        def report(doing: str, fraction: float) -> None:
            if abandoned:
                raise InterruptedError
            done[k] = fraction
            progress(doing, sum(done) / len(done))

        return simulate(scenarios[k], design, record=record, progress=report, stage=stage)

    with ThreadPoolExecutor(workers or cores()) as pool:
        try:
            return list(pool.map(run, range(len(scenarios))))
        finally:
            abandoned = True  # after an error or Ctrl-C, the other runs stop at their next report


def longest_step(sim: Simulation) -> tuple[float, str]:
    """In s, for the waveform and for the parts that are stepped explicitly; and what sets it."""
    limits = [(1 / sim.frequency_hz / LEAST_STEPS_PER_CYCLE, f"a {sim.frequency_hz:g} Hz wave")]
    for k, is_unit in enumerate(sim.machines.data["is_unit"]):
        where = "" if is_unit else f" in {sim.grid.name}"
        what = f"the shortest time constant of {sim.machine_name(k)}{where}"
        limits.append((0.5 / max(fastest_rotor_rate_per_s(sim, k), 1), what))
    return min(limits)


def _check_step(sim: Simulation) -> None:
    longest_s, what = longest_step(sim)
    if sim.clock.step_s > longest_s:
        raise InputError(
            f"step_s = {sim.clock.step_s:g} is too long for {what}; lower it to below "
            f"{longest_s:.2g}."
        )


class _Stepper:
    """A simulation in the form that the loop takes, and the step that it has reached."""

    def __init__(self, sim: Simulation, recorder: Recorder) -> None:
        self.sim, self.meters, self.watch = sim, recorder.meters, recorder.watch
        self.sampled, self.ideal = sim.fleet.devices(sim.clock)
        late = sim.voltage_delay_s / sim.clock.step_s
        self.pcc_voltages = delay_line(abs(sim.initial_voltage[sim.pcc_node]), late)
        self.pcc_powers = DelayLine(np.zeros(0), late)
        if sim.watches_pcc_power:
            self.pcc_powers = delay_line(sim.fleet.converters.samples["pcc_power"][0], late)
        self.step = self.damped_until = 0
        self.unbalanced = False
        self.rebuild(damp=False)

    def rebuild(self, *, damp: bool) -> None:
        """Factorise the circuit as it now stands."""
        sim, units = self.sim, self.sim.fleet.converters.circuits
        if damp:
            self.damped_until = self.step + DAMPED_STEPS
            sim.discharge_what_is_cut_off()
        discretise_circuits(units, sim.clock)
        admittance = np.zeros(len(sim.circuit.nodes), dtype=complex)
        np.add.at(admittance, units["node"].astype(int), units["share"] * units["admittance"])
        network, factors = sim.circuit.factorise(admittance)
        zero = Network(*(part[:0] for part in network))
        faults = Faults(sim.poles, np.zeros((0, 0)), np.zeros((0, 0), complex), np.zeros((0, 0)))
        self.unbalanced |= len(sim.poles) > 0
        if self.unbalanced:
            zero, zero_factors = sim.zero.factorise()
            faults = _faults(sim.poles, factors, zero_factors) if len(sim.poles) else faults
        self.model = Model(
            clock=sim.clock,
            network=network,
            zero=zero,
            faults=faults,
            machines=sim.machines,
            sources=sim.sources,
            pieces=sim.pieces,
            ripples=sim.ripples,
            units=sim.fleet.converters,
            sampled=self.sampled,
            ideal=self.ideal,
            link=sim.fleet.link,
            pcc_node=sim.pcc_node,
            pcc_voltages=self.pcc_voltages,
            pcc_powers=self.pcc_powers,
            watch=self.watch,
            meters=self.meters,
        )

    def run_to(self, last: int) -> Divergence | None:
        while True:
            self.step, reason, culprit = advance(self.model, self.step, last, self.damped_until)
            if reason not in (Stop.CURRENT_ZERO, Stop.TRIP):
                return self._divergence(Stop(reason), culprit)
            self.sim.poles = self.sim.poles[~self.sim.poles["extinguished"]]
            self.sim.fleet.open_breakers()
            self.rebuild(damp=True)

    def _divergence(self, reason: Stop, k: int) -> Divergence | None:
        sim, fleet = self.sim, self.sim.fleet
        time_s = self.step * sim.clock.step_s
        if reason == Stop.MACHINE_SPEED:
            speed = float(sim.machines.states["speed"][k])
            return Divergence(time_s, f"speed of {sim.machine_name(k)}", speed, reason)
        if reason == Stop.BUS_VOLTAGE:
            voltage_pu = float(abs(sim.circuit.nodes["voltage"][k]))
            return Divergence(time_s, f"voltage of {sim.node_names[k]}", voltage_pu)
        if reason != Stop.DONE:
            circuits, dc_sides, _, meters = fleet.converters
            signal, values = {
                Stop.TERMINAL_VOLTAGE: ("terminal voltage", circuits["voltage_history"]),
                Stop.VOLTAGE_REFERENCE: ("voltage reference", meters["reference"]),
                Stop.COMPLEX_FREQUENCY: ("complex frequency", meters["frequency"]),
                Stop.DC_VOLTAGE: ("dc voltage", dc_sides["voltage"]),
            }[reason]
            signal = f'{signal} of unit "{fleet.names[k]}"'
            return Divergence(time_s, signal, float(abs(values[k])), reason)
        # The loop's own comparisons are compiled to assume finite numbers.
        finite = np.isfinite(sim.circuit.nodes["voltage"])
        if not finite.all():
            return Divergence(
                time_s, f"voltage of {sim.node_names[finite[1:].argmin() + 1]}", math.inf
            )
        return None


def _faults(poles: Array, factors: SuperLU, zero_factors: SuperLU) -> Faults:
    """The networks as the poles see them. Phase current i is (2/3)·i·axis and i/3 in sequences."""
    nodes = poles["node"].astype(int)

    def impedances(lu: SuperLU) -> Array:
        injected = np.arange(1, lu.shape[0] + 1)[:, None] == nodes
        return np.pad(lu.solve(injected.astype(complex)), ((1, 0), (0, 0))).T

    drop = impedances(factors) * (2 / 3 * poles["axis"][:, None])
    zero_drop = impedances(zero_factors).real / 3
    thevenin = (drop[:, nodes] * poles["axis"].conj()).real + zero_drop[:, nodes]
    to_ground = _FLOATING_PU * (poles["event"][:, None] == poles["event"]) * poles["floating"]
    admittance = np.linalg.inv(thevenin.T + np.diag(poles["resistance"]) + to_ground)
    return Faults(poles, *map(np.ascontiguousarray, (admittance, drop, zero_drop)))
