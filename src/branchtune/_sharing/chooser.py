"""The one comparison behind every decision.

Each score is rounded to a multiple of 1e-9, the only tolerance. From there on the arithmetic is
in integers, so ties are exact and transitive, and they go to the earlier candidate.
"""

import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from operator import mul, sub
from typing import Any

import numpy as np

Weights = Mapping[str, Fraction]
"""The weight of each score, by name."""
Setting = Mapping[str, Weights]
"""The weights of each decision, by name."""
Vector = tuple[int, ...]
Condition = tuple[Vector, int]
"""A pair `(lead, margin)`, which holds for the weights `w` with `dot(w, lead) >= margin`.

All are integers, so a margin of 1 asks for a win and a margin of 0 allows a tie.
"""

RESOLUTION = 10**9


def dot(first: Vector, second: Vector) -> int:
    """The scalar product of two sequences."""
    return sum(map(mul, first, second))


def as_integers(weights: Weights, names: Sequence[str]) -> Vector:
    """The weights of the named scores, over their common denominator."""
    denominator = math.lcm(*(weight.denominator for weight in weights.values()))
    return tuple(int(weights.get(name, 0) * denominator) for name in names)


def rounded(scores: Sequence[float]) -> Vector:
    """Scores as whole multiples of the resolution, so that their sums and ties are exact."""
    return tuple([round(score * RESOLUTION) for score in scores])


class Chooser:
    """Picks the candidates with the best weighted sum of scores, in one run for one setting.

    Subclasses carry other settings along, and override `corners` and `keep` to drop those that
    would have decided differently.
    """

    def __init__(self, setting: Setting, names: Mapping[str, Sequence[str]] | None = None) -> None:
        self.setting = setting
        self.names = names or {decision: tuple(weights) for decision, weights in setting.items()}
        self.vector = {
            decision: as_integers(weights, self.names[decision])
            for decision, weights in setting.items()
        }

    def whole_weights(self, decision: str) -> dict[str, int]:
        """A decision's weights as whole numbers, by score."""
        return dict(zip(self.names[decision], self.vector[decision], strict=True))

    def corners(self, decision: str) -> list[Vector]:
        """Weight vectors whose convex hull holds those of every setting that still shares this
        run."""
        return [self.vector[decision]]

    def keep(self, decision: str, conditions: Collection[Condition]) -> None:
        """Stops sharing this run with the settings whose weights for a decision fail a
        condition."""

    def needed(self, decision: str) -> list[str]:
        """The names of the scores that have weight in any setting that still shares this run.

        The others need not be computed.
        """
        columns = zip(self.names[decision], *self.corners(decision), strict=True)
        return [name for name, *weights in columns if any(weights)]

    def choose(
        self, decision: str, scores: Mapping[str, Sequence[float]], count: int = 1
    ) -> list[int]:
        """The positions of the `count` best candidates by weighted score, in candidate order.

        Settings that would choose otherwise stop sharing this run.

        `scores` gives each needed score for each candidate.
        """
        if count > 1 or len(self.corners(decision)) > 1 or len(next(iter(scores.values()))) < 8:
            return self.pick(decision, self.vectors(decision, scores), count)
        # With one setting left, only the candidates within rounding of the best need exact sums.
        table = np.array(list(scores.values()))
        weights = self.whole_weights(decision)
        totals = np.array([weights[name] for name in scores], float) @ table
        slack = 2 * sum(weights.values()) * (1 + np.abs(table).max()) / RESOLUTION
        if len(near := (totals >= totals.max() - slack).nonzero()[0]) == 1:
            return [int(near[0])]
        shortlist = dict(zip(scores, table[:, near].tolist(), strict=True))
        return [int(near[self.pick(decision, self.vectors(decision, shortlist))[0]])]

    def vectors(self, decision: str, scores: Mapping[str, Sequence[float]]) -> list[Vector]:
        """Each candidate's scores, rounded. Those that are not needed are 0."""
        zeros = [0.0] * len(next(iter(scores.values())))
        columns = [rounded(scores.get(name, zeros)) for name in self.names[decision]]
        return list(zip(*columns, strict=True))

    def pick(self, decision: str, rows: Sequence[Vector], count: int = 1) -> list[int]:
        """The positions of the `count` best candidates, each given as a row of rounded scores.

        Settings that would pick otherwise stop sharing this run.
        """
        weights = self.vector[decision]
        ranking = sorted(range(len(rows)), key=lambda candidate: -dot(weights, rows[candidate]))
        winners, losers = sorted(ranking[:count]), ranking[count:]
        if len(self.corners(decision)) > 1:
            conditions = {
                (tuple(map(sub, rows[winner], rows[loser])), int(loser < winner))
                for winner in winners
                for loser in losers
            }
            self.keep(decision, [(lead, gap) for lead, gap in conditions if min(lead) < gap])
        return winners

    def uses(self, decision: str, names: Collection[str]) -> bool:
        """Whether any score in `names` has weight in a decision.

        Settings that would get the other answer stop sharing this run.
        """
        marked = tuple(int(name in names) for name in self.names[decision])
        return self.pick(decision, [(0,) * len(marked), marked]) == [1]

    def use_the_same_scores(self) -> None:
        """Stops sharing this run with the settings whose nonzero weights are on other scores."""
        for decision, names in self.names.items():
            for name in names:
                self.uses(decision, [name])

    def carried(self) -> Any:
        """The settings that still share this run, in a form that `carry` takes in another
        process."""

    def carry(self, carried: Any) -> None:
        """Keeps only the settings in `carried`, which a copy of this chooser returned after its
        run."""

    def carry_none(self) -> None:
        """Stops sharing this run with any other setting, for a run whose decisions are unknown."""

    def reveal(self, decision: str) -> Weights:
        """Returns a decision's weights, and stops sharing this run with settings that have others.

        It is for a decision that is made out of our sight, as by SCIP's own cut selector.
        """
        vector = self.vector[decision]
        total, positions = sum(vector), range(len(vector))
        no_smaller_share = [
            (tuple(total * (other == own) - vector[own] for other in positions), 0)
            for own in positions
        ]
        self.keep(decision, no_smaller_share)
        return self.setting[decision]


