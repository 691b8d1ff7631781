"""The scale and the ticks of an axis along which a number is swept."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from branchtune._sweep.values.numbers import Number

SHORT_NUMBERS = FuncFormatter(lambda value, _: f"{value:z,.6g}")
_MOST_TICKS = 7
_CHARACTERS_ACROSS = 36
"""The characters of ticks that fit along a narrow panel."""
_LEAST_RATIO = 8
"""The factor between the ends from which a logarithmic axis is worth reading."""


def is_logarithmic(numbers: Sequence[Number]) -> bool:
    """Whether rising numbers are spread more evenly on a logarithmic axis than on a linear one.

    0 and -1 may come first.
    """
    positive = np.array([number for number in numbers if number > 0], float)
    others = {number for number in numbers if number <= 0}
    if len(positive) < 3 or others - {0, -1} or positive[-1] < _LEAST_RATIO * positive[0]:
        return False
    return _widest_gap(np.log(positive)) < _widest_gap(positive)


def _widest_gap(places: np.ndarray) -> float:
    """The largest distance between neighbouring positions, as a share of their whole range."""
    return float(np.diff(places).max() / np.ptp(places))


def is_evenly_spaced(numbers: Sequence[Number]) -> bool:
    """Whether some numbers have equal steps between them."""
    return bool(np.allclose(np.diff(numbers), numbers[1] - numbers[0], atol=0))


def longest_label(numbers: Sequence[Number]) -> int:
    """The length of the longest tick label of some numbers."""
    return max(len(SHORT_NUMBERS(number)) for number in numbers)


def round_ticks(numbers: Sequence[Number], most: int) -> MaxNLocator:
    """A locator of at most so many round ticks, which are whole if the numbers are."""
    are_whole = all(number == int(number) for number in numbers)
    return MaxNLocator(most - 1, steps=[1, 2, 2.5, 5, 10], integer=are_whole)


def scale_across(axes: Axes, numbers: Sequence[Number]) -> None:
    """Sets the x-axis's scale, linear or logarithmic, and its ticks to suit some rising numbers."""
    is_log = is_logarithmic(numbers)
    if is_log and numbers[0] > 0:
        axes.set_xscale("log")
    elif is_log:
        axes.set_xscale("symlog", linthresh=min(n for n in numbers if n > 0), linscale=0.5)
    if is_log or len(numbers) <= _MOST_TICKS:
        axes.set_xticks(_far_enough_apart(axes, numbers))
    else:
        axes.xaxis.set_major_locator(round_ticks(numbers, _MOST_TICKS))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(SHORT_NUMBERS)


def _far_enough_apart(axes: Axes, numbers: Sequence[Number]) -> list[Number]:
    """Those of the numbers that can be ticks of the x-axis without their labels overlapping."""
    places = axes.xaxis.get_transform().transform(np.array(numbers, float))
    least = np.ptp(places) * (longest_label(numbers) + 1) / _CHARACTERS_ACROSS
    ticks, last = [], -np.inf
    for number, place in zip(numbers, places, strict=True):
        if place - last >= least:
            ticks.append(number)
            last = place
    return ticks
