"""Whether stored checks could be those of a design. The runs themselves are not repeated."""

from collections.abc import Iterator, Sequence
from math import isclose
from typing import NamedTuple

from synth.base.identifiers import Identifier
from synth.certificate.check.model import Certificate, ClaimName
from synth.confirmation import design_step, operators_figures, synchronism
from synth.confirmation.checks import Check
from synth.confirmation.envelope import faults, figures, judge, sharing
from synth.confirmation.machines import WHILE_IT_LASTS, machine_limits
from synth.confirmation.names import FROM_BELOW, Kind, RunName
from synth.confirmation.ramp_limits import ramp_limits
from synth.confirmation.scenarios import run_name, stated_limits
from synth.confirmation.small_signal import MOST_LEFT, equals_scenario, requested_checks
from synth.confirmation.stated.plan import stated_runs
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.design.scheduling import Role
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.plant.envelope import has_envelope
from synth.problem.scenario import Experiment, Scenario
from synth.smallsignal.modes import eigenvalues, sampled_modes


class Required(NamedTuple):
    """A check that a confirmation must hold, from this revision of its certificate on."""

    kind: Identifier
    limit: float
    since: int = 0
    run: str = ""


def audit(
    design: Design, certificate: Certificate, checks: Sequence[Check], measured: Figures | None
) -> Iterator[str]:
    """What is wrong with them. Only a confirmation must be complete: a failure may end it early."""
    for check in checks:
        if check.passed is not False and not (check.passed is True and _is_within(check)):
            yield f'"{check.name}" is marked as passed, but is beyond its limit'
    if not all(check.passed for check in checks):
        return
    stored = _by_place(checks)
    for kind, limit, since, run in _required(design, certificate):
        if found := stored.get((run, kind)):
            if not isclose(found.limit, limit):
                yield f'the limit of "{found.name}" is not {limit:g}'
        elif since <= certificate.revision:
            yield f'the check "{run}: {kind}" is missing'
    for check in _recomputed(design, measured, certificate.revision):
        found = stored.get((check.run, check.kind))
        if not (found and check.passed and _same(found, check)):
            yield f'"{check.name}" is not what the design gives: {check.detail}'


def lacking(design: Design, certificate: Certificate, checks: Sequence[Check]) -> list[Required]:
    """The checks that did not yet exist when these were stored."""
    stored, required = _by_place(checks), _required(design, certificate)
    later = (each for each in required if each.since > certificate.revision)
    return [each for each in later if (each.run, each.kind) not in stored]


def _by_place(checks: Sequence[Check]) -> dict[tuple[str, Identifier], Check]:
    alike: dict[Identifier, Identifier] = {Kind.UNSTABLE_MODES: Kind.RIGHTMOST_MODE}
    return {(check.run, alike.get(check.kind, check.kind)): check for check in checks}


def _same(a: Check, b: Check) -> bool:
    return isclose(a.value or 0, b.value or 0, rel_tol=1e-3, abs_tol=1e-6) and a.limit == b.limit


def _is_within(check: Check) -> bool:
    if check.value is None:
        return False
    is_least = check.kind in FROM_BELOW or isinstance(check.kind, ClaimName)
    return check.value >= check.limit if is_least else check.value <= check.limit


def _recomputed(design: Design, measured: Figures | None, revision: int) -> Iterator[Check]:
    yield Check.at_most(Kind.UTILISATION, design.utilisation, 1, f"{design.utilisation:.4g}")
    yield from requested_checks(design, sampled_modes if revision else eigenvalues)
    if (target := design.problem.target).in_operators_terms:
        for check in operators_figures.figure_checks(Figures.stated(target), measured):
            yield check.within(RunName.AT_THE_PCC)


def _required(design: Design, certificate: Certificate) -> Iterator[Required]:
    """Each check that rests on a run."""
    claims = (claim for claim in certificate.claims if not claim.is_of_stability)
    yield from (Required(claim.name, 1, run=RunName.CERTIFICATE) for claim in claims)
    for name, _, _ in design_step.operating_points(design):
        yield Required(Kind.RIGHTMOST_MODE, 0, run=name)
    if has_envelope(design.plant):
        yield from (each._replace(run=RunName.ENVELOPE) for each in _of_the_envelope(design))
        in_dips = Required(Kind.OSCILLATION, faults.LIMITS[Kind.OSCILLATION]), *_of_conduct(design)
        yield from (each._replace(run=RunName.FAULTS, since=2) for each in in_dips)
    for run, since, scenario, each in _runs(design):
        for one in Required(Kind.COMPLETION, scenario.duration_s), *each:
            yield one._replace(run=run, since=max(since, one.since))


