"""All of these runs."""

from itertools import chain

from synth.confirmation.stated.frequency import frequency_runs
from synth.confirmation.stated.notches import notch_runs
from synth.confirmation.stated.rules import rule_runs
from synth.confirmation.stated.run import StatedRun
from synth.confirmation.stated.step_bounds import bounds_runs
from synth.confirmation.stated.wear import wear_runs
from synth.design.model import Design


def stated_runs(design: Design, seed: int = 0) -> list[StatedRun]:
    """The seed is that of the frequency's noise."""
    promises = notch_runs(design), wear_runs(design, seed), bounds_runs(design), rule_runs(design)
    return [*frequency_runs(design), *chain(*promises)]
