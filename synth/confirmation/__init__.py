"""Putting a design to the test in the EMT simulator."""

from synth.confirmation.checks import Check
from synth.confirmation.verdict import Confirmation, confirm

__all__ = ["Check", "Confirmation", "confirm"]
