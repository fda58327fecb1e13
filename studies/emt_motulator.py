"""The exported controller in motulator, beside the same converter in synth's simulator.

    pip install ".[benchmark]"
    python -m studies.emt_motulator

motulator brings its own circuit, solver, sample of delay and carrier comparison. It works in per
unit here. It has no model of a source behind the dc link, so that link is stiff. So is synth's,
whose source sits directly on it.
"""

import tempfile
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from motulator.common.utils import abc2complex
from motulator.grid import model
from motulator.grid.utils import ACFilterPars
from scipy.ndimage import uniform_filter1d

from studies.library_host import Instance, phases
from synth.confirmation.phasors import Phasors, fundamentals
from synth.confirmation.synchronism import last_event_s
from synth.design.model import Design
from synth.emt import simulate
from synth.emt.simulation import Simulation
from synth.export import Status, export_design
from synth.plant.model import Source
from synth.problem.model import Problem
from synth.problem.scenario import Event, Perturbation, PhaseJump, Scenario, VoltageDip
from synth.synthesis import synthesise

PROBLEM = {
    "format": 3,
    "system": {"base_mva": 4, "frequency_hz": 50},
    "target": {"inertia_constant_s": 5, "frequency_droop_percent": 3, "voltage_droop_percent": 10},
    "disturbance": {"active_mw": 1, "horizon_s": 10},
    "design": {"voltage_delay_s": 0.02},
    "unit": [
        {
            "name": "converter",
            "rating_mva": 4,
            "dispatch_mw": 1.2,
            "power_range_mw": [-1.4, 3.8],
            "control_rate_hz": 5000,
            "transformer_z_percent": 8,
            "transformer_x_over_r": 10,
        }
    ],
}
GRID, EVENT_S, AFTER_S, DC_PU, LIMIT = Source(4, 8, 1.0), 0.5, 0.4, 3.0, 0.03


def dip(retained_pu: float, duration_s: float, negative_pu: float = 0.0) -> list[Event]:
    """A negative sequence is two sines at twice the frequency, and opposite ones end it."""
    sines = [
        Perturbation(time_s=start_s + late_s, axis=axis, frequency_hz=100, amplitude_pu=negative_pu)
        for start_s in ((EVENT_S, EVENT_S + duration_s + 0.005) if negative_pu else ())
        for axis, late_s in (("q", 0), ("d", 0.0025))
    ]
    return [VoltageDip(time_s=EVENT_S, retained_pu=retained_pu, duration_s=duration_s), *sines]


EVENTS = {
    "phase jump of 10°": [PhaseJump(time_s=EVENT_S, angle_deg=-10)],
    "dip to 0.9 pu": dip(0.9, 0.3),
    "dip to 0.5 pu for 1.5 s": dip(0.5, 1.5),
    "dip to 0.2 pu": dip(0.2, 0.3),
    "dip to 0.6 pu, with 0.4 pu of negative sequence": dip(0.6, 0.3, 0.4),
}


class Controller:
    """What motulator calls at each sample. It keeps what it saw, and the duty ratios.

    The two rows of `ripple` are added to its samples of the capacitor's voltage and the PCC's.
    With `duties`, those are given whatever happens.
    """

    def __init__(self, design: Design, library: Path, ripple=None, duties=None) -> None:
        self.host, self.ripple, self.given = Instance(library), ripple, duties
        late_samples = round(design.plant.voltage_delay_s / self.host.sample_s)
        self.arriving, self.rows, self.duties = deque([GRID.voltage_pu] * late_samples), [], []

    def __call__(self, system):
        x, k = system.ac_filter.state, len(self.rows)
        pcc = abc2complex(system.ac_filter.meas_pcc_voltages()) if k else GRID.voltage_pu
        at_capacitor, at_pcc = (0, 0) if self.ripple is None else self.ripple[:, k]
        seen = x.u_fs + at_capacitor, x.i_cs, x.i_gs
        self.arriving.append(abs(pcc + at_pcc))
        if not k:
            self.host.run("Initialize", *seen, vdc=1, v_pcc=GRID.voltage_pu)
        e = self.host.run("Outputs", *seen, vdc=1, v_pcc=self.arriving.popleft())
        self.rows.append((*seen, pcc))
        self.duties.append(self.given[k] if self.given else 0.5 + phases(e) / DC_PU)
        return self.host.sample_s, self.duties[-1]

    def post_process(self) -> None:
        self.voltage, self.current, self.output, self.pcc = np.array(self.rows).T
        self.power = self.voltage * self.output.conj()


def source_voltage(emf: complex, events: Sequence[Event], t):
    """In the nominal frame."""
    added = 0
    for event in events:
        since_s = t - event.time_s
        if isinstance(event, Perturbation):
            sine = np.sin(2 * np.pi * event.frequency_hz * np.maximum(since_s, 0))
            added = added + event.amplitude_pu * sine * (1j if event.axis == "q" else 1)
        elif isinstance(event, VoltageDip):
            emf = emf * np.where(
                (since_s > 0) & (since_s <= event.duration_s), event.retained_pu, 1
            )
        else:
            emf = emf * np.exp(1j * np.radians(event.angle_deg) * (since_s > 0))
    return emf + added


