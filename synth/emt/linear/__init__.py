"""The simulator's equations, linearised about the steady state in the nominal rotating frame."""
