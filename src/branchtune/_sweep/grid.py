"""Sweeps over a finite list of settings."""

from collections.abc import Callable, Collection, Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from branchtune._sweep.chooser import Chooser, Condition, Setting, Vector, Weights, as_integers

T = TypeVar("T")


def simplex(names: Sequence[str], divisions: int) -> list[Weights]:
    """Every mix of the scores in multiples of 1 / divisions, by rising weight of the first."""

    def shares(total: int, parts: int) -> Iterator[tuple[int, ...]]:
        if parts == 1:
            yield (total,)
            return
        for first in range(total + 1):
            yield from ((first, *rest) for rest in shares(total - first, parts - 1))

    return [
        {name: Fraction(share, divisions) for name, share in zip(names, mix, strict=True)}
        for mix in shares(divisions, len(names))
    ]


class _Grid:
    """The settings, as each decision's distinct weights and the ones that each setting has."""

    def __init__(self, settings: Sequence[Setting]) -> None:
        self.settings = settings
        self.names: dict[str, tuple[str, ...]] = {}
        self.vectors: dict[str, list[Vector]] = {}
        self.vector_of: dict[str, NDArray[np.intp]] = {}
        for decision in settings[0]:
            mixes = [setting[decision] for setting in settings]
            names = tuple(dict.fromkeys(name for mix in mixes for name in mix))
            seen: dict[Vector, int] = {}
            positions = [seen.setdefault(as_integers(mix, names), len(seen)) for mix in mixes]
            self.names[decision] = names
            self.vectors[decision] = list(seen)
            self.vector_of[decision] = np.array(positions)


class _GridChooser(Chooser):
    def __init__(self, grid: _Grid, points: NDArray[np.intp]) -> None:
        super().__init__(grid.settings[points[0]], grid.names)
        self._grid = grid
        self._narrow_to(points)

    def _narrow_to(self, points: NDArray[np.intp]) -> None:
        self.points = points
        self._left = {name: np.unique(of[points]) for name, of in self._grid.vector_of.items()}
        self._corners = {
            decision: [self._grid.vectors[decision][position] for position in left.tolist()]
            for decision, left in self._left.items()
        }

    def corners(self, decision: str) -> list[Vector]:
        return self._corners[decision]

    def keep(self, decision: str, conditions: Collection[Condition]) -> None:
        if not conditions:
            return
        leads, margins = zip(*conditions, strict=True)
        corners = self._corners[decision]
        largest = max(map(sum, corners)) * max(max(map(max, leads)), -min(map(min, leads)), 1)
        exact = np.int64 if largest < 2**63 else object
        agrees = (np.array(corners, exact) @ np.array(leads, exact).T >= margins).all(axis=1)
        if not agrees.all():
            own = self._grid.vector_of[decision][self.points]
            self._narrow_to(self.points[np.isin(own, self._left[decision][agrees])])


def sweep_grid(
    run: Callable[[Chooser], T], settings: Sequence[Setting], reuse: bool = True
) -> tuple[list[T], list[int]]:
    """The result of each run that was needed, and for each setting the run that answers it."""
    if not reuse or not settings:
        return [run(Chooser(setting)) for setting in settings], list(range(len(settings)))
    grid = _Grid(settings)
    results: list[T] = []
    answer = np.full(len(settings), -1)
    while (unanswered := np.flatnonzero(answer < 0)).size:
        chooser = _GridChooser(grid, unanswered)
        results.append(run(chooser))
        answer[chooser.points] = len(results) - 1
    return results, answer.tolist()
