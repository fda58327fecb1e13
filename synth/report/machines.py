"""A plant's synchronous machines: their data, their inertia, and their nearest PID governors."""

from collections.abc import Iterator
from math import isfinite, tau

import numpy as np

from synth.base.wording import rounded
from synth.design.model import Design
from synth.design.pid import POINTS, Pid
from synth.design.pid_loss import GovernorFit, NearestPids
from synth.emt import Trace
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.machine import NO_TURBINE
from synth.problem.unit import Unit
from synth.report.chart import Axis, Chart, Panel, Style, limit, line
from synth.report.envelope import span
from synth.report.featured import Featured
from synth.report.tables import Row, without_empty_columns
from synth.workflow.pid_notes import pid_settings

_NEAR = 0.1  # of a gate's full opening


def machine_tables(design: Design) -> dict[str, list[Row]]:
    """By title."""
    pairs = zip(design.plant.units, design.problem.units, strict=True)
    machines = [(unit, stated) for unit, stated in pairs if unit.machine]
    tables = {
        "One machine of each unit. A dagger marks a typical value": [
            _drive(*x, design.plant.inlets) for x in machines
        ],
        "Their windings and exciters, on their own rating": [_windings(x) for _, x in machines],
    }
    return {title: without_empty_columns(rows) for title, rows in tables.items()}


def _marked(stated: Unit, key: str) -> str | None:
    value = getattr(stated, key)
    return f"{rounded(value, 4)}" + "†" * (key in stated.typical_keys) if value else None


def _drive(unit: Converter, stated: Unit, inlet: str) -> Row:
    assert unit.machine
    has_turbine, per_one = unit.machine.has_turbine, 1 / unit.count
    return {
        "unit": unit.name,
        "turbine": "condenser" if stated.turbine == NO_TURBINE else stated.turbine,
        "H (s)": _marked(stated, "inertia_constant_s"),
        f"{inlet}'s range (MW)": span(np.multiply(unit.power_limits_mw, per_one))
        if has_turbine
        else None,
        f"{inlet}'s rate (MW/s)": stated.ramp_limit_mw_per_s,
        "opening": f"{unit.machine.opening_pu:.0%}" if has_turbine else None,
        "servo (s)": _marked(stated, "servo_time_s"),
        "water time (s)": _marked(stated, "water_time_s"),
        "engine's lag (s)": _marked(stated, "source_lag_s"),
    }


def _windings(stated: Unit) -> Row:
    names = {"ra_pu": "ra", "xl_pu": "xl", "xd_pu": "xd", "xq_pu": "xq", "xd1_pu": "x′d"}
    names |= {"xq1_pu": "x′q", "x2_pu": "x″", "td01_s": "T′d0 (s)", "tq01_s": "T′q0 (s)"}
    names |= {"td02_s": "T″d0 (s)", "tq02_s": "T″q0 (s)"}
    assert stated.exciter
    return {
        "unit": stated.name,
        **{name: _marked(stated, key) for key, name in names.items()},
        "exciter's gain": f"{stated.exciter.gain:g}" + "†" * ("exciter" in stated.typical_keys),
        "stabiliser": stated.stabiliser and stated.stabiliser.signal,
    }


def inertia_facts(design: Design) -> Iterator[tuple[str, str]]:
    """The parts of the stated H."""
    wanted_s, own_s = design.problem.target.inertia_constant_s, design.plant.machine_inertia_s / 2
    assert wanted_s
    yield "Stated H", f"{wanted_s:g} s, on {design.plant.base_mva:g} MVA"
    yield "The rotors give", f"{rounded(own_s)} s of it by themselves, or {own_s / wanted_s:.0%}"
    yield (
        "The factors divide",
        "the rest, and all of the droop. A machine's is what its turbine gives.",
    )


def pid_tables(design: Design, found: NearestPids) -> dict[str, list[Row]]:
    """By title. The settings are under the keys of the exported file."""
    each = {fit.unit.name: pid_settings(design, fit) for fit in found.fits}
    gains, keys = list(vars(Pid())), dict.fromkeys(key for row in each.values() for key in row)
    groups = {
        "Gains and droop, on one machine's rating": gains,
        "Dead band and limits": [key for key in keys if key not in gains],
    }
    tables = {
        title: [{"unit": name} | {key: row.get(key) for key in group} for name, row in each.items()]
        for title, group in groups.items()
    }
    return tables | {
        "How each fits, for one machine": without_empty_columns(
            [_fit(fit, design.plant.inlets) for fit in found.fits]
        )
    }


def _fit(fit: GovernorFit, inlet: str) -> Row:
    rates = {
        f"{inlet}'s rate": fit.rates.pid,
        "as designed": fit.rates.designed,
        "limit": fit.rates.limit,
    }
    return {
        "unit": fit.unit.name,
        "largest error, of the peak": f"{fit.error:.1%}",
        **{f"{name} (MW/s)": rate if isfinite(rate) else None for name, rate in rates.items()},
    }


def pid_chart(found: NearestPids, featured: Featured) -> Chart:
    hertz, x = POINTS.imag / tau, Axis("frequency (Hz)", log=True)
    gains, phases = [], []
    for fit in (fit for fit in found.fits if fit.position in featured.colours):
        colour, name = featured.colours[fit.position], fit.unit.name
        for label, power in (name, fit.designed), (f"{name}, as a PID", fit.fitted):
            look: Style = "solid" if power is fit.designed else "dashed"
            gains.append(line(label, colour, hertz, np.abs(power), look))
            phases.append(line(label, colour, hertz, np.degrees(np.unwrap(np.angle(power))), look))
    panels = [
        Panel("Gain", x, Axis("gain (pu)"), gains),
        Panel("Phase", x, Axis("phase (degrees)"), phases),
    ]
    caption = (
        "Each turbine's power over the fall of its speed, on the system base, where the droop acts."
    )
    return Chart("The designed governor and the nearest PID", caption, panels * bool(gains))


def machine_panels(
    plant: Plant, featured: Featured, trace: Trace, x: Axis, time_s: Array, kept: Array
) -> list[Panel]:
    """Of these samples of a run, against these times."""
    panels = []
    for title, label, signal, scale in (
        (plant.inlets.capitalize(), "opening (%)", "gate_pu", 100),
        ("Field", "voltage (pu)", "field_pu", 1),
        ("Load angle", "rotor ahead of terminal (°)", "load_angle_deg", 1),
    ):
        machines = np.flatnonzero(plant.is_machine).tolist()
        if not (among := [k for k in machines if f"unit{k + 1}_{signal}" in trace.columns]):
            continue
        values = np.zeros((len(time_s), len(plant.units)))
        values[:, among] = np.transpose([trace[f"unit{k + 1}_{signal}"] for k in among])
        series = featured.series(time_s[kept], scale * values[kept], among)
        if signal == "gate_pu":
            stops = {y for k in among for y in _stops_near(plant.units[k], values[:, k])}
            series += [limit(time_s[kept], scale * level) for level in sorted(stops)]
        panels.append(Panel(title, x, Axis(label), series))
    return panels


def _stops_near(unit: Converter, opening: Array) -> list[float]:
    assert unit.machine
    stops = np.divide(unit.power_limits_mw, unit.machine.turbine_pu * unit.rating_mva)
    return [round(float(stop), 4) for stop in stops if np.abs(opening - stop).min() < _NEAR]
