"""The current LP as arrays. A snapshot is good for one callback only."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pyscipopt import Model, Variable
from pyscipopt.scip import Column, Row

Floats = NDArray[np.float64]

MAX_TABLEAU_ROWS = 50
AWAY = 0.01
"""A value this close to an integer gives unreliable cuts and disjunctions."""


def is_fractional(value: float, by: float) -> bool:
    return abs(value - round(value)) > by


class LP:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.columns: list[Column] = model.getLPColsData()
        self.rows: list[Row] = model.getLPRowsData()
        self.variables: list[Variable] = [column.getVar() for column in self.columns]
        self.values = np.array([column.getPrimsol() for column in self.columns])
        self.integer = np.array([v.vtype() != "CONTINUOUS" for v in self.variables], bool)
        self._entries: dict[int, tuple[list[int], Floats]] = {}

    @cached_property
    def at_upper(self) -> NDArray[np.bool_]:
        return np.array([column.getBasisStatus() == "upper" for column in self.columns], bool)

    def entries(self, position: int) -> tuple[list[int], Floats]:
        """A row's columns, by their positions, and its coefficients."""
        if position not in self._entries:
            row = self.rows[position]
            columns = [column.getLPPos() for column in row.getCols()]
            self._entries[position] = columns, np.array(row.getVals())
        return self._entries[position]

    def fractional_basics(self) -> list[tuple[int, int]]:
        """The tableau rows and columns of the most fractional basic integers, by column."""
        if not (self.model.isLPSolBasic() and self.model.allColsInLP()):
            return []
        distance = np.abs(self.values - np.round(self.values)).round(9)
        basics = [
            (row, column)
            for row, column in enumerate(self.model.getLPBasisInd())
            if column >= 0 and self.integer[column] and distance[column] > AWAY
        ]
        basics.sort(key=lambda basic: (-distance[basic[1]], basic[1]))
        return sorted(basics[:MAX_TABLEAU_ROWS], key=lambda basic: basic[1])
