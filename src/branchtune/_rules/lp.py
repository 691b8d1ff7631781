"""The current LP as arrays, and the cut that a user's function makes of it."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscipopt import Model, Variable
from pyscipopt.scip import Column, Row

from branchtune._scip.arrays import Entries, matrix_entries, require_solved_lp

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

MAX_TABLEAU_ROWS = 50
AWAY = 0.01
"""A value this close to an integer gives unreliable cuts and disjunctions."""
NOISE = 1e-9


def is_fractional(value: float, by: float) -> bool:
    """Whether a value is further than `by` from every integer."""
    return abs(value - round(value)) > by


def floats(getter: Callable[[Any], float], items: Collection[Any]) -> Floats:
    """An array of `getter(item)` for each of the items, such as columns, rows or variables."""
    return np.fromiter(map(getter, items), float, len(items))


class Cut(NamedTuple):
    """The inequality `coefficients . variables <= high`."""

    variables: Sequence[Variable] | NDArray[Any]
    coefficients: Sequence[float] | NDArray[Any]
    high: float
    local: bool = False
    """Whether it holds only at the current node and below it."""


class LP:
    """The LP at the current node, which is good for one callback only.

    It minimises `objective @ x`, with `row_low <= matrix @ x <= row_high` and `low <= x <= high`.
    Each array is read when it is first used.
    """

    def __init__(self, model: Model) -> None:
        require_solved_lp(model)
        self.model = model
        self.columns: list[Column] = model.getLPColsData()
        self.rows: list[Row] = model.getLPRowsData()
        self._entries: dict[int, tuple[list[int], Floats]] = {}

    @cached_property
    def variables(self) -> list[Variable]:
        """The transformed variable of each column."""
        return [column.getVar() for column in self.columns]

    @cached_property
    def values(self) -> Floats:
        """The LP's solution."""
        return floats(Column.getPrimsol, self.columns)

    @cached_property
    def objective(self) -> Floats:
        """Each column's objective coefficient."""
        return floats(Column.getObjCoeff, self.columns)

    @cached_property
    def integer(self) -> Flags:
        """Whether each column is an integer variable."""
        return np.array([v.vtype() != "CONTINUOUS" for v in self.variables], bool)

    @cached_property
    def low(self) -> Floats:
        """Each column's lower bound at this node."""
        return self._with_infinities(floats(Column.getLb, self.columns))

    @cached_property
    def high(self) -> Floats:
        """Each column's upper bound at this node."""
        return self._with_infinities(floats(Column.getUb, self.columns))

    @cached_property
    def global_low(self) -> Floats:
        """Each column's lower bound in the whole tree."""
        return self._with_infinities(floats(Variable.getLbGlobal, self.variables))

    @cached_property
    def global_high(self) -> Floats:
        """Each column's upper bound in the whole tree."""
        return self._with_infinities(floats(Variable.getUbGlobal, self.variables))

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """Each column's place in the basis: `lower`, `basic`, `upper`, or `zero` if it is free."""
        return np.array(list(map(Column.getBasisStatus, self.columns)), "U5")

    @cached_property
    def at_upper(self) -> Flags:
        """Whether each column is nonbasic at its upper bound."""
        return np.asarray(self.status == "upper")

    @cached_property
    def nonzeros(self) -> Entries:
        """The `rows`, `columns` and `values` of the matrix's entries."""
        return matrix_entries(self.model)

    @cached_property
    def matrix(self) -> Floats:
        """The rows' coefficients as a dense array."""
        matrix = np.zeros((len(self.rows), len(self.columns)))
        matrix[self.nonzeros.rows, self.nonzeros.columns] = self.nonzeros.values
        return matrix

    @cached_property
    def row_low(self) -> Floats:
        """Each row's left-hand side, less its constant."""
        return self._with_infinities(floats(Row.getLhs, self.rows)) - self._constants

    @cached_property
    def row_high(self) -> Floats:
        """Each row's right-hand side, less its constant."""
        return self._with_infinities(floats(Row.getRhs, self.rows)) - self._constants

    @cached_property
    def row_values(self) -> Floats:
        """Each row's activity in the LP's solution."""
        return floats(self.model.getRowLPActivity, self.rows) - self._constants

    @cached_property
    def row_status(self) -> NDArray[np.str_]:
        """Each row's status in the basis."""
        return np.array(list(map(Row.getBasisStatus, self.rows)), "U5")

    @cached_property
    def row_integer(self) -> Flags:
        """Whether a row's activity is a whole number in every solution."""
        return floats(Row.isIntegral, self.rows).astype(bool)

    @cached_property
    def row_local(self) -> Flags:
        """Whether a row holds only in a part of the tree."""
        return floats(Row.isLocal, self.rows).astype(bool)

    @cached_property
    def _constants(self) -> Floats:
        return floats(Row.getConstant, self.rows)

    def _with_infinities(self, values: Floats) -> Floats:
        is_infinite = np.abs(values) >= self.model.infinity()
        return np.where(is_infinite, np.copysign(np.inf, values), values)

    def combination(self, multipliers: Floats) -> Floats:
        """`multipliers @ matrix`, without the dense matrix."""
        rows, columns, values = self.nonzeros
        return np.bincount(columns, multipliers[rows] * values, len(self.columns)).astype(float)

    def entries(self, position: int) -> tuple[list[int], Floats]:
        """A row's columns, by their positions, and its coefficients."""
        if position not in self._entries:
            row = self.rows[position]
            columns = [column.getLPPos() for column in row.getCols()]
            self._entries[position] = columns, np.array(row.getVals())
        return self._entries[position]

    def fractional_basics(self, most: int = MAX_TABLEAU_ROWS) -> list[tuple[int, int]]:
        """The pairs (tableau row, LP column) of the `most` most fractional basic integer variables.

        They are sorted by column.
        """
        if not (self.model.isLPSolBasic() and self.model.allColsInLP()):
            return []
        distance = np.abs(self.values - np.round(self.values)).round(9)
        basics = [
            (row, column)
            for row, column in enumerate(self.model.getLPBasisInd())
            if column >= 0 and self.integer[column] and distance[column] > AWAY
        ]
        basics.sort(key=lambda basic: (-distance[basic[1]], basic[1]))
        return sorted(basics[:most], key=lambda basic: basic[1])

    def tableau(self, most: int = MAX_TABLEAU_ROWS) -> "Tableau":
        """The tableau's rows for the `most` basic integer variables that are most fractional."""
        return Tableau(self, self.fractional_basics(most))


