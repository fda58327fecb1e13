"""Tuning: from requirements to the target that meets them most cheaply. See docs/tuning.md."""

from synth.explore.tuning.study import TuningResult, tune

__all__ = ["TuningResult", "tune"]
