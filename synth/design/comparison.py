"""What a design's utilisation is measured against."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """The utilisation that no controller can beat, and those of the two hand rules."""

    physical_bound: float
    rating: float
    low_pass: float
