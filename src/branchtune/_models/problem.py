"""What a solve starts from, in terms that belong to no solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from branchtune._models.reading import ModelText
from branchtune._models.user_code import Built, Drawn


class Row(NamedTuple):
    """`low <= sum(coefficients * x[columns]) <= high`."""

    columns: Sequence[int]
    coefficients: Sequence[float]
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Program:
    """Maximise `objective . x` over binary `x`, subject to the rows."""

    objective: Sequence[float]
    rows: Sequence[Row]


@dataclass(frozen=True)
class Knapsacks:
    """A multiple knapsack problem, heaviest item first. Item `i` in knapsack `k` is variable
    `k * items + i`."""

    weights: Sequence[int]
    profits: Sequence[float]
    capacities: Sequence[int]

    def program(self) -> Program:
        items, knapsacks = len(self.weights), len(self.capacities)
        fits = [
            Row(range(k * items, (k + 1) * items), self.weights, high=capacity)
            for k, capacity in enumerate(self.capacities)
        ]
        packed_once = [
            Row(range(item, items * knapsacks, items), [1] * knapsacks, high=1)
            for item in range(items)
        ]
        return Program([*self.profits] * knapsacks, fits + packed_once)

    def extended_covers(self) -> list[tuple[int, int, int]]:
        """`(k, length, most)`: knapsack `k` holds at most `most` of the first `length` items.

        Each comes from a minimal cover of consecutive items that ends the prefix. Of covers that
        end on the same item the shortest gives the strongest cut, but all are the paper's.
        """
        totals = np.cumsum([0, *self.weights])
        return sorted(
            (k, end, end - start - 1)
            for k, capacity in enumerate(self.capacities)
            for start, end in enumerate(
                np.searchsorted(totals, totals + capacity, "right").tolist()
            )
            if end <= len(self.weights)
        )

    def greedy(self) -> list[int]:
        """The variables that are 1 when items, by falling profit per weight, each go into the
        first knapsack with room."""
        items, room, packed = len(self.weights), list(self.capacities), []
        for item in sorted(range(items), key=lambda i: -self.profits[i] / self.weights[i]):
            for k, space in enumerate(room):
                if space >= self.weights[item]:
                    room[k] -= self.weights[item]
                    packed.append(k * items + item)
                    break
        return packed


Problem = Program | Knapsacks | ModelText | Built | Drawn
