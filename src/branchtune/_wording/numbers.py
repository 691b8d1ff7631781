"""Numbers and units as people say them."""

import math
from typing import Any

UNITS = {"nodes": "nodes", "lp_iterations": "LP iterations"}
AVERAGES = {"mean": "mean", "shifted_geometric_mean": "shifted geometric mean"}


def percent(share: float | None, digits: int = 0) -> str:
    """Where one instance dominates a mean, an interval's end can be astronomical."""
    if share is None:
        return "n/a"
    if abs(share) > 100:
        return "over 10,000%" if share > 0 else "below -10,000%"
    return f"{share:z,.{digits}%}"


def interval(ends: Any) -> str:
    """Such as `(0.25, 0.5]`, with enough digits to tell the ends apart."""
    width = ends["high"] - ends["low"]
    digits = max(3, 1 - math.floor(math.log10(width))) if width else 6
    low, high = (f"{round(ends[end], digits):.{digits}g}" for end in ("low", "high"))
    opening = "[" if ends["includes_low"] else "("
    return f"{opening}{low}, {high}" + ("]" if ends["includes_high"] else ")")


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
