"""The cuts that branchtune offers: the paper's extended covers, and Chvátal-Gomory cuts.

The tableau only suggests multipliers. The cut is derived again from the rows themselves, so it
is valid however inexact the multipliers are, and all its coefficients are small integers.
"""

import math
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, Variable
from pyscipopt.scip import Row

from branchtune._models.family import extended_covers
from branchtune._rules.cuts import MIN_VIOLATION, NAME, Separator
from branchtune._rules.lp import AWAY, LP, NOISE, Floats, is_fractional
from branchtune._scip.knapsacks import KnapsackRow, knapsack_rows


class ExtendedCovers(Separator):
    """Offers the violated extended covers of the model's knapsack rows.

    A global cover stays, so it is never violated or chosen again. A local one holds below the node
    that chose it, and other nodes have to choose it for themselves.
    """

    def sepainitsol(self) -> None:
        """Lists the covers of each knapsack row, as a solve or a restart begins."""
        model = self.model
        self._knapsacks = [
            row._replace(variables=list(map(model.getTransformedVar, row.variables)))
            for row in knapsack_rows(model)
            if row.capacity >= 0
        ]
        self._covers = [
            (knapsack, *cover)
            for knapsack, row in enumerate(self._knapsacks)
            for cover in extended_covers(row.weights, row.capacity + _slack(model, row))
        ]
        self._knapsack, self._length, self._most = np.array(self._covers, int).reshape(-1, 3).T
        highs = [self._inequality(cover)[2] for cover in range(len(self._covers))]
        self._threshold = np.array(highs, float) + MIN_VIOLATION
        self._rows: dict[int, Row] = {}
        self._violated: list[int] = []
        self._watch_open_knapsacks()

    def candidates(self) -> list[Row]:
        """The rows of the extended covers that the LP solution violates."""
        values = np.fromiter(map(Variable.getLPSol, self._watched), float, len(self._watched))
        totals = np.zeros(len(values) + 1)
        np.cumsum(values * self._signs, out=totals[1:])
        activities = totals.take(self._start + self._length, mode="clip") - totals[self._start]
        self._violated = (activities > self._threshold).nonzero()[0].tolist()
        for cover in self._violated:
            if cover not in self._rows:
                self._rows[cover] = self.new_row(*self._inequality(cover), local=False)
        return [self._rows[cover] for cover in self._violated]

    def number(self, position: int) -> int:
        """The number among all covers of the candidate at a position."""
        return self._violated[position]

    def chosen(self, position: int) -> None:
        """Notes that a candidate was added, so that a global cut is not offered again."""
        cover = self._violated[position]
        knapsack, length, most = self._covers[cover]
        if self.model.getDepth() > 0:
            if self.local:
                return
            self.keep_globally(*self._inequality(cover))
        implied = (self._knapsack == knapsack) & (self._length <= length) & (self._most >= most)
        self._threshold[implied] = np.inf
        if np.isinf(self._threshold[self._knapsack == knapsack]).all():
            self._watch_open_knapsacks()

    def _watch_open_knapsacks(self) -> None:
        """Restricts separation to the knapsacks with a cover that can still be violated.

        Once there is none, no node needs Python at all.
        """
        self._watched: list[Variable] = []
        signs, starts = [], np.zeros(len(self._knapsacks), int)
        is_open = self._threshold < np.inf
        for knapsack in np.unique(self._knapsack[is_open]).tolist():
            starts[knapsack] = len(self._watched)
            self._watched += self._knapsacks[knapsack].variables
            signs += self._knapsacks[knapsack].signs
        self._signs, self._start = np.array(signs), starts[self._knapsack]
        self.model.setParam(f"separating/{NAME}/freq", 1 if self._watched else -1)

    def _inequality(self, cover: int) -> tuple[list[Variable], list[int], int]:
        """A cover's variables, coefficients and right-hand side."""
        knapsack, length, most = self._covers[cover]
        row = self._knapsacks[knapsack]
        signs = row.signs[:length]
        return row.variables[:length], signs, most - signs.count(-1)


def _slack(model: Model, row: KnapsackRow) -> float:
    """The tolerance by which a knapsack row's activity may exceed its capacity."""
    if all(weight.is_integer() for weight in row.weights):
        return float(model.feastol())
    return float(model.feastol() * max(sum(row.weights), 1))


MAX_COEFFICIENT = 1e4
MAX_SIDE = 1e7


class _Inequality(NamedTuple):
    """The inequality `coefficients . x <= high`, over the LP's columns."""

    coefficients: Floats
    high: float
    local: bool


