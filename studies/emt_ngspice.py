"""Waveforms of a passive network against ngspice, through a load switching and a one-phase fault.

ngspice gets the circuit phase by phase and settles it from rest, so the comparison covers the
power flow and the sequence networks as well. Run with `python -m studies.emt_ngspice`.
"""

import cmath
import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from synth.emt import Grid, Recording, load_grid, simulate
from synth.emt.simulation import Simulation
from synth.linear.system import Array
from synth.problem.scenario import Fault, LoadStep, Scenario

GRID = Path(__file__).parent.parent / "tests" / "emt" / "passive.grid.toml"
SWITCHING = LoadStep(time_s=0.02, bus=3, active_mw=40, reactive_mvar=15)
FAULT = Fault(time_s=0.0625, bus=2, phases="a", duration_s=0.05)
SAMPLE_S = 50e-6
SETTLING_S = 0.5  # a whole number of cycles
NOMINAL_RAD_S = 100 * math.pi


def scenario(step_s: float = 50e-6, fault_pu: float = FAULT.resistance_pu) -> Scenario:
    events = [SWITCHING, FAULT.model_copy(update={"resistance_pu": fault_pu})]
    return Scenario(
        grid=str(GRID), duration_s=0.18, sample_s=SAMPLE_S, step_s=step_s, events=events
    )


def _series(name: str, start: str, end: str, impedance: complex) -> list[str]:
    """Per-unit values serve as ohms."""
    return [
        f"R{name} {start} m{name} {impedance.real:.12g}",
        f"L{name} m{name} {end} {impedance.imag / NOMINAL_RAD_S:.12g}",
    ]


def _switch(name: str, start: str, end: str, close_s: float, open_s: float) -> list[str]:
    on, off = SETTLING_S + close_s, SETTLING_S + open_s
    gate = f"0 0 {on - 1e-7:.9f} 0 {on + 1e-7:.9f} 1 {off - 1e-7:.9f} 1 {off + 1e-7:.9f} 0"
    return [f"Vg{name} g{name} 0 PWL({gate})", f"S{name} {start} {end} g{name} 0 ideal"]


def _lines(grid: Grid) -> list[str]:
    """Each phase has (z0 + 2·z1)/3, and (z0 − z1)/3 in common with the others."""
    cards = []
    for n, line in enumerate(grid.branches):
        mutual = (line.zero_impedance_pu - line.impedance_pu) / 3
        own = line.impedance_pu + 1j * mutual.imag
        currents = "+".join(f"i(Vi{n}{phase})" for phase in "abc")
        for phase, other in zip("abc", "bca", strict=True):
            name = f"{n}{phase}"
            cards += [
                f"Vi{name} {phase}{line.start} i{name} 0",
                f"B{name} i{name} e{name} V={mutual.real:.12g}*({currents})",
                *_series(name, f"e{name}", f"{phase}{line.end}", own),
                f"K{name} L{name} L{n}{other} {mutual.imag / own.imag:.12g}",
            ]
            between = (line.b_pu - line.zero_b_pu) / 3
            for bus in line.start, line.end:
                to_ground, across = (b / 2 / NOMINAL_RAD_S for b in (line.zero_b_pu, between))
                cards.append(f"Cg{name}{bus} {phase}{bus} 0 {to_ground:.12g}")
                cards.append(f"Cp{name}{bus} {phase}{bus} {other}{bus} {across:.12g}")
    return cards


