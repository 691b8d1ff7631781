"""The candidates that your own scores get.

A score is a function `score(model, candidates)` that returns a number for each candidate. Larger is
better. Cuts are PySCIPOpt's own `Row`s.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pyscipopt import Variable

__all__ = ["OpenNode", "Split"]


class Split(NamedTuple):
    """A way to branch: `coefficients . variables <= floor` or `>= floor + 1`."""

    variables: Sequence[Variable]
    coefficients: Sequence[float]
    value: float
    """The value of that sum in the LP solution."""
    floor: int


class OpenNode(NamedTuple):
    """A node that waits to be solved. Each is scored once, when it is made."""

    depth: int
    bound: float
    """How much worse its bound is than the root's, as a share of the root's gap."""
    estimate: float
    """How much worse SCIP's estimate of the best solution below it is, on the same scale."""
