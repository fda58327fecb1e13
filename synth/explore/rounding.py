"""Numbers as a person would write them in a problem file."""

from decimal import ROUND_UP, Context


def rounded_up(value: float) -> float:
    """Away from 0, in four digits. A rounding residual in the seventh does not count."""
    return float(Context(4, ROUND_UP).create_decimal(f"{value:.6g}"))
