"""Whether stored checks could be those of a design. The runs themselves are not repeated."""

from collections.abc import Iterator, Sequence
from math import isclose

from synth.certificate.check.model import Certificate
from synth.confirmation import design_step, operators_figures
from synth.confirmation.checks import Check
from synth.confirmation.scenarios import MOST_SLIP_HZ, run_name
from synth.confirmation.small_signal import MOST_LEFT, equals_scenario, requested_checks
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.problem.scenario import Scenario

Limits = Iterator[tuple[str, float]]
_FROM_BELOW = ("certificate", "simulated time", "least", "decay rate")
_MODES = ("largest real part of a mode (1/s)", "unstable modes")


def audit(
    design: Design, certificate: Certificate, checks: Sequence[Check], measured: Figures | None
) -> Iterator[str]:
    """What is wrong with them. Only a confirmation must be complete: a failure may end it early."""
    for check in checks:
        if check.passed is not False and not (check.passed is True and _is_within(check)):
            yield f'"{check.name}" is marked as passed, but is beyond its limit'
    if not all(check.passed for check in checks):
        return
    stored = {check.name.replace(_MODES[1], _MODES[0]): check for check in checks}
    for name, limit in _required(design, certificate):
        if name not in stored:
            yield f'the check "{name}" is missing'
        elif not isclose(stored[name].limit, limit):
            yield f'the limit of "{name}" is not {limit:g}'
    for check in _recomputed(design, measured):
        found = stored.get(check.name)
        if not (found and check.passed and _same(found, check)):
            yield f'"{check.name}" is not what the design gives: {check.detail}'


def _same(a: Check, b: Check) -> bool:
    return isclose(a.value or 0, b.value or 0, rel_tol=1e-3, abs_tol=1e-6) and a.limit == b.limit


def _is_within(check: Check) -> bool:
    if check.value is None:
        return False
    kind = check.name if check.name.startswith("certificate: ") else check.name.rpartition(": ")[2]
    return (
        check.value >= check.limit if kind.startswith(_FROM_BELOW) else check.value <= check.limit
    )


def _recomputed(design: Design, measured: Figures | None) -> Iterator[Check]:
    yield Check.at_most("utilisation", design.utilisation, 1, f"{design.utilisation:.4g}")
    yield from requested_checks(design)
    if (target := design.problem.target).in_operators_terms:
        for check in operators_figures.figure_checks(Figures.stated(target), measured):
            yield check.within(operators_figures.AT_THE_PCC)


def _required(design: Design, certificate: Certificate) -> Limits:
    """The name and the limit of each check that rests on a run."""
    yield from ((f"certificate: {c.name}", 1) for c in certificate.claims if not c.is_of_stability)
    for name, _, _ in design_step.operating_points(design):
        yield f"{name}: {_MODES[0]}", 0
    steps = design_step.step_scenarios(design)
    runs = {
        name: [*_of_a_run(design, s.duration_s), *_of_the_step(design, s)]
        for name, s in steps.items()
    }
    if design.problem.target.in_operators_terms:
        for name, run in operators_figures.figure_scenarios(design).items():
            runs[name] = list(_of_a_run(design, run.duration_s))
    if any(unit.count > 1 for unit in design.plant.units):
        ended = "simulated time (s)", equals_scenario(design, steps["nine-bus"]).duration_s
        runs["equal converters, one nudged"] = [ended, ("late swing / early swing", MOST_LEFT)]
    for scenario in design.problem.scenarios:
        stated = scenario.limits.model_dump(exclude_none=True, exclude={"must_resynchronise"})
        slip = [("slip at the end (Hz)", MOST_SLIP_HZ)] * scenario.limits.must_resynchronise
        ended = "simulated time (s)", scenario.duration_s
        runs[run_name(scenario)] = [ended, *stated.items(), *slip]
    yield from ((f"{run}: {name}", limit) for run, each in runs.items() for name, limit in each)


def _of_a_run(design: Design, duration_s: float) -> Limits:
    yield "simulated time (s)", duration_s
    yield "current / limit", 1
    yield "least dc voltage (pu)", LEAST_DC_VOLTAGE_PU
    yield "largest dc voltage (pu)", CHOPPER_VOLTAGE_PU
    if any(unit.energy_mj for unit in design.plant.units):
        yield "energy / store", 1


def _of_the_step(design: Design, scenario: Scenario) -> Limits:
    yield "share error / step", design_step.MOST_SHARE_ERROR
    if not design_step.is_tracked(scenario):
        return
    yield "tracking error at the terminals", design_step.MOST_TRACKING_ERROR
    if design.problem.format > 1:  # the first release did not always make these two
        yield "share error / own share", design_step.MOST_OWN_SHARE_ERROR
        if scenario.grid != "island" and not design.problem.target.in_operators_terms:
            yield "tracking error at the PCC", design_step.MOST_TRACKING_ERROR
