"""Other units for the same key: `rating_kva` for `rating_mva`, `energy_mwh` for `energy_mj`."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import Any

# By a key's own unit: its other units, each with its size in the own one.
_OTHER_UNITS = {
    "mva": {"kva": "0.001"},
    "mw": {"kw": "0.001"},
    "mvar": {"kvar": "0.001"},
    "mj": {"mwh": "3600", "kwh": "3.6"},
    "mwh": {"kwh": "0.001"},
}


@cache
def spellings(keys: tuple[str, ...]) -> dict[str, tuple[str, Decimal]]:
    """Each other spelling of these keys, with the key and the factor that converts to it."""
    found = {}
    for key in keys:
        rate = "_per_s" * key.endswith("_per_s")
        stem, _, unit = key.removesuffix(rate).rpartition("_")
        for other, size in _OTHER_UNITS.get(unit, {}).items():
            is_price = stem.endswith("_per")
            found[f"{stem}_{other}{rate}"] = key, Decimal(size) ** (-1 if is_price else 1)
    return found


def respelled(table: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The table in the keys' own units. Raises ValueError if it states one quantity twice."""
    others, result = spellings(tuple(keys)), {}
    typed: dict[str, str] = {}
    for stated, value in table.items():
        key, factor = others.get(stated, (stated, None))
        if typed.setdefault(key, stated) != stated:
            raise ValueError(f"{typed[key]} and {stated} state one quantity twice; remove one")
        result[key] = value if factor is None else _scaled(value, factor)
    return result


def spelled_as(key: str, own: str, table: dict[str, Any]) -> dict[str, Any]:
    """The table with its quantity `own` under this spelling of it, in whichever unit it had it."""
    factors = {own: Decimal(1)} | {k: factor for k, (_, factor) in spellings((own,)).items()}
    stated = next((other for other in factors if other in table), key)
    if stated == key:
        return table
    rest = {other: value for other, value in table.items() if other != stated}
    return rest | {key: _scaled(table[stated], factors[stated] / factors[key])}


def spelling_of(key: str, table: Any) -> str:
    """The key as this table spells it."""
    stated = table if isinstance(table, Mapping) else {}
    return next((other for other in spellings((key,)) if other in stated), key)


def _scaled(value: Any, factor: Decimal) -> Any:
    """In decimals, so that 35 kVA is the very float of 0.035 MVA. What is no number stays."""
    if isinstance(value, list | tuple):
        return [_scaled(item, factor) for item in value]
    if isinstance(value, Mapping):  # by the names of units
        return {name: _scaled(item, factor) for name, item in value.items()}
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(Decimal(str(value)) * factor)
    return value
