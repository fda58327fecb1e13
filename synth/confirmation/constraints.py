"""The constraints that a problem states, as checks on the delivered factors."""

from collections.abc import Iterator

from synth.confirmation.checks import Check
from synth.confirmation.names import Kind
from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.stated import measured_constraints

_KINDS = {
    Limit.PIN: Kind.PINNED_FACTOR,
    Limit.RAMP: Kind.FACTORS_RAMP,
    Limit.NOTCH: Kind.FACTORS_NOTCH,
    Limit.UTILISATION: Kind.LARGEST_UTILISATION,
    Limit.STEP_BOUNDS: Kind.TARGETS_BOUNDS,
    Limit.RULE: Kind.DESIGNS_RULES,
}
_OF_EACH_UNIT = Limit.RAMP, Limit.NOTCH  # their bounds differ, so the check has the part used


def constraint_checks(design: Design) -> Iterator[Check]:
    """One for each kind: of the constraint that is nearest to its bound, or farthest beyond."""
    measured = measured_constraints(design)
    remedy = "make the design again, or loosen"
    if design.task.options.method != "optimal":
        remedy = 'set method = "optimal", which designs for it, or loosen'
    for limit, kind in _KINDS.items():
        if alike := [each for each in measured if each.constraint.limit is limit]:
            worst = max(alike, key=lambda each: (not each.holds, each.value / each.constraint.most))
            stated = worst.constraint
            scale = stated.most if limit in _OF_EACH_UNIT else 1.0
            check = Check.at_most(kind, worst.value / scale, stated.most / scale, worst.text)
            yield check.or_else(f"{remedy} {stated.name}", stated.unit)