class ChvatalGomory(Separator):
    """Offers the Chvátal-Gomory cuts of the tableau's most fractional rows."""

    def candidates(self) -> list[Row]:
        """The distinct cuts that the LP solution violates."""
        self.release_rows()
        lp = LP(self.model)
        rounding = _Rounding(lp)
        rows: dict[bytes, Row] = {}
        for tableau_row, _ in lp.fractional_basics():
            multipliers = np.array(self.model.getLPBInvRow(tableau_row))
            # With continuous variables, only one of the two signs may give a cut.
            cut = rounding.cut(multipliers) or rounding.cut(-multipliers)
            if cut and (key := np.append(cut.coefficients + 0.0, cut.high).tobytes()) not in rows:
                support = cut.coefficients.nonzero()[0]
                variables = [lp.variables[column] for column in support]
                coefficients = cut.coefficients[support].tolist()
                rows[key] = self.new_row(variables, coefficients, cut.high, cut.local)
        self._cuts = list(rows.values())
        return self._cuts

    def chosen(self, position: int) -> None:
        """Keeps a chosen cut for the whole tree, if it holds there."""
        self.keep_if_global(self._cuts[position])


class _Rounding:
    """Derives Chvátal-Gomory cuts from an LP, with each variable shifted to its active bound."""

    def __init__(self, lp: LP) -> None:
        self._lp = lp
        bounds = [
            (v.getLbLocal(), v.getUbLocal(), v.getLbGlobal(), v.getUbGlobal()) for v in lp.variables
        ]
        table: Floats = np.array(bounds).reshape(-1, 4)
        low, high, global_low, global_high = table.T
        from_upper = lp.at_upper | (low < -MAX_SIDE)
        self._sign = np.where(from_upper, -1.0, 1.0)
        self._bound = np.where(from_upper, high, low)
        self._local = self._bound != np.where(from_upper, global_high, global_low)
        self._range = np.minimum(global_high - global_low, MAX_SIDE)

    def cut(self, multipliers: Floats) -> _Inequality | None:
        """The Chvátal-Gomory cut of some multipliers of the rows, or None if it is unsafe."""
        lp = self._lp
        if (combined := self._combine(multipliers)) is None:
            return None
        slopes = combined.coefficients * self._sign
        floors = np.where(lp.integer, np.floor(slopes + NOISE), 0.0)
        dropped = slopes - floors
        if (dropped < -NOISE).any():
            return None  # a continuous variable that cannot be dropped
        shifted = dropped > NOISE
        if (np.abs(self._bound[shifted]) > MAX_SIDE).any():
            return None
        # What was rounded up by mere noise is paid for on the right-hand side.
        noise = np.abs(dropped[~shifted]) @ (self._range + np.abs(lp.values))[~shifted]
        high = combined.high - (dropped * self._sign)[shifted] @ self._bound[shifted] + noise
        coefficients = floors * self._sign
        if (
            abs(high) > MAX_SIDE
            or not is_fractional(high, AWAY / 2)
            or np.abs(coefficients).max() > MAX_COEFFICIENT
            or coefficients @ lp.values < math.floor(high) + MIN_VIOLATION
            or np.count_nonzero(coefficients) < 2  # SCIP applies a bound without a selector
        ):
            return None
        local = combined.local or bool(self._local[shifted].any())
        return _Inequality(coefficients, math.floor(high), local)

    def _combine(self, multipliers: Floats) -> _Inequality | None:
        """Aggregates the LP's rows into a valid inequality, or returns None if that is unsafe.

        The multiplier of an integral row is reduced to its fractional part.
        """
        lp = self._lp
        coefficients, high, local = np.zeros(len(lp.columns)), 0.0, False
        for position in np.flatnonzero(np.abs(multipliers) > NOISE).tolist():
            row = lp.rows[position]
            sign = -1 if row.getBasisStatus() == "lower" else 1
            side = sign * ((row.getRhs() if sign > 0 else row.getLhs()) - row.getConstant())
            if row.isModifiable() or abs(side) > MAX_SIDE:
                return None
            weight = sign * multipliers[position]
            if row.isIntegral() and not is_fractional(side, NOISE):
                weight -= math.floor(weight + NOISE)
            if abs(weight) <= NOISE:
                continue
            if weight < 0 and row.getLhs() != row.getRhs():
                return None
            columns, values = lp.entries(position)
            coefficients[columns] += sign * weight * values
            high += weight * side
            local |= row.isLocal()
        return _Inequality(coefficients, high, local)
