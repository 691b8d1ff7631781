"""Numbers as people say them, and when two objective values differ."""

import math
from typing import Any


def percent(share: float | None, digits: int = 0) -> str:
    """A share in percent. It is cut off at 10,000%, as an interval's end can be astronomical."""
    if share is None:
        return "n/a"
    if abs(share) > 100:
        return "over 10,000%" if share > 0 else "below -10,000%"
    return f"{share:z,.{digits}%}"


def count(number: int, noun: str) -> str:
    """A number with its noun, such as `1 model` or `1,200 models`."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def amount(value: float) -> str:
    """Formats a number with at least two significant digits, and never with an exponent."""
    return f"{value:,.{max(0, 1 - math.floor(math.log10(value))) if value > 0 else 0}f}"


def duration(seconds: float) -> str:
    """Seconds in the unit that reads best, such as `90 s` or `5 min`."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 2 * size or (seconds and seconds % size == 0):
            return f"{amount(seconds / size).removesuffix('.0')} {unit}"
    return f"{amount(seconds).removesuffix('.0')} s"


def flag_duration(seconds: float) -> str:
    """A time as `--budget` takes it, rounded up."""
    unit, size = ("h", 3600) if seconds > 18_000 else ("m", 60) if seconds > 110 else ("s", 1)
    return f"{math.ceil(seconds / size)}{unit}"


def times(factor: float) -> str:
    """Formats a factor such as a speed-up, with fewer decimals the larger it is: `1.25`, `2.7`."""
    return f"{factor:.2f}" if factor < 1.5 else f"{factor:.1f}" if factor < 10 else f"{factor:,.0f}"


def at_most(most: int, items: list[str], rest: str = "and {} more") -> list[str]:
    """The first `most` items, followed by a text such as `and 3 more` if any are left out."""
    return items if len(items) <= most else [*items[:most], rest.format(len(items) - most)]


TOLERANCE = 1e-5
_ROUNDING = 1e-10


def is_worse(value: Any, other: Any, sense: Any, constant: Any = 0) -> Any:
    """Whether an objective value, or a column of them, is clearly worse than another.

    `sense` is 1 to minimise, and -1 to maximise. The objective's `constant` widens no tolerance.
    """
    if value is None or other is None:
        return False
    return sense * (value - other) > tolerance(other, constant)


def tolerance(objective: Any, constant: Any = 0) -> Any:
    """The absolute difference up to which a value counts as equal to this objective value.

    `constant` is the objective's offset, which does not count towards the relative tolerance.
    """
    return TOLERANCE * (1 + abs(objective - constant)) + _ROUNDING * abs(objective)


def aligned(table: list[list[str]]) -> list[str]:
    """Formats a table as lines, with the first column left-aligned and the others right-aligned."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in table
    ]
