"""Generalisation bounds with explicit constants, derived in docs/explanation/bounds.md.

Counts of pieces and actions are astronomical, so they appear only as natural logarithms.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LOG_CHILDREN = math.log(2)


class ProblemSize(NamedTuple):
    """The numbers on which the sizes of the paper's action sets depend."""

    variables: int
    constraints: int = 1
    waves: int = 1
    max_coefficient: int = 10
    norm: float = 1
    """The sum of the absolute values of all coefficients and right-hand sides."""

    @property
    def rows(self) -> int:
        """The most rows at a node: the model's own, and at each level a branch and its cuts."""
        return self.constraints + self.variables * (1 + self.waves)


LOG_ACTIONS: dict[str, Callable[[ProblemSize], float]] = {
    "variables": lambda s: math.log(s.variables),
    "sums": lambda s: s.variables * math.log(2),
    "disjunctions": lambda s: (s.variables + 1) * math.log(2 * s.max_coefficient + 1),
    "gomory_disjunctions": lambda s: math.log(s.constraints),
    "covers": lambda s: s.waves * math.log(s.variables),
    "tableau_cuts": lambda s: s.waves * math.log(s.rows),
    "all_chvatal_gomory_cuts": lambda s: (
        (1 + s.waves * s.rows)
        * (s.waves * math.log(2) + math.log(s.waves * (s.norm + s.variables)))
    ),
}


def levels(*limits: int | None) -> int:
    """The number of levels of a tree (the paper's Delta): the smallest limit on its depth, plus 1.

    Leaves get cuts too, hence the 1.
    """
    return min(limit for limit in limits if limit is not None) + 1


def path_wise_dimension(log_actions: Sequence[float], nodes: bool, depth: int) -> int:
    """The paper's bound on the pseudo-dimension, for path-wise scores in a tree of `depth` levels.

    `log_actions` has the logarithm of the number of choices for each decision with a tuned weight.
    `nodes` adds a tuned weight for node selection.
    """
    exponent = depth * (9 + depth) if nodes else depth * (depth - 1) / 2
    log_pieces = max(len(log_actions), 1) * (
        exponent * LOG_CHILDREN + depth * max(log_actions, default=0)
    )
    return pseudo_dimension(log_pieces, len(log_actions) + nodes)


def node_cap_dimension(log_actions: Sequence[float], nodes: bool, node_cap: int) -> int:
    """The bound on the pseudo-dimension from before the paper, which grows with the node limit.

    It holds also for scores that depend on more than the path from the root. The other arguments
    are those of `path_wise_dimension`.
    """
    log_pieces = node_cap * (sum(log_actions) + nodes * math.log(node_cap))
    return pseudo_dimension(log_pieces, len(log_actions) + nodes)


def pseudo_dimension(log_pieces: float, weights: int) -> int:
    """Bounds the pseudo-dimension by the largest N with 2^N <= (N T + 1)^p.

    T is exp(`log_pieces`), and p is the number of tuned `weights`.
    """

    def too_many(n: int) -> bool:
        log_cells = float(np.logaddexp(math.log(n) + log_pieces, 0))
        return n * math.log(2) > weights * log_cells * (1 + 1e-15)

    return _first(too_many, 1) - 1


def dimension_gap(dimension: int, samples: int, cap: float, delta: float) -> float:
    """The pseudo-dimension bound on how far expected cost exceeds mean training cost.

    It holds with probability 1 - `delta` for costs up to `cap`, and is infinite unless there are
    more samples than dimensions.
    """
    if samples <= dimension:
        return math.inf
    log_growth = dimension * math.log(math.e * samples / max(dimension, 1))
    return cap * (math.sqrt(2 * log_growth / samples) + _deviation(samples, 1 / delta))


def samples_needed(dimension: int, error: float, cap: float, delta: float) -> int:
    """The fewest samples for which the pseudo-dimension bound is at most `error`."""
    return _first(lambda m: dimension_gap(dimension, m, cap, delta) <= error, dimension + 1)


def rademacher(costs: NDArray[np.float64], random: np.random.Generator, draws: int = 1000) -> float:
    """The empirical Rademacher complexity of the columns, estimated from random signs."""
    signs = random.choice([-1.0, 1.0], (draws, len(costs)))
    return float((signs @ _centred(costs)).max(axis=1).mean() / len(costs))


def massart(costs: NDArray[np.float64]) -> float:
    """An upper bound on the empirical Rademacher complexity of the columns."""
    curves = _centred(costs)
    radius = np.linalg.norm(curves, axis=0).max()
    return float(radius * math.sqrt(2 * math.log(curves.shape[1])) / len(costs))


def data_gap(complexity: float, samples: int, cap: float, delta: float) -> float:
    """The bound that a Rademacher complexity gives on the difference, in either direction, between
    expected cost and mean training cost.

    It holds with probability 1 - `delta` for costs up to `cap`.
    """
    return 2 * complexity + 3 * cap * _deviation(samples, 4 / delta)


def _centred(costs: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distinct columns of a cost matrix, with each row's mean over them subtracted.

    Shifting all columns alike leaves the Rademacher complexity as it is.
    """
    curves = np.array(list({column.tobytes(): column for column in costs.T}.values())).T
    centred: NDArray[np.float64] = curves - curves.mean(axis=1, keepdims=True)
    return centred


def _deviation(samples: int, odds: float) -> float:
    """How far a mean of values in [0, 1] exceeds its expectation with a chance of at most 1 /
    `odds`, by Hoeffding's inequality."""
    return math.sqrt(math.log(odds) / (2 * samples))


def _first(holds: Callable[[int], bool], start: int) -> int:
    """The smallest integer from `start` on for which the monotone test `holds` is true."""
    low, high = start - 1, start
    while not holds(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
