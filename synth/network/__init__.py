"""The collector between the units and the PCC, and the small-signal model built on it."""
