"""Sizing: the cheapest fleet that carries a design step. See docs/sizing.md."""

from synth.explore.sizing.study import SizingResult, size

__all__ = ["SizingResult", "size"]
