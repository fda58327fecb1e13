"""The electromagnetic transient simulator. docs/simulator.md describes its models and files.

    scenario = Scenario(grid="island", duration_s=5, events=[LoadStep(time_s=0.1, active_mw=25)])
    trace = simulate(scenario, design)
    trace.time_s, trace.pcc("v_pu"), trace.units("p_pu"), trace.extremes, trace.divergence
    assess_stability(scenario, design).stable
    linearise(scenario, design).modes

Scenarios and events are in `synth.problem.scenario`. `simulate_many` runs several on all cores, and
a `Recording` chooses what is kept.

Columns of a trace
------------------
Power and current are on the system base unless stated, and positive out of the device.

`t_s`
    Time. A sample at the time of an event shows the state just before it.
`w1_pu`, `pe1_pu`, `qe1_pu`, `efd1_pu`, `tm1_pu`
    Speed, terminal power, field voltage and turbine power of the machine at bus 1. A further
    machine there has its id too, as in `w1_B_pu`.
`v5_pu`
    Magnitude of the voltage space vector at bus 5.
`pcc_<signal>` and `unit1_<signal>`, or `trace.pcc(signal)` and `trace.units(signal)`
    `p_pu`, `q_pu`; `rho_pu` = p/v² and `sigma_pu` = q/v², so that ς̄ = ρ − jσ; `v_pu`; and
    `angle_rad`, unwrapped, against the nominal frame in which the PCC starts at 0. The measured
    complex frequency is Δϖ = d(ln v + j·angle)/dt / ω_b. All are instantaneous, and those of a
    unit are at its terminal. Columns count the units from 1.
`unit1_<signal>` only
    `epsilon_pu` and `omega_pu`, the controller's Δϖ; `reference_rad`, the angle of its voltage
    reference; `current_pu`, in the bridge and on the unit's own rating; `vdc_pu`; `source_pu`, the
    source's power above its initial power; and `energy_mj`, the integral of that. Count pole slips
    on `reference_rad`: in a fault a voltage can pass through zero, and its angle gain a turn.
With `Recording(waveforms=True)`
    `va5_pu`, `vb5_pu`, `vc5_pu` of each bus; `va_pu` … `ic_pu` of the PCC and each unit. They are
    in per unit of the rated peak.
"""

from synth.emt.linear.model import LinearModel, linearise
from synth.emt.linear.modes import Mode, State
from synth.emt.linear.stability import Stability, assess_stability
from synth.emt.recording import UNIT_SIGNALS, Recording
from synth.emt.run import simulate, simulate_many
from synth.emt.trace import ControllerRecord, Divergence, Trace, UnitExtremes
from synth.grid.load import load_grid
from synth.grid.model import Grid

__all__ = [
    "UNIT_SIGNALS",
    "ControllerRecord",
    "Divergence",
    "Grid",
    "LinearModel",
    "Mode",
    "Recording",
    "Stability",
    "State",
    "Trace",
    "UnitExtremes",
    "assess_stability",
    "linearise",
    "load_grid",
    "simulate",
    "simulate_many",
]
