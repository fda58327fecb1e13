"""Finding participation factors. Only this package, and the studies above it, import cvxpy."""

from synth.synthesis.methods import compare, synthesise
from synth.synthesis.program.bound import physical_bound

__all__ = ["compare", "physical_bound", "synthesise"]
