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
    """The paper's Delta, from whatever limits the depth. Leaves get cuts too, hence the 1."""
    return min(limit for limit in limits if limit is not None) + 1


def path_wise_dimension(log_actions: Sequence[float], nodes: bool, depth: int) -> int:
    """The paper's bound on the pseudo-dimension, with one tuned weight for each action set, and
    one for node selection if `nodes`."""
    exponent = depth * (9 + depth) if nodes else depth * (depth - 1) / 2
    log_pieces = max(len(log_actions), 1) * (
        exponent * LOG_CHILDREN + depth * max(log_actions, default=0)
    )
    return pseudo_dimension(log_pieces, len(log_actions) + nodes)


def node_cap_dimension(log_actions: Sequence[float], nodes: bool, node_cap: int) -> int:
    """The earlier bound, which grows with the node cap and needs nothing to be path-wise."""
    log_pieces = node_cap * (sum(log_actions) + nodes * math.log(node_cap))
    return pseudo_dimension(log_pieces, len(log_actions) + nodes)


def pseudo_dimension(log_pieces: float, weights: int) -> int:
    """The largest N with 2^N <= (N T + 1)^p."""

    def too_many(n: int) -> bool:
        log_cells = float(np.logaddexp(math.log(n) + log_pieces, 0))
        return n * math.log(2) > weights * log_cells * (1 + 1e-15)

    return _first(too_many, 1) - 1


def dimension_gap(dimension: int, samples: int, cap: float, delta: float) -> float:
    """The one-sided gap. Infinite unless there are more samples than dimensions."""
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
    """The two-sided gap."""
    return 2 * complexity + 3 * cap * _deviation(samples, 4 / delta)


def _centred(costs: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distinct columns less their mean. Shifting all alike leaves the complexity as it is."""
    curves = np.array(list({column.tobytes(): column for column in costs.T}.values())).T
    centred: NDArray[np.float64] = curves - curves.mean(axis=1, keepdims=True)
    return centred


def _deviation(samples: int, odds: float) -> float:
    return math.sqrt(math.log(odds) / (2 * samples))


def _first(holds: Callable[[int], bool], start: int) -> int:
    """The smallest number from `start` on that `holds`, which then holds for all larger ones."""
    low, high = start - 1, start
    while not holds(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
