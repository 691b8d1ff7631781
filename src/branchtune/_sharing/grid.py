"""Sweeps over a finite list of settings."""

from collections.abc import Callable, Collection, Iterator, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from branchtune._sharing.chooser import (
    Chooser,
    Condition,
    Setting,
    Vector,
    Weights,
    as_integers,
)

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

    def farthest_first(self, points: NDArray[np.intp], others: list[int]) -> NDArray[np.intp]:
        """Sorts grid points by their weights' distance from the nearest of `others`, largest
        first."""
        parts = [np.array(self.vectors[name], float)[of] for name, of in self.vector_of.items()]
        weights = np.hstack([part / part.sum(axis=1, keepdims=True) for part in parts])
        distance = np.linalg.norm(weights[points, None] - weights[others], axis=2).min(axis=1)
        return points[np.argsort(-distance, kind="stable")]


class GridChooser(Chooser):
    """A chooser that decides by the first of `points`, and tracks which others decide alike."""

    def __init__(self, grid: _Grid, points: NDArray[np.intp]) -> None:
        self._grid = grid
        super().__init__(grid.settings[points[0]], grid.names)
        self._narrow_to(points)

    def _narrow_to(self, points: NDArray[np.intp]) -> None:
        """Makes `points` the grid points that still share this solve."""
        self.points = points
        self._left = {name: np.unique(of[points]) for name, of in self._grid.vector_of.items()}
        self._corners = {
            decision: [self._grid.vectors[decision][position] for position in left.tolist()]
            for decision, left in self._left.items()
        }

    def corners(self, decision: str) -> list[Vector]:
        """The weights that span those of the grid points which still share this solve."""
        return self._corners[decision]

    def carried(self) -> NDArray[np.intp]:
        """The grid points that still share this solve."""
        return self.points

    def carry(self, carried: NDArray[np.intp]) -> None:
        """Keeps only the grid points that a copy of this chooser has ended with."""
        self._narrow_to(carried)

    def carry_none(self) -> None:
        """Keeps only the grid point that is being solved."""
        self._narrow_to(self.points[:1])

    def keep(self, decision: str, conditions: Collection[Condition]) -> None:
        """Keeps only the grid points whose weights meet the conditions of a choice."""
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
    run: Callable[[Chooser], T],
    settings: Sequence[Setting],
    reuse: bool = True,
    done: list[tuple[T, list[int]]] | None = None,
    far_apart: int = 0,
) -> tuple[list[T], list[int]]:
    """Calls `run` until every setting has a result, with one run for settings that decide alike.

    Returns the runs' results, and for each setting the position of its run. Without `reuse`, each
    setting gets a run of its own.

    Each run is added to `done` with the settings that it answers, and those that are there already
    are not repeated.
    The first `far_apart` runs follow settings as unlike as there are.
    """
    done = [] if done is None else done
    grid = _Grid(settings) if settings else None
    while grid and (unanswered := np.flatnonzero(_answers(done, len(settings)) < 0)).size:
        if 0 < len(done) < far_apart:
            unanswered = grid.farthest_first(unanswered, [points[0] for _, points in done])
        chooser = GridChooser(grid, unanswered) if reuse else Chooser(settings[unanswered[0]])
        result = run(chooser)
        answered = chooser.points if isinstance(chooser, GridChooser) else unanswered[:1]
        done.append((result, answered.tolist()))
    return [result for result, _ in done], _answers(done, len(settings)).tolist()


def _answers(done: Sequence[tuple[object, list[int]]], settings: int) -> NDArray[np.intp]:
    """The position of the run that answers each setting, or -1."""
    answers = np.full(settings, -1)
    for position, (_, points) in enumerate(done):
        answers[points] = position
    return answers
