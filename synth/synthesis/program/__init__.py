"""The convex program: the unknown factors, their conditions, and what is minimised."""
