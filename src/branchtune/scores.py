"""What your own scores and cuts work with.

A score is a function `score(model, candidates)` that returns a number for each candidate. Larger is
better. It gets cuts as PySCIPOpt's own `Row`s. A kind of cut is a function `cuts(model)` that
returns a `Cut` for each inequality that it offers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, Variable
from pyscipopt.scip import Node

from branchtune._rules.features import CHEAP_SCORES, FEATURES, feature_table
from branchtune._rules.graph import ROW_FEATURES, VARIABLE_FEATURES, Graph, graph_of
from branchtune._rules.instance_features import describe
from branchtune._rules.lp import LP, Cut

__all__ = [
    "FEATURES",
    "LP",
    "ROW_FEATURES",
    "VARIABLE_FEATURES",
    "Branching",
    "Cut",
    "Graph",
    "OpenNode",
    "Split",
    "describe",
    "features",
    "graph",
]
_LOWER_BOUND = 0
"""SCIP's number for the kind of bound that an up branch changes."""


class Split(NamedTuple):
    """A way to branch: `coefficients . variables <= floor` or `>= floor + 1`."""

    variables: Sequence[Variable]
    coefficients: Sequence[float]
    value: float
    """The value of that sum in the LP solution."""
    floor: int


def features(model: Model, splits: Sequence[Split], names: Sequence[str] = FEATURES) -> np.ndarray:
    """The cheap built-in scores of single-variable splits, as an array.

    It has a row for each split and a column for each name.
    """
    if unknown := {name.removeprefix("-") for name in names} - {*CHEAP_SCORES}:
        raise ValueError(f"unknown feature {min(unknown)!r}; choose from {', '.join(FEATURES)}")
    variables, values = [s.variables[0] for s in splits], [s.value for s in splits]
    return np.asarray(feature_table(model, variables, values, names).T)


def graph(model: Model, splits: Sequence[Split] = ()) -> Graph:
    """The current LP's bipartite graph, with the column of each split on one variable."""
    if not all(isinstance(split, Split) and len(split.variables) == 1 for split in splits):
        raise ValueError("only splits on one variable have a column; for others call graph(model)")
    return graph_of(model, [split.variables[0] for split in splits])


class Branching(NamedTuple):
    """One step on the way from the root to a node: `variable >= bound` if `is_up`, else `<=`."""

    variable: Variable
    bound: float
    is_up: bool


class _NodeNumbers(NamedTuple):
    depth: int
    bound: float
    """How much worse its bound is than the root's, as a share of the root's gap."""
    estimate: float
    """How much worse SCIP's estimate of the best solution below it is, on the same scale."""


class OpenNode(_NodeNumbers):
    """A node that waits to be solved. As a tuple, it is its `depth`, `bound` and `estimate`."""

    node: Node
    """SCIP's own node, which is valid only during the call."""

    @property
    def path(self) -> list[Branching]:
        """The branchings on variables that lead to this node, from the root down."""
        steps: list[Branching] = []
        node = self.node
        while node.getDepth() > 0:
            variables, bounds, kinds = node.getParentBranchings() or ([], [], [])
            are_up = [kind == _LOWER_BOUND for kind in kinds]
            steps += map(Branching, variables, bounds, are_up)
            node = node.getParent()
        return steps[::-1]

    def __reduce__(self) -> tuple[type, tuple[float, ...]]:
        return OpenNode, tuple(self)  # without SCIP's node, which cannot leave its solve
