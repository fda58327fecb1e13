"""Measurements on a finished design in EMT. docs/stress-and-scan.md describes both."""

from synth.instruments.scanning import scan
from synth.instruments.stressing import stress

__all__ = ["scan", "stress"]
