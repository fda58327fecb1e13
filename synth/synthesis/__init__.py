"""Finding participation factors. Only this package, and the studies above it, import cvxpy."""

from synth.synthesis.bound import physical_bound
from synth.synthesis.methods import Comparison, compare, synthesise

__all__ = ["Comparison", "compare", "physical_bound", "synthesise"]
