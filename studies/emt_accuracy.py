"""Checks of the simulator that need no other program: order, energy, drift, faults, linearisation.

Run with `python -m studies.emt_accuracy`.
"""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import tomli_w
from scipy import linalg

from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.emt import Recording, linearise, load_grid, simulate
from synth.linear.system import Array
from synth.problem.load import load_problem
from synth.problem.scenario import Event, Fault, LoadStep, Perturbation, Scenario

PROBLEMS = Path(__file__).parent.parent / "problems"
ORDER_CASES: dict[str, Event] = {
    "infinite-bus": Perturbation(time_s=0, axis="q", frequency_hz=20, amplitude_pu=0.02),
    "nine-bus": LoadStep(time_s=0, bus=8, active_mw=25, reactive_mvar=10),
}


def example(name: str) -> Design:
    return share_by_rating(load_problem(PROBLEMS / f"{name}.toml"))


def halving_ratios(design: Design, grid: str, signal: str) -> list[float]:
    """How much each halving of the step, from 50 µs, cuts the change that the next one makes."""
    runs = []
    for step_s in 50e-6, 25e-6, 12.5e-6, 6.25e-6:
        scenario = Scenario(grid=grid, duration_s=0.5, step_s=step_s, events=[ORDER_CASES[grid]])
        runs.append(simulate(scenario, design)[signal][50:])
    changes = [abs(coarse - fine).max() for coarse, fine in pairwise(runs)]
    return [float(coarse / fine) for coarse, fine in pairwise(changes)]


def energy_terms(design: Design, event: Event) -> dict[str, float]:
    """Each term of a star fleet's energy balance in an island, in MJ. They should sum to zero.

    All are taken from recorded waveforms and the problem's data. Steady flows are left out, so that
    they cannot hide an error.
    """
    scenario = Scenario(grid="island", duration_s=0.5, sample_s=50e-6, events=[event])
    trace = simulate(scenario, design, record=Recording(waveforms=True))
    problem, w_b = design.problem, 2 * np.pi * trace.frequency_hz

    def data(key: str) -> Array:
        return np.array([getattr(unit, key) for unit in problem.units])

    def change(per_unit: Array) -> Array:
        return np.asarray((per_unit - per_unit[0]) @ data("rating_mva"))

    def integral(power_mw: Array) -> float:
        return float(np.trapezoid(power_mw - power_mw[0], trace.time_s))

    output = sum(trace.units(f"i{phase}_pu") ** 2 for phase in "abc") / 1.5
    output = output * (trace.base_mva / data("rating_mva")) ** 2
    bridge, terminal, link = (trace.units(name) ** 2 for name in ("current_pu", "v_pu", "vdc_pu"))
    series = data("impedance_pu")
    fields = data("filter_l_pu") * bridge + data("filter_c_pu") * terminal + series.imag * output
    heat = data("filter_r_pu") * bridge + series.real * output + data("dc_conductance_pu") * link
    delivered = sum(trace.pcc(f"v{phase}_pu") * trace.pcc(f"i{phase}_pu") for phase in "abc") / 1.5
    return {
        "sources": float(trace.units("energy_mj")[-1].sum()),
        "dc links": -change(data("dc_capacitance_s") / 2 * link)[-1],
        "fields": -change(fields / (2 * w_b))[-1],
        "losses": -integral(change(heat)),
        "load": -integral(trace.base_mva * delivered),
    }


def imbalance(terms: dict[str, float]) -> float:
    return abs(sum(terms.values())) / max(map(abs, terms.values()))


def drift_pu(grid: str, design: Design | None) -> float:
    """The most that any recorded signal moves in 5 s without an event."""
    trace = simulate(Scenario(grid=grid, duration_s=5), design)
    return max(np.ptp(values) for name, values in trace.columns.items() if name != "t_s")


