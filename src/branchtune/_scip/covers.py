"""The paper's extended cover cuts."""

import numpy as np
from pyscipopt import Variable, quicksum
from pyscipopt.scip import Row

from branchtune._scip.cuts import MIN_VIOLATION, NAME, Separator


class ExtendedCovers(Separator):
    """A chosen cover is global and stays, so it is never violated or chosen again."""

    def sepainitsol(self) -> None:
        assert self.layout is not None
        knapsacks, variables = self.layout
        self._variables = [self.model.getTransformedVar(variable) for variable in variables]
        self._items = len(knapsacks.weights)
        self._covers = knapsacks.extended_covers()
        self._knapsack, self._length, self._most = np.array(self._covers, int).reshape(-1, 3).T
        self._last = self._knapsack * self._items + self._length - 1
        self._threshold = self._most + MIN_VIOLATION
        self._open = np.ones(len(self._covers), bool)
        self._rows: dict[int, Row] = {}
        self._violated: list[int] = []
        self.model.setParam(f"separating/{NAME}/freq", 1)

    def candidates(self) -> list[Row]:
        values = np.fromiter(map(Variable.getLPSol, self._variables), float, len(self._variables))
        packed = values.reshape(-1, self._items).cumsum(axis=1).take(self._last)
        self._violated = (packed > self._threshold).nonzero()[0].tolist()
        for cover in self._violated:
            if cover not in self._rows:
                members = self._members(cover)
                ones = [1.0] * len(members)
                self._rows[cover] = self.new_row(members, ones, self._covers[cover][2], local=False)
        return [self._rows[cover] for cover in self._violated]

    def chosen(self, position: int) -> None:
        cover = self._violated[position]
        knapsack, length, most = self._covers[cover]
        if self.model.getDepth() > 0:
            # SCIP keeps a row only below its node, but puts a constraint into every later LP.
            self.model.addCons(
                quicksum(self._members(cover)) <= most,
                separate=False,
                enforce=False,
                check=False,
                propagate=False,
            )
        self._open &= (self._knapsack != knapsack) | (self._length > length) | (self._most < most)
        if not self._open.any():
            # Every cover now follows from a chosen one, so no later node needs Python.
            self.model.setParam(f"separating/{NAME}/freq", -1)

    def _members(self, cover: int) -> list[Variable]:
        knapsack, length, _ = self._covers[cover]
        return self._variables[knapsack * self._items : knapsack * self._items + length]
