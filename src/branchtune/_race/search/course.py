"""How a solve's two bounds moved over its CPU time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple


class Point(NamedTuple):
    seconds: float = 0.0
    primal: float | None = None
    dual: float | None = None

    @property
    def gap(self) -> float:
        """From 0 to 1, as in the primal-dual integral."""
        if self.primal is None or self.dual is None or self.primal * self.dual < 0:
            return 1.0
        return abs(self.primal - self.dual) / max(abs(self.primal), abs(self.dual), 1e-9)


Course = Sequence[Point]


def integral(course: Course, until: float) -> float:
    """Of the gap in percent, as SCIP reports it. The last gap holds until the end."""
    points = [Point(), *(point for point in course if point.seconds < until), Point(until)]
    return 100 * sum(a.gap * (b.seconds - a.seconds) for a, b in pairwise(points))
