"""Reads the numbers that a name is given: one, a list, or a range."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import product
from numbers import Integral, Real
from typing import Any

from branchtune._common.errors import unknown

Number = int | float
Values = Mapping[str, Number]
"""One number for each of some names."""

MAX_VALUES = 10_000
_RANGE_KEYS = ("from", "to", "step")


def numbers_of(given: Any) -> list[Number]:
    """Parses one number, a list or a range into a sorted list, and refuses repeats."""
    if isinstance(given, Mapping):
        return _range(given)
    written = given if isinstance(given, list | tuple) else [given]
    if not 1 <= len(written) <= MAX_VALUES:
        raise ValueError(f"should list 1 to {MAX_VALUES:,} numbers, not {len(written):,}")
    numbers = sorted(map(_number, written))
    [(commonest, times)] = Counter(numbers).most_common(1)
    if times > 1:
        raise ValueError(f"lists {commonest} more than once")
    return numbers


def _number(given: Any) -> Number:
    """Parses one finite number, and keeps an integer as one. YAML hands over `1e-3` as text."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        if abs(int(given)) >= 2**53:
            raise ValueError("has a whole number of over 15 digits; write it like 1e20")
        return int(given)
    if isinstance(given, Real | str) and not isinstance(given, bool):
        with suppress(ValueError):
            if math.isfinite(float(given)):
                return float(given)
    raise ValueError(
        f"should be numbers, as in [1, 2, 4] or {{from: 0, to: 1, step: 0.1}}, not {given!r:.60}"
    )


def _range(given: Mapping[str, Any]) -> list[Number]:
    """The numbers that the keys `from`, `to` and `step` stand for."""
    for key in given:
        if key not in _RANGE_KEYS:
            raise unknown("key", key, _RANGE_KEYS)
    for key in _RANGE_KEYS:
        if key not in given:
            raise ValueError(f"a range needs `from`, `to` and `step`, and this has no `{key}`")
    written = [_number(given[key]) for key in _RANGE_KEYS]
    # Exact arithmetic on the decimals, as 3 * 0.1 is 0.30000000000000004 in floats.
    first, last, step = (Fraction(repr(number)) for number in written)
    if step <= 0:
        raise ValueError(f"`step` should be above 0, not {given['step']}")
    if first + step > last:
        raise ValueError("`to` should be at least one `step` above `from`")
    size = (last - first) // step + 1
    if size > MAX_VALUES:
        raise ValueError(f"has more than the limit of {MAX_VALUES:,} values; use a larger step")
    kind = int if all(isinstance(number, int) for number in written) else float
    return numbers_of([kind(first + position * step) for position in range(size)])


def combinations(values: Mapping[str, Sequence[Number]]) -> list[Values]:
    """Every choice of one number for each name. The last name changes fastest."""
    return [dict(zip(values, numbers, strict=True)) for numbers in product(*values.values())]


def in_words(values: Values) -> str:
    """Names and their numbers as text, such as `u = 0.5, cuts.per_node = 4`."""
    return ", ".join(f"{name} = {number:.10g}" for name, number in values.items())
