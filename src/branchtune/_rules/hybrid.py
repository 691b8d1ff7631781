"""Chooses among SCIP's own cuts as its hybrid selector does, but by any score, and in the open."""

from typing import Any

from pyscipopt.scip import Row

from branchtune._rules.cuts import Selector, selection
from branchtune._sharing.chooser import Vector

SCIPS_WEIGHTS = {"efficacy": 1.0, "parallelism": 0.1, "integral_support": 0.1}
GOOD_PARALLELISM = 0.5
"""What a cut may have with a selected one, if its score is at least nine tenths of the best."""


class HybridSelector(Selector):
    """Takes the best cut, drops those that are too parallel to it, and goes on with the rest."""

    def cutselselect(
        self, cuts: list[Row], forcedcuts: list[Row], root: bool, maxnselectedcuts: int
    ) -> dict[str, Any]:
        if not cuts:
            return selection([], [], 0)
        chooser, (rows, scores) = self._chooser, self.scored(cuts)
        vectors = chooser.vectors("cuts", scores)
        least = self.model.getParam(f"cutselection/hybrid/minortho{'root' if root else ''}")
        [best] = chooser.pick("cuts", vectors)

        def passes(candidate: int, taken: Row) -> bool:
            parallelism = self.model.getRowParallelism(taken, rows[candidate])
            if parallelism <= 1 - least or parallelism > GOOD_PARALLELISM:
                return bool(parallelism <= 1 - least)
            # That too depends on the weights, so it is a decision.
            return chooser.pick(
                "cuts", [_times(10, vectors[candidate]), _times(9, vectors[best])]
            ) == [0]

        left, winners = list(range(len(rows))), list[int]()
        for forced in forcedcuts:
            left = [candidate for candidate in left if passes(candidate, forced)]
        while left and len(winners) < maxnselectedcuts:
            [position] = chooser.pick("cuts", [vectors[candidate] for candidate in left])
            winners.append(left.pop(position))
            left = [candidate for candidate in left if passes(candidate, rows[winners[-1]])]
        chooser.note("cuts", self.model, rows, scores, winners)
        return selection([rows[winner] for winner in winners], rows, maxnselectedcuts)


def _times(factor: int, vector: Vector) -> Vector:
    return tuple(factor * score for score in vector)