def in_motulator(
    design: Design, scenario: Scenario, controller: Controller, switching: bool
) -> Controller:
    (unit,), w = design.plant.units, design.plant.base_rad_s
    z, grid, start = unit.impedance_pu, GRID.impedance_pu(1), Simulation(scenario, design)
    steady, emf = start.fleet.converters.circuits[0], start.sources["initial_emf"][0]
    scale = start.clock.half_turn.real
    coils = {"L_fc": unit.filter_l_pu / w, "L_fg": z.imag / w, "L_g": grid.imag / w}
    losses = {"R_fc": unit.filter_r_pu, "R_fg": z.real, "R_g": grid.real}
    circuit = model.ACFilter(ACFilterPars(**coils, **losses, C_f=unit.filter_c_pu / w, u_fs0=1))
    for key, own in {"i_cs": "current", "u_fs": "voltage", "i_gs": "output"}.items():
        setattr(circuit.state, key, scale * steady[f"{own}_history"])

    source = model.ThreePhaseVoltageSource(w, partial(source_voltage, emf, scenario.events))
    system = model.GridConverterSystem(model.VoltageSourceConverter(DC_PU), circuit, source)
    first = start.fleet.converters.meters["command"][0] * np.exp(0.5j * w * unit.sample_s)
    system.delay.data = [0.5 + phases(first) / DC_PU]
    if switching:
        system.pwm = model.CarrierComparison()
    end_s = scenario.duration_s + unit.sample_s / 2
    model.Simulation(system, controller).simulate(end_s, max_step=unit.sample_s / 2)
    return controller


def gaps(own: np.ndarray, other: np.ndarray, sample_s: float) -> str:
    """Of the change from just before the event, over its peak. Both are means over 1 ms."""
    changes, at = [], round(EVENT_S / sample_s)
    for power in own, other[: len(own)]:
        mean = uniform_filter1d(power, round(0.001 / sample_s))
        changes.append(mean[at:] - power[at - round(0.1 / sample_s) : at].mean())
    gap = changes[0] - changes[1]
    active, reactive = (abs(part).max() / abs(changes[0]).max() for part in (gap.real, gap.imag))
    return f"{active:.2%} active, {reactive:.2%} reactive" + " (over)" * bool(
        max(active, reactive) > LIMIT
    )


def fault_figures(run: Controller, events: Sequence[Event], sample_s: float) -> str:
    """At the PCC, from four cycles into the dip to its end."""
    time_s, hertz = sample_s * np.arange(len(run.pcc)), PROBLEM["system"]["frequency_hz"]
    waves = (phases(vector[:, None]).T for vector in (run.pcc, run.output))
    phasors = Phasors(*(fundamentals(time_s, each, hertz) for each in waves))
    inside = (time_s >= EVENT_S + 4 / hertz) & (time_s <= EVENT_S + events[0].duration_s)
    part = phasors.reactive_part(round(EVENT_S / sample_s), 1, 2, 0.9)[inside].min()
    lead_deg = phasors.negative_lead_deg[inside]
    peak_pu = np.abs(phases(run.current[inside, None])).max()
    found = f"a lead of {lead_deg.min():.0f}° to {lead_deg.max():.0f}°"
    found = found if events[1:] else f"{part:.0%} of the asked reactive current"
    return f"{found}, and a largest phase current of {peak_pu:.3f} pu"


def main() -> None:
    design = synthesise(Problem.model_validate(PROBLEM))
    sample_s = design.plant.units[0].sample_s
    with tempfile.TemporaryDirectory() as folder:
        export_design(design, Status(), "dll", folder)
        controller = partial(Controller, design, *Path(folder).glob("*.so"))
        for name, events in EVENTS.items():
            times = {"duration_s": round(last_event_s(events) + AFTER_S, 2), "sample_s": sample_s}
            scenario = Scenario(grid="infinite-bus", **vars(GRID), **times, events=events)
            trace, run = simulate(scenario, design), partial(in_motulator, design, scenario)
            own = trace["unit1_p_pu"] + 1j * trace["unit1_q_pu"]
            averaged = run(controller(), switching=False)
            # The circuit is linear, so the same duty ratios with PWM differ by the ripple alone.
            same = run(controller(duties=averaged.duties), switching=True)
            ripple = np.array([same.voltage - averaged.voltage, same.pcc - averaged.pcc])
            switched, misled = run(controller(), True), run(controller(ripple), False)
            for bridge, other in ("averaged", averaged), ("with PWM", switched):
                found = gaps(own[:-1], other.power, sample_s)
                if isinstance(events[0], VoltageDip):
                    found += f"; {fault_figures(other, events, sample_s)}"
                print(f"{name}, {bridge}: {found}")
            found = gaps(switched.power, misled.power, sample_s)
            print(f"{name}, averaged with that ripple, against PWM: {found}", flush=True)


if __name__ == "__main__":
    main()
