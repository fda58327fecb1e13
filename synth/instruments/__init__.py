"""Measurements on a finished design in EMT. docs/stress-and-scan.md describes both."""

from synth.instruments.scanning import scan
from synth.instruments.stressing import stress
from synth.instruments.suite import run_suite

__all__ = ["run_suite", "scan", "stress"]
