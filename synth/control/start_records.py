"""What a controller needs to start by itself. The simulator starts at rest, and uses none of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StartUp:
    """For a start on a dead circuit."""

    black_start: bool = False  # it ramps up a dead bus, and does not just wait


@dataclass
class Starting:
    stage: float = 0.0  # 0 while the controller runs
