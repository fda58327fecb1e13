"""The example files that ship with the package."""

from difflib import get_close_matches
from pathlib import Path

from synth.base.errors import InputError

DEFAULT = "fleet"


def examples() -> dict[str, Path]:
    """By name. A wheel holds them inside the package; a clone, beside it."""
    inside, beside = (parent / "problems" for parent in Path(__file__).parents[1:3])
    folder = inside if inside.is_dir() else beside
    return {path.name.split(".")[0]: path for path in sorted(folder.glob("*.toml"))}


def rule_sets() -> dict[str, Path]:
    """The operators' rules that are built in, by name."""
    folder = Path(__file__).parents[1] / "problem" / "rule_sets"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_text(name: str) -> str:
    known = examples() | rule_sets()
    if name not in known:
        nearest = "".join(f' Did you mean "{n}"?' for n in get_close_matches(name, known, 1))
        raise InputError(f'there is no example "{name}".{nearest} Choose from: {", ".join(known)}.')
    return known[name].read_text(encoding="utf-8")
