"""A change to the plant that makes stability provable, found by trying it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from synth.base.errors import SynthError
from synth.base.progress import Progress, silent
from synth.certificate.check.model import STABILITY, Certificate
from synth.certificate.search.issue import certify
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.design.target import target_angle_deg
from synth.network.collector import Collector
from synth.network.modes import swing_decay_per_s
from synth.problem.model import Problem
from synth.problem.reading import validate
from synth.synthesis import synthesise
from synth.synthesis.damping import loops_to_watch
from synth.synthesis.grouping import merged
from synth.synthesis.methods import MOST_UNITS_BY_MODES, STAND_IN_UNITS

_PROMISING_PER_S = 2.5  # a cure should leave the swings well damped, not barely stable
_FEEDER_STEPS_PU = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)


@dataclass(frozen=True)
class Cure:
    text: str  # an instruction, such as: set angle_deg = "network"
    problem: Problem  # with the change made


def find_cure(
    design: Design, certificate: Certificate, solver: str, progress: Progress = silent
) -> Cure | None:
    """Screen the candidates by eigenvalues. Return one only if its new design is proved stable."""
    if certificate.objections or certificate[STABILITY].evidence.get("frequency_hz") is None:
        return None  # proved already, or not for a reason that the plant could change
    problem = design.problem
    tries = 3 if len(problem.units) <= MOST_UNITS_BY_MODES else 1
    for cure in islice(filter(_is_promising, _candidates(problem)), tries):
        progress("Checking a cure", 0.0)
        try:
            cured = synthesise(cure.problem, solver)
        except SynthError:
            continue
        if (cured.fits or not design.fits) and certify(cured)[STABILITY].proved:
            return cure
    return None


def _is_promising(cure: Cure) -> bool:
    """An optimal design is about as well damped as sharing by rating, which costs no solve."""
    problem = cure.problem
    try:
        if len(problem.units) > MOST_UNITS_BY_MODES:
            design = share_by_rating(merged(problem, STAND_IN_UNITS)[0])
        elif problem.design.method == "optimal":
            design = share_by_rating(problem)
        else:
            design = synthesise(problem)
        return swing_decay_per_s(loops_to_watch(design)) >= _PROMISING_PER_S
    except SynthError:
        return False


def _candidates(problem: Problem) -> Iterator[Cure]:
    """Changes to the design first, then to the plant, and last to the operator's target."""
    for text, changes in _changes(problem):
        document = problem.to_document()
        for table, values in changes.items():
            if table == "unit":
                document[table] = [a | b for a, b in zip(document[table], values, strict=True)]
            else:
                document[table] |= values
        try:
            yield Cure(text, validate(document, Problem, "the cure"))
        except SynthError:  # outside the range of a key
            continue


def _changes(problem: Problem) -> Iterator[tuple[str, dict[str, Any]]]:
    target, options = problem.target, problem.design
    if options.method == "optimal" and not options.network_aware:
        yield "set network_aware = true", {"design": {"network_aware": True}}
    if options.method == "low-pass":
        yield 'set method = "optimal"', {"design": {"method": "optimal"}}

    turned_deg = abs(target_angle_deg(problem) - Collector.of(problem).angle_deg())
    for step_pu in _FEEDER_STEPS_PU:
        for r_pu, x_pu in ((step_pu, step_pu), (step_pu / 4, step_pu)):
            feeders = [
                {
                    "feeder_r_pu": round(u.feeder_r_pu + r_pu, 9),
                    "feeder_x_pu": round(u.feeder_x_pu + x_pu, 9),
                }
                for u in problem.units
            ]
            text = f"add {r_pu:g} to feeder_r_pu and {x_pu:g} to feeder_x_pu of every unit"
            yield text, {"unit": feeders}
        if step_pu == 0.04 and target.T is None and turned_deg > 2:  # before feeders get long
            yield 'set angle_deg = "network"', {"target": {"angle_deg": "network"}}

    if target.inertia_s is None or target.damping_pu is None:
        return
    inertia_s, damping_pu = target.inertia_s or target.damping_pu / 50, target.damping_pu
    for factor in (2, 4, 8, 16, 64, 256):
        for new in (
            {"inertia_s": inertia_s * factor},
            {"inertia_s": inertia_s / factor},
            {"damping_pu": damping_pu * factor},
            {"inertia_s": inertia_s * factor, "damping_pu": damping_pu * factor},
        ):
            yield "set " + " and ".join(f"{k} = {v:.6g}" for k, v in new.items()), {"target": new}