def _netlist(fault_pu: float, cleared_s: float) -> list[str]:
    grid, plant = load_grid(GRID), Simulation(scenario(), None)
    (source,), emf = grid.sources, complex(plant.sources["initial_emf"][0])
    cards = _lines(grid)
    for k, phase in enumerate("abc"):
        degrees = math.degrees(cmath.phase(emf)) + 90 - 120 * k
        cards.append(f"Vs{phase} s{phase} 0 SIN(0 {abs(emf):.12g} 50 0 0 {degrees:.12g})")
        cards += _series(f"s{phase}", f"s{phase}", f"{phase}{source.bus}", source.impedance_pu(1))
        for load in grid.loads:
            squared = abs(plant.initial_voltage[plant.node_of[load.bus]]) ** 2
            impedance = squared / complex(load.p_pu, -load.q_pu)
            cards += _series(f"d{load.bus}{phase}", f"{phase}{load.bus}", "0", impedance)
        impedance = 100 / complex(SWITCHING.active_mw, -SWITCHING.reactive_mvar)
        cards += _switch(f"w{phase}", f"{phase}{SWITCHING.bus}", f"w{phase}", SWITCHING.time_s, 9)
        cards += _series(f"w{phase}", f"w{phase}", "0", impedance)
    cards += _switch("f", f"a{FAULT.bus}", "f", FAULT.time_s, cleared_s)
    return [*cards, f"Rf f 0 {fault_pu}", ".model ideal SW(VT=0.5 RON=1e-7 ROFF=1e7)"]


def _run_ngspice(netlist: list[str], nodes: list[str]) -> tuple[Array, Array]:
    end_s = SETTLING_S + scenario().duration_s
    control = [
        ".options reltol=1e-6",
        ".control",
        "set wr_singlescale",
        f"tran 5u {end_s} {SETTLING_S - 1e-4} 5u uic",
        "wrdata waves.txt " + " ".join(f"v({node})" for node in nodes),
        "quit",
        ".endc",
        ".end",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.cir").write_text("\n".join(["grid", *netlist, *control, ""]))
        command = ["ngspice", "-b", "-n", "grid.cir"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        table = np.loadtxt(Path(folder, "waves.txt"))
    return table[:, 0] - SETTLING_S, table[:, 1:]


def ngspice_waveforms(fault_pu: float = FAULT.resistance_pu) -> dict[str, Array]:
    """At the scenario's samples. A first run finds the current zero at which the fault clears."""
    time_s, across_fault = _run_ngspice(_netlist(fault_pu, 9), [f"a{FAULT.bus}"])
    late = time_s >= FAULT.time_s + FAULT.duration_s
    time_s, voltage = time_s[late], across_fault[late, 0]
    k = np.flatnonzero(voltage[1:] * voltage[:-1] <= 0)[0]
    cleared_s = time_s[k] + np.diff(time_s)[k] * voltage[k] / (voltage[k] - voltage[k + 1])

    nodes = [f"{phase}{bus}" for bus in load_grid(GRID).buses for phase in "abc"]
    time_s, waves = _run_ngspice(_netlist(fault_pu, cleared_s), nodes)
    # A sample at the time of an event shows the state just before it.
    samples_s = np.arange(round(scenario().duration_s / SAMPLE_S) + 1) * SAMPLE_S - 2e-7
    return {
        f"v{node}_pu": np.interp(samples_s, time_s, wave)
        for node, wave in zip(nodes, waves.T, strict=True)
    }


def largest_error(ours: Scenario, theirs: dict[str, Array], left_out_s: float = 0) -> float:
    """Over every phase of every bus, as a share of that waveform's peak.

    `left_out_s` skips the samples just after the fault strikes.
    """
    trace = simulate(ours, record=Recording(waveforms=True))
    since_s = np.round(trace.time_s - FAULT.time_s, 9)
    kept = (since_s <= 0) | (since_s > left_out_s)
    return max(
        abs(trace[name] - wave)[kept].max() / abs(wave).max() for name, wave in theirs.items()
    )


def main() -> None:
    print("fault, pu   step, µs   largest error   without the fault's first 0.25 ms")
    for fault_pu in FAULT.resistance_pu, 0.05, 0.5:
        theirs = ngspice_waveforms(fault_pu)
        for step_s in 50e-6, 25e-6:
            whole, later = (
                largest_error(scenario(step_s, fault_pu), theirs, s) for s in (0, 25e-5)
            )
            print(f"{fault_pu:9g} {step_s * 1e6:10g} {whole:15.2%} {later:15.2%}")


if __name__ == "__main__":
    main()
