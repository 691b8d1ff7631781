"""Choosing among candidates that come and go, such as open nodes, without reading them all."""

import heapq
from collections.abc import Collection

from branchtune._sweep.search.chooser import Chooser, Vector, dot

Rank = tuple[int, ...]
"""Identifies a candidate. Ties go to the smaller rank."""


class Frontier:
    """Keeps a heap for each corner of the chooser's settings, so that a decision is only among
    the heaps' tops: what beats every top beats everything."""

    def __init__(self, chooser: Chooser, decision: str) -> None:
        self._chooser = chooser
        self._decision = decision
        self._scores: dict[Rank, Vector] = {}
        self._heaps: dict[Vector, list[tuple[int, Rank]]] = {}
        self._unsorted: list[Rank] = []

    def __len__(self) -> int:
        return len(self._scores)

    def add(self, rank: Rank, scores: Vector) -> None:
        self._scores[rank] = scores
        self._unsorted.append(rank)

    def discard(self, rank: Rank) -> None:
        self._scores.pop(rank, None)

    def retain(self, ranks: Collection[Rank]) -> None:
        self._scores = {rank: self._scores[rank] for rank in ranks}

    def best(self) -> Rank:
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
