"""A sweep's average curve, on a grid or exact, with its band and its best weights.

Exact curves have too many cells to hold for all instances at once, so each sum takes a pass.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from branchtune._sharing import Piece
from branchtune._sweep.analysis.costs import (
    Average,
    CostMatrix,
    Floats,
    Mask,
    best_of,
    half_width,
    lowest,
    stopped,
)
from branchtune._sweep.grid import Sweep
from branchtune._sweep.verdict import BestInterval

Curves = Callable[[Mask], Iterator[Floats]]
"""Gives the summands of each of these instances, along the sweep."""

_MOST_COMPARISONS = 100
"""The most tests that share the error rate, as neighbouring weights differ on few instances."""


def curve_columns(
    costs: CostMatrix, curves_of: Callable[[Average], Curves], widths: Floats
) -> dict[str, Any]:
    """The columns of summary.parquet with a sweep's average costs, intervals and best points.

    `widths` weighs the points in an instance's own average.
    """
    confidence = costs.experiment.confidence

    def columns(name: str, ends: str, average: Average, among: Mask) -> dict[str, Any]:
        """The average as `name`, and its two intervals in columns that begin with `ends`."""
        curves, samples = curves_of(average), int(among.sum())
        mean = _mean(curves, among, len(widths))
        # Instances differ far more than settings do. The curve's shape is known better than its
        # height, by measuring each instance against its own average.
        of_shape = _deviation(curves, among, mean, lambda offset: offset @ widths)
        of_height = _deviation(curves, among, mean, lambda _: 0)
        shape_reach = half_width(of_shape, samples, confidence)
        height_reach = half_width(of_height, samples, confidence)
        return {
            name: average.cost(mean),
            f"{ends}_ci_low": average.cost(mean - height_reach).clip(min=0),
            f"{ends}_ci_high": average.cost(mean + height_reach).clip(max=costs.cap),
            f"{ends}_low": average.cost(mean - shape_reach),
            f"{ends}_high": average.cost(mean + shape_reach),
        }

    def near_best(average: Average) -> Mask:
        """A mask of the points whose average is not significantly above the lowest."""
        curves = curves_of(average)
        return _near_best(curves, averaged, _mean(curves, averaged, len(widths)), confidence)

    everything, averaged = np.ones_like(costs.averaged), costs.averaged
    geometric = Average(costs.experiment.shift)
    return {
        **columns("cost", "cost", costs.average, everything),
        "best": lowest(_mean(curves_of(costs.average), everything, len(widths))),
        "samples": len(everything),
        **columns("solvable_cost", "solvable", costs.average, averaged),
        "solvable_samples": int(averaged.sum()),
        "solvable_near_best": near_best(costs.average),
        **columns("solvable_geometric", "solvable_geometric", geometric, averaged),
        "solvable_geometric_near_best": near_best(geometric),
    }


def _mean(curves: Curves, among: Mask, size: int) -> Floats:
    """The mean curve, of `size` points, over the instances in the mask `among`."""
    return sum(curves(among), np.zeros(size)) / (among.sum() or np.nan)


def _deviation(
    curves: Curves, among: Mask, mean: Floats, reference: Callable[[Floats], Any]
) -> Floats:
    """The standard deviation over instances at each point of a curve.

    From an instance's offsets to the `mean`, it first subtracts `reference` of those offsets.
    """
    offsets = (curve - mean for curve in curves(among))
    squares = sum(((offset - reference(offset)) ** 2 for offset in offsets), np.zeros(len(mean)))
    return np.sqrt(squares / (among.sum() - 1 if among.sum() > 1 else np.nan))


def _near_best(curves: Curves, among: Mask, mean: Floats, confidence: float) -> Mask:
    """A mask of the points that are not significantly worse than the lowest of the `mean` curve.

    It uses paired t-tests with Bonferroni's correction.
    """
    if among.sum() < 2:
        return np.ones(len(mean), bool)
    best, comparisons = best_of(mean), min(max(len(np.unique(mean)) - 1, 1), _MOST_COMPARISONS)
    error = _deviation(curves, among, mean, lambda offset: offset[best])
    reach = half_width(error, int(among.sum()), 1 - (1 - confidence) / comparisons)
    return np.asarray(lowest(mean) | (mean - mean[best] <= reach))


class ExactCurves:
    """Cuts [0, 1] into cells on which every instance is constant: cell `2 i` is the `i`th
    breakpoint itself, and cell `2 i + 1` lies between that one and the next."""

    def __init__(self, costs: CostMatrix, sweep: Sweep) -> None:
        assert costs.results.pieces is not None
        self._costs = costs
        self._pieces = pieces = costs.results.pieces.loc[lambda t: t["sweep"] == sweep.name]
        self._breaks = sorted(map(Fraction, {*pieces["low_exact"], *pieces["high_exact"]}))
        cell = {str(value): 2 * position for position, value in enumerate(self._breaks)}
        first = pieces["low_exact"].map(cell) + ~pieces["includes_low"]
        last = pieces["high_exact"].map(cell) - ~pieces["includes_high"]
        self._first, self._cells = first.to_numpy(), (last - first + 1).to_numpy()
        self._charged = costs.charged(pieces)
        self._summands = costs.average.summand(self._charged)

    def _curves(self, values: Any, among: Mask | None = None) -> Iterator[Floats]:
        """Yields each instance's values in every cell."""
        values = np.asarray(values, float)
        for n, (_, rows) in enumerate(sorted(self._pieces.groupby("instance").indices.items())):
            if among is None or among[n]:
                spread = np.repeat(values[rows], self._cells[rows])
                yield spread.reshape(self._costs.experiment.repeats, -1).mean(axis=0)

    def _mean(self, values: Any, among: Mask | None = None) -> Floats:
        """The mean over instances in each cell, of `values` that are given for each piece."""
        count = len(self._costs.held_out) if among is None else among.sum()
        return np.asarray(sum(self._curves(values, among)) / count)

    def _piece(self, first: int, last: int, result: float) -> Piece[float]:
        """The interval of weights from cell `first` to cell `last`, with `result` as its value."""
        low, high = self._breaks[first // 2], self._breaks[(last + 1) // 2]
        return Piece(low, high, first % 2 == 0, last % 2 == 0, result)

    def best(self, among: Mask | None = None) -> Piece[float]:
        """The widest interval with the lowest average cost."""
        mean = self._mean(self._summands, among)
        edges = np.flatnonzero(np.diff(lowest(mean), prepend=False, append=False)).reshape(-1, 2)
        pieces = [self._piece(first, end - 1, mean[first]) for first, end in edges.tolist()]
        return max(pieces, key=lambda piece: piece.high - piece.low)

    def _cell(self, mu: Fraction) -> int:
        """The index of the cell that contains the weight `mu`."""
        return bisect_left(self._breaks, mu) + bisect_right(self._breaks, mu) - 1

    def grid_points_in_pieces(self, divisions: int) -> NDArray[np.intp]:
        """How many points of an even grid lie in each piece."""
        grid = [self._cell(Fraction(point, divisions)) for point in range(divisions + 1)]
        ends = np.searchsorted(grid, [self._first, self._first + self._cells])
        return np.asarray(ends[1] - ends[0])

    def summands_at(self, mu: Fraction) -> Floats:
        """What each instance adds to the average at one weight."""
        cell = self._cell(mu)
        return np.array([curve[cell] for curve in self._curves(self._summands)])

    def summary(self) -> pd.DataFrame:
        """The rows of summary.parquet for an exact sweep, one for each interval of equal
        results."""
        widths = np.zeros(2 * len(self._breaks) - 1)
        widths[1::2] = np.diff(np.array(self._breaks, float))

        def curves(average: Average) -> Curves:
            return partial(self._curves, average.summand(self._charged))

        cells = pd.DataFrame(
            {
                "mean_nodes": self._mean(self._pieces["nodes"]),
                "mean_lp_iterations": self._mean(self._pieces["lp_iterations"]),
                "capped": self._mean(stopped(self._pieces)),
                **curve_columns(self._costs, curves, widths),
            }
        )
        same = cells.astype(float).fillna(0).diff().eq(0).all(axis=1)
        starts = np.flatnonzero(~same).tolist()
        ends = zip(starts, [*starts[1:], len(cells)], strict=True)
        pieces = [self._piece(first, end - 1, 0) for first, end in ends]
        return cells.iloc[starts].assign(
            low=[float(piece.low) for piece in pieces],
            high=[float(piece.high) for piece in pieces],
            includes_low=[piece.includes_low for piece in pieces],
            includes_high=[piece.includes_high for piece in pieces],
        )


def simple_point(piece: Piece[float]) -> Fraction:
    """A weight with few digits from the middle half of the piece."""
    middle, reach = (piece.low + piece.high) / 2, (piece.high - piece.low) / 4
    rounded = (round(middle, digits) for digits in range(1, 16))
    return next((mu for mu in rounded if abs(mu - middle) <= reach), middle)


def against_the_grid(costs: CostMatrix, sweep: Sweep) -> BestInterval:
    """An exact sweep's best interval of weights, and how much a fixed grid would have missed."""
    curves = ExactCurves(costs, sweep)
    best = curves.best(costs.averaged)
    points = curves.grid_points_in_pieces(sweep.divisions)
    on_grid = costs.summands[costs.averaged, costs.columns(sweep)].mean(axis=0).min()
    cost, grid_cost = (float(costs.average.cost(summand)) for summand in (best.result, on_grid))
    return {
        "sweep": sweep.name,
        "low": float(best.low),
        "high": float(best.high),
        "includes_low": best.includes_low,
        "includes_high": best.includes_high,
        "cost": cost,
        "grid_cost": grid_cost,
        "missed_by_grid": max(round(1 - cost / grid_cost, 12), 0),
        "pieces": len(points),
        "pieces_between_grid_points": int((points == 0).sum()),
    }