def _runs(design: Design) -> Iterator[tuple[str, int, Experiment, list[Required]]]:
    """Each one's name, the revision that added it, its scenario, and its checks but completion."""
    steps, main = design_step.step_scenarios(design), design_step.main_runs(design)
    in_step = _in_step(steps[RunName.NINE_BUS])
    for name, scenario in steps.items():
        each = [*_of_the_hardware(design), *_of_the_step(design, scenario), *in_step]
        yield name, int(name not in main), scenario, each
    for name, _, scenario in design_step.corner_steps(design):
        yield name, 1, scenario, in_step
    if not design.plant.is_ideal:
        by_figures = design.problem.target.in_operators_terms
        for name, scenario in operators_figures.figure_scenarios(design).items():
            each = [*(_of_the_hardware(design) if by_figures else ()), *_in_step(scenario)]
            if name == RunName.DIP and design.plant.is_machine.any():
                each.append(Required(Kind.REACTIVE_SHARE, design_step.MOST_SHARE_ERROR))
            yield name, int(not by_figures), scenario, each
    if any(unit.count > 1 for unit in design.plant.units):
        each = [Required(Kind.SWING_GROWTH, MOST_LEFT), *in_step]
        yield RunName.EQUALS, 0, equals_scenario(design, steps[RunName.NINE_BUS]), each
    for run in stated_runs(design):
        each = [
            *(_of_the_hardware(design) if run.is_a_disturbance else ()),
            *_in_step(run.scenario),
        ]
        yield run.name, 0, run.scenario, [*each, *(Required(*pair) for pair in run.limits.items())]
    for own in design.problem.scenarios:
        each = [Required(*pair) for pair in stated_limits(own.limits).items()]
        if own.limits.must_resynchronise:
            each += [x._replace(since=int(x.kind is not Kind.SYNCHRONISM)) for x in _in_step(own)]
        yield run_name(own), 0, own, each


def _of_the_envelope(design: Design) -> Iterator[Required]:
    """Not the figures that are measured only where the plant has the room."""
    yield Required(Kind.CAPABILITY, 1)
    yield Required(Kind.DAMPING, design.task.options.least_damping_percent)
    yield from _of_conduct(design)
    if design.plant.droop_limits.dead_band_hz:
        yield Required(Kind.DEAD_BAND, figures.LIMITS[Kind.DEAD_BAND])
    if any(each.role is Role.RESTORING for each in design.schedules):
        yield Required(Kind.RESTORED, sharing.LIMITS[Kind.RESTORED])


def _of_conduct(design: Design) -> Iterator[Required]:
    for kind, limit in judge.LIMITS.items():
        if kind is not Kind.PCC_LIMIT or design.plant.droop_limits.watches_pcc:
            yield Required(kind, limit)
    if design.plant.is_machine.any():
        yield from (Required(*pair) for pair in WHILE_IT_LASTS.items())


def _in_step(scenario: Experiment) -> list[Required]:
    each = (Required(kind, limit, 1) for kind, limit in synchronism.LIMITS.items())
    return [one for one in each if one.kind is not Kind.REST or synchronism.can_rest(scenario)]


def _of_the_hardware(design: Design) -> Iterator[Required]:
    yield from (Required(*pair) for pair in machine_limits(design.plant).items())
    if design.plant.is_machine.all():
        return
    yield Required(Kind.CURRENT, 1)
    yield Required(Kind.LEAST_DC_VOLTAGE, LEAST_DC_VOLTAGE_PU)
    yield Required(Kind.LARGEST_DC_VOLTAGE, CHOPPER_VOLTAGE_PU)
    if any(unit.energy_mj for unit in design.plant.units):
        yield Required(Kind.STORAGE, 1)


def _of_the_step(design: Design, scenario: Scenario) -> Iterator[Required]:
    yield Required(Kind.SHARE_OF_THE_STEP, design_step.MOST_SHARE_ERROR)
    yield from (Required(*pair) for pair in ramp_limits(design).items())
    if not design_step.is_tracked(scenario):
        return
    yield Required(Kind.TERMINAL_TRACKING, design_step.MOST_TRACKING_ERROR)
    since = int(design.problem.format == 1)  # the first release did not always make these two
    yield Required(Kind.OWN_SHARE, design_step.MOST_OWN_SHARE_ERROR, since)
    if scenario.grid != RunName.ISLAND and not design.problem.target.in_operators_terms:
        yield Required(Kind.PCC_TRACKING, design_step.MOST_TRACKING_ERROR, since)
