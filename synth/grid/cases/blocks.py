"""What the converters of PSS/E's dynamic models share.

A converter gets the model's values by name, and a function with which it reports an assumption. It
returns the keys of a machine's table, none for a part that is switched off, or None if the values
do not fit that table and the default model is to be used.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

Keys = dict[str, Any]
Say = Callable[[str], None]
Converter = Callable[[SimpleNamespace, Say], Keys | None]
Library = dict[str, tuple[str, Converter]]  # by model, the names of its values and its converter

SHORTEST_LAG_S = 0.01  # where a block cannot do without one


def saturation(say: Say, *points: tuple[float, float]) -> Keys:
    """In PSS/E any 0 among the four values switches it off."""
    if all(all(point) for point in points):
        return {"saturation": points}
    if any(share for _, share in points):
        say("has a 0 in its saturation points, and does not saturate")
    return {}


def some_lag_s(stated_s: float, name: str, say: Say) -> float:
    if not stated_s:
        say(f"has {name} = 0, and gets {SHORTEST_LAG_S:g} s")
    return stated_s or SHORTEST_LAG_S


def lead_lag(lead_s: float, lag_s: float, say: Say, prefix: str = "") -> Keys:
    if lead_s == lag_s:
        lead_s = lag_s = 0.0
    if lead_s and not lag_s:
        say(f"has a lead without a lag, and gets one of {SHORTEST_LAG_S:g} s")
        lag_s = SHORTEST_LAG_S
    return {f"{prefix}lead_s": lead_s, f"{prefix}lag_s": lag_s}
