"""A sweep's average curve, its band, and where it cannot be told from its best.

Exact curves have too many cells to hold for all instances at once, so each sum takes a pass.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from branchtune._sweep.analysis.costs import Costs, Mask
from branchtune._sweep.analysis.statistics import Average, Floats, best_of, half_width, lowest

Curves = Callable[[Mask], Iterator[Floats]]
"""Gives the terms of each of these instances, along the sweep."""

_MOST_COMPARISONS = 100
"""Neighbouring weights differ on few instances, so finer grids add next to no chance of error."""


def curve_columns(
    costs: Costs, curves_of: Callable[[Average], Curves], widths: Floats
) -> dict[str, Any]:
    """The columns of summary.parquet. `widths` weighs the points in an instance's own average."""
    average, confidence, curves = (
        costs.average,
        costs.experiment.confidence,
        curves_of(costs.average),
    )

    def band(curves: Curves, among: Mask) -> tuple[Floats, Floats]:
        if not among.any():
            return np.full(len(widths), np.nan), np.full(len(widths), np.nan)
        # Instances differ far more than settings do, so each is measured against its own average.
        mean = _mean(curves, among, len(widths))
        error = _deviation(curves, among, mean, lambda offset: offset @ widths)
        return mean, half_width(error, int(among.sum()), confidence)

    everything, solvable = np.ones_like(costs.solvable), costs.solvable
    mean, half = band(curves, everything)
    columns = {
        "cost": average.cost(mean),
        "cost_low": average.cost(mean - half),
        "cost_high": average.cost(mean + half),
        "best": lowest(mean),
        "samples": len(everything),
    }
    mean, half = band(curves, solvable)
    geometric = Average(costs.experiment.shift)
    typical, reach = band(logs := curves_of(geometric), solvable)
    return columns | {
        "solvable_cost": average.cost(mean),
        "solvable_low": average.cost(mean - half),
        "solvable_high": average.cost(mean + half),
        "solvable_samples": int(solvable.sum()),
        "solvable_geometric": geometric.cost(typical),
        "solvable_near_best": _near_best(curves, solvable, mean, confidence),
        "solvable_geometric_low": geometric.cost(typical - reach),
        "solvable_geometric_high": geometric.cost(typical + reach),
        "solvable_geometric_near_best": _near_best(logs, solvable, typical, confidence),
    }


def _mean(curves: Curves, among: Mask, size: int) -> Floats:
    return sum(curves(among), np.zeros(size)) / (among.sum() or np.nan)


def _deviation(
    curves: Curves, among: Mask, mean: Floats, reference: Callable[[Floats], Any]
) -> Floats:
    """The standard deviation over instances of each point less the instance's `reference`."""
    offsets = (curve - mean for curve in curves(among))
    squares = sum(((offset - reference(offset)) ** 2 for offset in offsets), np.zeros(len(mean)))
    return np.sqrt(squares / (among.sum() - 1 or np.nan))


def _near_best(curves: Curves, among: Mask, mean: Floats, confidence: float) -> Mask:
    """A paired test of each point against the lowest, with the confidence shared among them."""
    if among.sum() < 2:
        return np.ones(len(mean), bool)
    best, comparisons = best_of(mean), min(max(len(np.unique(mean)) - 1, 1), _MOST_COMPARISONS)
    error = _deviation(curves, among, mean, lambda offset: offset[best])
    reach = half_width(error, int(among.sum()), 1 - (1 - confidence) / comparisons)
    return np.asarray(lowest(mean) | (mean - mean[best] <= reach))
