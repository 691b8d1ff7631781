"""The cuts that branchtune offers: the paper's extended covers, and Chvátal-Gomory cuts.

The tableau only suggests multipliers. The cut is derived again from the rows themselves, so it
is valid however inexact the multipliers are, and all its coefficients are small integers.
"""

import math
from typing import NamedTuple

import numpy as np
from pyscipopt import Variable
from pyscipopt.scip import Row

from branchtune._rules.cuts import MIN_VIOLATION, NAME, Separator
from branchtune._rules.lp import AWAY, LP, NOISE, Floats, is_fractional


class ExtendedCovers(Separator):
    """A global cover stays, so it is never violated or chosen again. A local one holds below the
    node that chose it, and other nodes have to choose it for themselves."""

    def sepainitsol(self) -> None:
        if (layout := self.layout()) is None:  # a user's model that is no knapsack problem any more
            self.model.setParam(f"separating/{NAME}/freq", -1)
            return
        knapsacks, variables = layout
        self._variables = [self.model.getTransformedVar(variable) for variable in variables]
        self._items = len(knapsacks.weights)
        self._covers = knapsacks.extended_covers()
        self._knapsack, self._length, self._most = np.array(self._covers, int).reshape(-1, 3).T
        self._threshold = self._most + MIN_VIOLATION
        self._rows: dict[int, Row] = {}
        self._violated: list[int] = []
        self._watch()

    def candidates(self) -> list[Row]:
        values = np.fromiter(map(Variable.getLPSol, self._watched), float, len(self._watched))
        packed = values.reshape(-1, self._items).cumsum(axis=1).take(self._last)
        self._violated = (packed > self._threshold).nonzero()[0].tolist()
        for cover in self._violated:
            if cover not in self._rows:
                members = self._members(cover)
                ones = [1.0] * len(members)
                self._rows[cover] = self.new_row(members, ones, self._covers[cover][2], local=False)
        return [self._rows[cover] for cover in self._violated]

    def number(self, position: int) -> int:
        return self._violated[position]

    def chosen(self, position: int) -> None:
        cover = self._violated[position]
        knapsack, length, most = self._covers[cover]
        if self.model.getDepth() > 0:
            if self.local:
                return
            self.keep_globally(self._members(cover), [1] * length, most)
        implied = (self._knapsack == knapsack) & (self._length <= length) & (self._most >= most)
        self._threshold[implied] = np.inf
        if np.isinf(self._threshold[self._knapsack == knapsack]).all():
            self._watch()

    def _watch(self) -> None:
        """Reads only the knapsacks with a cover that can still be violated. Once there is none,
        no node needs Python at all."""
        knapsacks, items = np.unique(self._knapsack[self._threshold < np.inf]), self._items
        self._watched: list[Variable] = []
        for knapsack in knapsacks.tolist():
            self._watched += self._variables[knapsack * items : (knapsack + 1) * items]
        line = np.minimum(np.searchsorted(knapsacks, self._knapsack), len(knapsacks) - 1)
        self._last = line * items + self._length - 1
        self.model.setParam(f"separating/{NAME}/freq", 1 if self._watched else -1)

    def _members(self, cover: int) -> list[Variable]:
        knapsack, length, _ = self._covers[cover]
        return self._variables[knapsack * self._items : knapsack * self._items + length]


MAX_COEFFICIENT = 1e4
MAX_SIDE = 1e7


class _Inequality(NamedTuple):
    """The inequality `coefficients . x <= high`, over the LP's columns."""

    coefficients: Floats
    high: float
    local: bool


class ChvatalGomory(Separator):
    def candidates(self) -> list[Row]:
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
        self.keep_if_global(self._cuts[position])


class _Rounding:
    """Measures each variable from the bound at which it sits, where rounding down is valid."""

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
        """A valid sum of the tight rows, with these multipliers up to whole numbers."""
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
