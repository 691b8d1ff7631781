"""A sweep's costs and weights, as people say them."""

import math
from typing import Any

UNITS = {
    "nodes": "nodes",
    "lp_iterations": "LP iterations",
    "gap": "percent of gap",
    "root_gap": "percent of root gap",
}
AVERAGES = {"mean": "mean", "shifted_geometric_mean": "shifted geometric mean"}


def interval(ends: Any) -> str:
    """Such as `(0.25, 0.5]`, with enough digits to tell the ends apart."""
    width = ends["high"] - ends["low"]
    digits = max(3, 1 - math.floor(math.log10(width))) if width else 6
    low, high = (f"{round(ends[end], digits):.{digits}g}" for end in ("low", "high"))
    opening = "[" if ends["includes_low"] else "("
    return f"{opening}{low}, {high}" + ("]" if ends["includes_high"] else ")")
