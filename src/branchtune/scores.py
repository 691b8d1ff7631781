"""The candidates that your own scores get.

A score is a function `score(model, candidates)` that returns a number for each candidate. Larger is
better. Cuts are PySCIPOpt's own `Row`s.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, Variable

from branchtune._rules.features import FEATURES, feature_table

__all__ = ["FEATURES", "OpenNode", "Split", "features"]


class Split(NamedTuple):
    """A way to branch: `coefficients . variables <= floor` or `>= floor + 1`."""

    variables: Sequence[Variable]
    coefficients: Sequence[float]
    value: float
    """The value of that sum in the LP solution."""
    floor: int


def features(model: Model, splits: Sequence[Split], names: Sequence[str] = FEATURES) -> np.ndarray:
    """The cheap built-in scores of splits on one variable each: a row a split, a column a name."""
    if unknown := {name.removeprefix("-") for name in names} - {*FEATURES}:
        raise ValueError(f"unknown feature {min(unknown)!r}; choose from {', '.join(FEATURES)}")
    variables, values = [s.variables[0] for s in splits], [s.value for s in splits]
    return np.asarray(feature_table(model, variables, values, names).T)


class OpenNode(NamedTuple):
    """A node that waits to be solved. Each is scored once, when it is made."""

    depth: int
    bound: float
    """How much worse its bound is than the root's, as a share of the root's gap."""
    estimate: float
    """How much worse SCIP's estimate of the best solution below it is, on the same scale."""