class Tableau:
    """Rows of the simplex tableau in the textbook's form: `entries @ t == values`, with `t >= 0`.

    `t` has the distance of each column from one of its bounds, and then that of each row from one
    of its sides. It is 0 in the LP's solution for all that are not basic.
    """

    def __init__(self, lp: LP, basics: list[tuple[int, int]]) -> None:
        self._lp = lp
        low, high = np.append(lp.low, lp.row_low), np.append(lp.high, lp.row_high)
        from_high = (np.append(lp.status, lp.row_status) == "upper") | np.isinf(low)
        bounds = np.where(from_high, high, low)
        self._is_free = np.isinf(bounds)
        self._bounds = np.where(self._is_free, 0.0, bounds)
        self._signs = np.where(from_high & ~self._is_free, -1.0, 1.0)
        width = len(lp.columns)
        global_bounds = np.where(from_high[:width], lp.global_high, lp.global_low)
        self._is_local = np.append(bounds[:width] != global_bounds, lp.row_local)

        self.basics = np.array([column for _, column in basics], int)
        """The column that is basic in each row."""
        is_whole = np.abs(self._bounds - self._bounds.round()) < NOISE
        self.integer: Flags = np.append(lp.integer, lp.row_integer) & is_whole
        """Whether each distance is a whole number in every solution."""
        equations = np.zeros((len(basics), len(bounds)))
        for equation, (row, _) in zip(equations, basics, strict=True):
            equation[:] = self._equation(row)
        self.entries: Floats = equations * self._signs
        self.values: Floats = -(equations @ self._bounds)

    def _equation(self, row: int) -> Floats:
        """One tableau row, as coefficients of the columns and row activities in an equation `= 0`.

        Only the multipliers come from the basis, so that holds however inexact they are.
        """
        multipliers = np.array(self._lp.model.getLPBInvRow(row))
        multipliers[np.abs(multipliers) < 1e-13] = 0.0
        factors = np.append(self._lp.combination(multipliers), -multipliers)
        return _without_rounding_errors(factors)

    def cuts(self, weights: Sequence[Floats] | Floats) -> list[Cut]:
        """The cut `w @ t >= 1` in the LP's variables, for each `w` of the weights.

        A cut is local if it uses a local bound or row. One with weight on a variable that has no
        bound is left out, as that variable has no distance.
        """
        lp, width, cuts = self._lp, len(self._lp.columns), []
        for given in weights:
            if np.shape(given) != self._bounds.shape:
                raise ValueError(
                    f"each cut takes {len(self._bounds)} weights, one for each of the LP's "
                    f"columns and rows, not an array of the shape {np.shape(given)}"
                )
            is_used = np.asarray(given) != 0
            if self._is_free[is_used].any():
                continue
            factors = -self._signs * given
            coefficients = factors[:width] + lp.combination(factors[width:])
            coefficients = _without_rounding_errors(coefficients)
            support = coefficients.nonzero()[0]
            variables = [lp.variables[column] for column in support.tolist()]
            high = float(factors @ self._bounds - 1)
            is_local = bool(self._is_local[is_used].any())
            cuts.append(Cut(variables, coefficients[support], high, is_local))
        return cuts


def _without_rounding_errors(values: Floats) -> Floats:
    """Rounds the values that are within 1e-12 of an integer, and leaves the others."""
    whole = values.round()
    return np.where(np.abs(values - whole) < 1e-12, whole, values)
