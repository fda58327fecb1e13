"""The page of the disturbance tests or of a suite: for each test, its results and its traces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from synth.certificate.check.model import digest
from synth.confirmation.synchronism import frequency_deviation_hz
from synth.design.model import Design
from synth.emt import Trace
from synth.instruments.ride_through import transient_limits_pu
from synth.linear.system import Array
from synth.report.chart import Axis, Chart, Panel, Series, line, simplified
from synth.report.featured import COLOURS
from synth.report.page import study_html, with_tests
from synth.workflow.output_folder import Amendment
from synth.workflow.weak_points import Weakness, WeakPoint

SCOPE = "large-signal results from EMT, outside the certificate"

Curves = dict[tuple[str, str], Series]  # one run, thinned, by the title and the unit of each plot
_OF_THE_PCC = 4  # the first plots
_MOST_IN_THE_REPORT = 2  # charts
_OF_MACHINES = {
    "current_pu": ("the stator current that moves furthest", "pu of its rating"),
    "load_angle_deg": ("the load angle that moves furthest", "degrees"),
    "field_pu": ("the field voltage that moves furthest", "pu"),
    "gate_pu": ("the {} that moves furthest", "pu of its opening"),
}


def curves_of(design: Design, trace: Trace, power_pu: Array | None = None) -> Curves:
    """Unless p + jq is given, on the system base, it is that at the PCC."""
    plant, links = design.plant, trace.units("vdc_pu")
    furthest = np.abs(links - 1).max(axis=0).argmax()
    currents = trace.units("current_pu") / transient_limits_pu(plant)
    power_pu = trace.pcc("p_pu") + 1j * trace.pcc("q_pu") if power_pu is None else power_pu
    signals = {
        ("active power", "MW"): power_pu.real * plant.base_mva,
        ("reactive power", "Mvar"): power_pu.imag * plant.base_mva,
        ("voltage at the PCC", "pu"): trace.pcc("v_pu"),
        ("frequency at the PCC", "Hz"): plant.frequency_hz + frequency_deviation_hz(trace),
        ("largest current of any converter", "of its limit"): currents.max(axis=1),
        ("the dc link that moves furthest", "pu"): links[:, furthest],
    }
    for signal, (title, unit) in _OF_MACHINES.items():
        names = (f"unit{k + 1}_{signal}" for k in np.flatnonzero(plant.is_machine))
        if each := [trace[name] for name in names if name in trace.columns]:
            signals[title.format(plant.inlets), unit] = max(each, key=np.ptp)
    return {plot: simplified(line("", "", trace.time_s, y)) for plot, y in signals.items()}


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    rows: list[dict[str, Any]]
    passed: list[bool]  # of each row
    runs: Mapping[str, Curves]
    finding: str = ""  # the first failure, or how far it passes
    is_run: bool = True
    summing_up: Chart | None = None  # of all its runs, which comes before their traces

    @property
    def holds(self) -> bool:
        return all(self.passed)

    def chart(self) -> Chart:
        series: dict[tuple[str, str], list[Series]] = {}
        for (name, curves), colour in zip(self.runs.items(), cycle(COLOURS), strict=False):
            for plot, curve in curves.items():
                series.setdefault(plot, []).append(replace(curve, label=name, colour=colour))
        panels = [Panel(t, Axis("time (s)"), Axis(unit), own) for (t, unit), own in series.items()]
        return Chart(self.title, "Measured in EMT.", panels)


def page_html(design: Design, title: str, summary: str, sections: Sequence[Section]) -> str:
    head = {"name": design.problem.name, "title": title, "summary": summary.splitlines()}
    return study_html(**head, sections=sections, design_digest=digest(design.to_document()))


def in_the_report(
    design: Design, tests: str, summary: str, sections: Sequence[Section], if_failed: Weakness
) -> Amendment:
    """Their verdict, a row for each test, and the PCC in the first that fail, or else in one."""
    failed = [section for section in sections if section.is_run and not section.holds]
    first, *scope = summary.splitlines()[:2]
    weak = None
    if not all(section.holds for section in sections):
        weak = WeakPoint(if_failed if failed else Weakness.INCOMPLETE_SUITE, first)
    drawn = [s for s in failed if s.runs][:_MOST_IN_THE_REPORT] or [s for s in sections if s.runs][
        :1
    ]
    charts = [replace(c, panels=c.panels[:_OF_THE_PCC]) for c in map(Section.chart, drawn)]
    values: dict[str, Any] = {"summary": [first, *scope], "sections": sections, "charts": charts}
    own = digest(design.to_document())
    return partial(with_tests, design_digest=own, tests=tests, weak=weak, **values)
