"""Sweeps: one problem, varied over a grid or a random sample. See docs/sweeps.md."""

from synth.explore.sweep.study import SweepResult, sweep

__all__ = ["SweepResult", "sweep"]
