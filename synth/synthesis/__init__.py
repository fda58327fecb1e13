"""Finding participation factors. Only this package, and the studies above it, import cvxpy."""

from synth.synthesis.bound import physical_bound
from synth.synthesis.methods import compare, synthesise

__all__ = ["compare", "physical_bound", "synthesise"]
