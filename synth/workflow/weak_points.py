"""What need not change a verdict, and that nobody who relies on the verdict may overlook."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from synth.base.identifiers import Identifier
from synth.base.wording import listed
from synth.certificate.check.model import STABILITY, Certificate
from synth.design.model import Design

if TYPE_CHECKING:
    from synth.confirmation import Confirmation


class Weakness(Identifier):
    """Each can follow "confirmed, but with"."""

    FAILED_SUITE = "a failed suite"
    INCOMPLETE_SUITE = "an incomplete suite"
    FAILED_STRESS = "failed disturbance tests"
    UNPROVED_STABILITY = "unproved stability"
    UNPROVED_RANGE = "an unproved range"
    POOR_DAMPING = "poor damping"
    UNKNOWN_DAMPING = "unknown damping"
    FAULT_CURRENT = "too much fault current"
    WARNING = "a warning"
    TYPICAL_DATA = "typical machine data"
    LACKING_CHECKS = "checks that it lacks"


class WeakPoint(NamedTuple):
    kind: Weakness
    text: str  # whole sentences


def of_the_proofs(design: Design, certificate: Certificate) -> Iterator[WeakPoint]:
    if not (claim := certificate[STABILITY]).proved:
        yield WeakPoint(Weakness.UNPROVED_STABILITY, f"Stability is not proved: {claim.reason}.")
    if (ranged := certificate.over_range) and not ranged.proved:
        text = f"Stability over the ranges is not proved: {ranged.reason}."
        yield WeakPoint(Weakness.UNPROVED_RANGE, text)
    elif not ranged and next(design.plant.corners(), None):
        yield WeakPoint(Weakness.UNPROVED_RANGE, without_a_grid(design))


def without_a_grid(design: Design) -> str:
    lacking = "short_circuit_ratio to [grid]" if design.problem.grid else "a [grid]"
    return f"Add {lacking}, to have stability proved over the units' ranges and tolerances."


def of_the_data(design: Design) -> Iterator[WeakPoint]:
    if names := [unit.name for unit in design.problem.units if unit.typical_keys]:
        text = f"The verdict rests on typical values for {listed(names)}, and not on a datasheet."
        yield WeakPoint(Weakness.TYPICAL_DATA, text)


def of_the_loops(design: Design, found: Confirmation) -> Iterator[WeakPoint]:
    """The damping is held against what operators ask, whatever less the problem allows."""
    from synth.confirmation.loop_figures import AIMED_DAMPING_RATIO  # loads the simulator

    ratios = _damping_ratios(design, found)
    known = [ratio for ratio in ratios if ratio is not None]
    if known and min(known) < AIMED_DAMPING_RATIO:
        yield WeakPoint(
            Weakness.POOR_DAMPING,
            f"The least damping ratio from 0.1 to 10 Hz is {min(known):.1%}, short of the "
            f"{AIMED_DAMPING_RATIO:.0%} that operators ask.",
        )
    elif ratios and not known:
        text = "The plant is too large for its damping ratio to be computed."
        yield WeakPoint(Weakness.UNKNOWN_DAMPING, text)
    if found.loops and not found.loops.holds_the_current:
        yield WeakPoint(Weakness.FAULT_CURRENT, found.loops.in_a_fault)


def _damping_ratios(design: Design, found: Confirmation) -> list[float | None]:
    """None where the modes were only counted. Ideal converters have no figures of their loops."""
    from synth.confirmation.names import Kind, RunName

    ratios: list[float | None]
    ratios = [c.value / 100 for c in found.checks if c.kind is Kind.DAMPING and c.value is not None]
    if found.loops:
        return [*ratios, found.loops.least_damping_ratio]
    own = found.stability.keys() & {RunName.ISLAND, *design.plant.grids}
    return ratios + [found.stability[name].least_damping_ratio for name in own]
