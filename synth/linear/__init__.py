"""Linear systems: in floating point for computing, in exact rationals for proving."""
