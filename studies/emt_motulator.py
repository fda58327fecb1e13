"""The exported controller in motulator, beside the same converter in synth's simulator.

    pip install ".[benchmark]"
    python -m studies.emt_motulator

motulator brings its own circuit, solver, sample of delay and carrier comparison. It works in per
unit here. It has no model of a source behind the dc link, so that link is stiff. So is synth's,
whose source sits directly on it.
"""

import tempfile
from collections import deque
from pathlib import Path

import numpy as np
from motulator.common.utils import abc2complex
from motulator.grid import model
from motulator.grid.utils import ACFilterPars
from scipy.ndimage import uniform_filter1d

from studies.library_host import Instance, phases
from synth.design.model import Design
from synth.emt import simulate
from synth.emt.simulation import Simulation
from synth.export import Status, export_design
from synth.plant.model import Source
from synth.problem.model import Problem
from synth.problem.scenario import PhaseJump, Scenario, VoltageDip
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
GRID, EVENT_S, END_S, DC_PU, LIMIT = Source(4, 8, 1.0), 0.5, 1.1, 3.0, 0.03
EVENTS = {
    "phase jump of 10°": PhaseJump(time_s=EVENT_S, angle_deg=-10),
    "dip to 0.9 pu": VoltageDip(time_s=EVENT_S, retained_pu=0.9, duration_s=0.3),
    "dip to 0.5 pu, in current limit": VoltageDip(time_s=EVENT_S, retained_pu=0.5, duration_s=0.15),
}


class Controller:
    """What motulator calls at each sample. It keeps the power at the capacitor."""

    def __init__(self, library: Path, late_samples: int) -> None:
        self.host, self.powers = Instance(library), []
        self.arriving = deque([GRID.voltage_pu] * late_samples)

    def __call__(self, system):
        x = system.ac_filter.state
        if self.powers:
            self.arriving.append(abs(abc2complex(system.ac_filter.meas_pcc_voltages())))
        else:
            self.arriving.append(GRID.voltage_pu)
            self.host.run("Initialize", x.u_fs, x.i_cs, x.i_gs, vdc=1, v_pcc=GRID.voltage_pu)
        e = self.host.run("Outputs", x.u_fs, x.i_cs, x.i_gs, vdc=1, v_pcc=self.arriving.popleft())
        self.powers.append(x.u_fs * np.conj(x.i_gs))
        return self.host.sample_s, 0.5 + phases(e) / DC_PU

    def post_process(self) -> None:
        pass


def in_motulator(design: Design, scenario: Scenario, library: Path, switching: bool) -> np.ndarray:
    (unit,), (event,), w = design.plant.units, scenario.events, design.plant.base_rad_s
    z, grid, start = unit.impedance_pu, GRID.impedance_pu(1), Simulation(scenario, design)
    steady, emf = start.fleet.converters.circuits[0], start.sources["initial_emf"][0]
    scale = start.clock.half_turn.real
    coils = {"L_fc": unit.filter_l_pu / w, "L_fg": z.imag / w, "L_g": grid.imag / w}
    losses = {"R_fc": unit.filter_r_pu, "R_fg": z.real, "R_g": grid.real}
    circuit = model.ACFilter(ACFilterPars(**coils, **losses, C_f=unit.filter_c_pu / w, u_fs0=1))
    for key, own in {"i_cs": "current", "u_fs": "voltage", "i_gs": "output"}.items():
        setattr(circuit.state, key, scale * steady[f"{own}_history"])

    def is_on(t):
        return (t > EVENT_S) & (t <= EVENT_S + getattr(event, "duration_s", np.inf))

    source = model.ThreePhaseVoltageSource(
        w,
        lambda t: abs(emf) * np.where(is_on(t), getattr(event, "retained_pu", 1), 1),
        lambda t: np.angle(emf) + is_on(t) * np.radians(getattr(event, "angle_deg", 0)),
    )
    system = model.GridConverterSystem(model.VoltageSourceConverter(DC_PU), circuit, source)
    first = start.fleet.converters.meters["command"][0] * np.exp(0.5j * w * unit.sample_s)
    system.delay.data = [0.5 + phases(first) / DC_PU]
    if switching:
        system.pwm = model.CarrierComparison()
    controller = Controller(library, round(design.plant.voltage_delay_s / unit.sample_s))
    model.Simulation(system, controller).simulate(END_S, max_step=unit.sample_s / 2)
    return np.array(controller.powers)


def gaps(own: np.ndarray, other: np.ndarray, sample_s: float) -> str:
    """Of the change from just before the event, over its peak. Both are means over 1 ms."""
    changes, at = [], round(EVENT_S / sample_s)
    for power in own, other[: len(own)]:
        mean = uniform_filter1d(power, round(0.001 / sample_s))
        changes.append(mean[at:] - power[at - round(0.1 / sample_s) : at].mean())
    gap = changes[0] - changes[1]
    active, reactive = (abs(part).max() / abs(changes[0]).max() for part in (gap.real, gap.imag))
    return f"{active:.2%} active, {reactive:.2%} reactive" + " (over)" * bool(active > LIMIT)


def main() -> None:
    design = synthesise(Problem.model_validate(PROBLEM))
    sample_s = design.plant.units[0].sample_s
    with tempfile.TemporaryDirectory() as folder:
        export_design(design, Status(), "dll", folder)
        (library,) = Path(folder).glob("*.so")
        for name, event in EVENTS.items():
            times = {"duration_s": END_S, "sample_s": sample_s}
            scenario = Scenario(grid="infinite-bus", **vars(GRID), **times, events=[event])
            trace = simulate(scenario, design)
            own = trace["unit1_p_pu"] + 1j * trace["unit1_q_pu"]
            for bridge, switching in ("averaged", False), ("with PWM", True):
                other = in_motulator(design, scenario, library, switching)
                print(f"{name}, {bridge}: {gaps(own[:-1], other, sample_s)}", flush=True)


if __name__ == "__main__":
    main()
