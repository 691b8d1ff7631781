"""Sweeps over every value of one weight, from where the score lines cross."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Generic, TypeVar

from branchtune._sharing.chooser import Chooser, Condition, Setting, Vector

T = TypeVar("T")

_End = tuple[Fraction, int]
"""A value and a side: -1 just below it, 0 at it, 1 just above it. Ends sort as tuples do."""


class TooManyPiecesError(RuntimeError):
    """An exact sweep needs more pieces than its limit allows."""


@dataclass(frozen=True)
class Piece(Generic[T]):
    """An interval of weights, open, closed or a single point, on which the result is constant."""

    low: Fraction
    high: Fraction
    includes_low: bool
    includes_high: bool
    result: T

    def __contains__(self, weight: Fraction) -> bool:
        return (
            self.low < weight < self.high
            or (self.includes_low and weight == self.low)
            or (self.includes_high and weight == self.high)
        )


class _LineChooser(Chooser):
    """A chooser that follows the interval of one weight on which all choices agree."""

    def __init__(
        self, fixed: Setting, decision: str, scores: tuple[str, str], low: _End, high: _End
    ) -> None:
        middle = (low[0] + high[0]) / 2
        super().__init__({**fixed, decision: {scores[0]: middle, scores[1]: 1 - middle}})
        self._swept, self.low, self.high = decision, low, high

    def corners(self, decision: str) -> list[Vector]:
        """The weights at both ends of the interval that still shares this solve."""
        if decision != self._swept:
            return super().corners(decision)
        ends = dict.fromkeys((self.low[0], self.high[0]))
        return [(mu.numerator, mu.denominator - mu.numerator) for mu in ends]

    def carried(self) -> tuple[_End, _End]:
        """The ends of the interval that still shares this solve."""
        return self.low, self.high

    def carry(self, carried: tuple[_End, _End]) -> None:
        """Takes over the interval that a copy of this chooser has ended with."""
        self.low, self.high = carried

    def carry_none(self) -> None:
        """Raises, as an exact sweep cannot go on after a solve whose decisions are unknown."""
        raise RuntimeError("a solve crashed, and an exact sweep needs to see every decision")

    def keep(self, decision: str, conditions: Collection[Condition]) -> None:
        """Narrows the interval to the weights that meet the conditions of a choice."""
        if decision != self._swept:
            return
        for (at_one, at_zero), margin in conditions:
            # The lead is a line in mu, and the condition holds on one side of its root.
            slope = at_one - at_zero
            if slope > 0:
                self.low = max(self.low, (Fraction(-at_zero, slope), margin))
            elif slope < 0:
                self.high = min(self.high, (Fraction(-at_zero, slope), -margin))


def sweep_line(
    run: Callable[[Chooser], T],
    fixed: Setting,
    decision: str,
    scores: tuple[str, str],
    limit: int,
    done: list[Piece[T]] | None = None,
) -> tuple[list[Piece[T]], int]:
    """Finds the constant pieces of `mu * scores[0] + (1 - mu) * scores[1]` on [0, 1].

    Returns them in order, with the number of runs that found them. Each run's piece is added to
    `done`, and the weights of the pieces that are there already are not run again.
    """
    found = [] if done is None else done
    unanswered = _gaps(found, (Fraction(0), 0), (Fraction(1), 0))
    while unanswered:
        if len(found) + len(unanswered) > limit:
            raise TooManyPiecesError(
                f"the exact sweep has more than {limit} pieces; raise max_pieces or use a grid"
            )
        start, end = unanswered.pop()
        chooser = _LineChooser(fixed, decision, scores, start, end)
        result = run(chooser)
        (low, low_side), (high, high_side) = chooser.low, chooser.high
        found.append(Piece(low, high, low_side == 0, high_side == 0, result))
        unanswered += _gaps(found[-1:], start, end)
    return joined(found), len(found)


def _gaps(pieces: Iterable[Piece[T]], start: _End, end: _End) -> list[tuple[_End, _End]]:
    """The intervals from `start` to `end` that none of the pieces covers."""
    gaps = []
    for piece in sorted(pieces, key=_position):
        gaps.append((start, (piece.low, -piece.includes_low)))
        start = (piece.high, int(piece.includes_high))
    gaps.append((start, end))
    return [(first, last) for first, last in gaps if first <= last]


def joined(pieces: Iterable[Piece[T]]) -> list[Piece[T]]:
    """The pieces of a whole line in order, with neighbours of equal result as one."""
    line: list[Piece[T]] = []
    for piece in sorted(pieces, key=_position):
        if line and line[-1].result == piece.result:
            line[-1] = replace(line[-1], high=piece.high, includes_high=piece.includes_high)
        else:
            line.append(piece)
    return line


def _position(piece: Piece[T]) -> tuple[Fraction, Fraction]:
    return piece.low, piece.high
