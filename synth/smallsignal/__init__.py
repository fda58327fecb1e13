"""The small-signal model of a plant: each converter, and all of them on the collector."""