Rank = tuple[int, ...]
"""Identifies a candidate. Ties go to the smaller rank."""


class Frontier:
    """A priority queue of open nodes for all the settings that share a run.

    It keeps a heap for each of the chooser's `corners`, so that a decision is only among the heaps'
    tops: what beats every top beats everything.
    """

    def __init__(self, chooser: Chooser, decision: str) -> None:
        self._chooser = chooser
        self._decision = decision
        self._scores: dict[Rank, Vector] = {}
        self._heaps: dict[Vector, list[tuple[int, Rank]]] = {}
        self._unsorted: list[Rank] = []

    def __len__(self) -> int:
        return len(self._scores)

    def add(self, rank: Rank, scores: Vector) -> None:
        """Adds an open node with its scores. Its `rank` breaks ties."""
        self._scores[rank] = scores
        self._unsorted.append(rank)

    def discard(self, rank: Rank) -> None:
        """Removes a node, if it is there."""
        self._scores.pop(rank, None)

    def retain(self, ranks: Collection[Rank]) -> None:
        """Removes every node whose rank is not in `ranks`."""
        self._scores = {rank: self._scores[rank] for rank in ranks}

    def best(self) -> Rank:
        """The rank of the best node. The chooser keeps only the settings that agree on it."""
        chooser, decision = self._chooser, self._decision
        while True:
            corners = chooser.corners(decision)
            self._sort_for({chooser.vector[decision], *corners})
            tops = sorted({heap[0][1] for heap in self._heaps.values()})
            [winner] = chooser.pick(decision, [self._scores[rank] for rank in tops])
            # Narrowing an interval moves its ends, and a new end may have a new top.
            if all(corner in self._heaps for corner in chooser.corners(decision)):
                return tops[winner]

    def _sort_for(self, corners: set[Vector]) -> None:
        """Brings the heap of nodes up to date for each weight vector in `corners`."""
        scores, heaps = self._scores, {}
        for weights in corners:
            heap = self._heaps.get(weights, [])
            for rank in self._unsorted if weights in self._heaps else scores:
                if rank in scores:
                    heapq.heappush(heap, (-dot(weights, scores[rank]), rank))
            while heap[0][1] not in scores:
                heapq.heappop(heap)
            heaps[weights] = heap
        self._heaps, self._unsorted = heaps, []
