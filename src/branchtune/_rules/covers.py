"""The paper's extended cover cuts."""

import numpy as np
from pyscipopt import Expr, Variable
from pyscipopt.scip import Row

from branchtune._rules.cuts import MIN_VIOLATION, NAME, Separator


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

    def chosen(self, position: int) -> None:
        cover = self._violated[position]
        knapsack, length, most = self._covers[cover]
        if self.model.getDepth() > 0:
            if self.local:
                return
            # SCIP keeps a row only below its node, but puts a constraint into every later LP.
            constraint = self.model.addCons(
                Expr() <= most, separate=False, enforce=False, check=False, propagate=False
            )
            for member in self._members(cover):
                self.model.addCoefLinear(constraint, member, 1)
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
