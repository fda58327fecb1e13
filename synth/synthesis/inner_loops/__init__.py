"""The settings of the inner loops that a file leaves open. This search is not convex."""