def fault_ride(design: Design, grid: str, bus: int, phases: str) -> tuple[float, float, float]:
    """For a 150 ms fault: the peak current after the first cycle over the limit, and how far the
    units' power (pu) and their angle against the grid (rad) end from where they began."""
    fault = Fault(time_s=0.1, bus=bus, phases=phases, duration_s=0.15)
    record = Recording(unit_signals=("current_pu", "p_pu", "reference_rad"))
    scenario = Scenario(grid=grid, duration_s=5, sample_s=50e-6, events=[fault])
    trace = simulate(scenario, design, record=record)
    assert trace.divergence is None
    limits = np.array([unit.current_limit_pu for unit in design.problem.units])
    peak = trace.units("current_pu")[trace.time_s >= 0.1 + 1 / trace.frequency_hz] / limits
    slip = trace.columns.get("w1_pu", np.ones_like(trace.time_s)) - 1
    grid_rad = 2 * np.pi * trace.frequency_hz * np.trapezoid(slip, trace.time_s)
    power, angle = trace.units("p_pu"), trace.units("reference_rad")
    return peak.max(), abs(power[-1] - power[0]).max(), abs(angle[-1] - angle[0] - grid_rad).max()


def linear_step_error(design: Design, grid: str, bus: int | str = "pcc") -> float:
    """The linear model against EMT for a small load drop, over each speed's and voltage's peak."""
    step = LoadStep(time_s=0, bus=bus, active_mw=-1e-4 * design.problem.system.base_mva)
    scenario = Scenario(grid=grid, duration_s=1, sample_s=0.01, events=[step])
    trace, model = simulate(scenario, design), linearise(scenario, design, load_bus=bus)
    g, column = model.system, model.inputs.index("load_p_pu")
    held = np.pad(np.c_[g.A, -1e-4 * g.B[:, column]], ((0, 1), (0, 0)))
    advance, states = linalg.expm(held * scenario.sample_s), [np.eye(g.order + 1)[-1]]
    for _ in trace.time_s[1:]:
        states.append(advance @ states[-1])
    responses = np.c_[g.C, -1e-4 * g.D[:, column]] @ np.transpose(states)
    predicted = dict(zip(model.outputs, responses, strict=True))
    later = trace.time_s >= 0.1  # the two loads excite the lines' resonances differently
    return max(
        abs(trace[name] - trace[name][0] - values)[later].max() / abs(values).max()
        for name, values in predicted.items()
        if name.startswith(("w", "v"))
    )


def least_rotor_damping(design: Design, *, stabilisers: bool) -> float:
    """The least damping ratio of nine-bus between 0.3 and 4 Hz."""
    grid = load_grid("nine-bus").model_dump(mode="json", by_alias=True, exclude_none=True)
    for machine in [] if stabilisers else grid["machine"]:
        del machine["stabiliser"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.toml")
        path.write_text(tomli_w.dumps(grid))
        modes = linearise(Scenario(grid=str(path), duration_s=1), design).modes
    return min(mode.damping_ratio for mode in modes if 0.3 < mode.frequency_hz < 4)


def main() -> None:
    design, mixed = example("paper-case-2"), example("mixed-feeders")
    for grid, signal in (
        ("infinite-bus", "pcc_p_pu"),
        ("nine-bus", "pcc_p_pu"),
        ("nine-bus", "w3_pu"),
    ):
        ratios = ", ".join(f"{ratio:.2f}" for ratio in halving_ratios(design, grid, signal))
        print(f"halving the step, {grid}, {signal}: {ratios}")
    for active_mw in 25, -25, 90:
        terms = energy_terms(design, LoadStep(time_s=0.02, active_mw=active_mw))
        print(f"energy balance, {active_mw:+} MW in an island: {imbalance(terms):.4%}")
    for grid in "nine-bus", "island", "infinite-bus":
        print(f"drift, {grid}: {drift_pu(grid, design):.0e} pu")
        print(f"linear model against EMT, {grid}: {linear_step_error(mixed, grid):.2%}")
    print(f"drift, nine-bus-machines: {drift_pu('nine-bus-machines', None):.0e} pu")
    for grid, bus in ("nine-bus", 2), ("nine-bus", 7), ("infinite-bus", 2):
        for phases in "abc", "a":
            peak, power, angle = fault_ride(design, grid, bus, phases)
            print(
                f"fault {phases} at bus {bus} of {grid}: current {peak:.4f} of the limit; "
                f"back to within {power:.4f} pu and {angle:.3f} rad"
            )
    for label, stabilisers in ("with", True), ("without", False):
        damping = least_rotor_damping(design, stabilisers=stabilisers)
        print(f"least damping of nine-bus {label} stabilisers: {damping:.1%}")


if __name__ == "__main__":
    main()
