"""The candidates for branching. Each kind lists its splits in the order that breaks ties."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import islice

import numpy as np
from pyscipopt import SCIP_ROWORIGINTYPE, Model, Variable

from branchtune._rules.lp import AWAY, LP, is_fractional
from branchtune._scip.model import Layout
from branchtune.scores import Split

MAX_SUMS = 50


def _around(variables: Sequence[Variable], coefficients: Sequence[float], value: float) -> Split:
    """The split between the two integers around `value`, the LP value of the weighted sum."""
    return Split(variables, coefficients, value, math.floor(value))


class Splits:
    """The base kind of branching candidate: the fractional variables.

    The other kinds fall back on these. One object serves one run of SCIP, as a restart replaces the
    variables.
    """

    default_score = "scip"
    adds_constraints = False

    def __init__(self, model: Model, layout: Layout | None, max_coefficient: int) -> None:
        self.model = model
        self.layout = layout
        self.max_coefficient = max_coefficient

    def candidates(self) -> list[Split]:
        """The splits to choose from at this node, in the order for ties."""
        return self.fractional_variables()

    def fractional_variables(self) -> list[Split]:
        """The fractional variables of the highest branching priority, as for SCIP's own rules."""
        variables, values, _, _, top, _ = self.model.getLPBranchCands()
        indices = map(Variable.getIndex, variables[:top])
        ordered = sorted(zip(indices, variables, values, strict=False))
        return [Split([variable], [1], x, math.floor(x)) for _, variable, x in ordered]

    @cached_property
    def knapsack_variables(self) -> list[Variable]:
        """The transformed variables of a knapsack problem, by knapsack and item."""
        assert self.layout is not None
        return [self.model.getTransformedVar(variable) for variable in self.layout.variables]

    @cached_property
    def lightness(self) -> dict[int, float]:
        """The lightness by variable index: 0 for the heaviest item, nearly 1 for the lightest."""
        if self.layout is None:  # a user's model that is no knapsack problem any more
            return {}
        items = len(self.layout.knapsacks.weights)
        return {v.getIndex(): i % items / items for i, v in enumerate(self.knapsack_variables)}


class UnfixedVariables(Splits):
    """The fractional variables, then the other integer variables that still have a choice."""

    default_score = "most_fractional"

    def candidates(self) -> list[Split]:
        """The fractional variables, and then the other integers that are not fixed."""
        splits = self.fractional_variables()
        fractional = {split.variables[0].getIndex() for split in splits}
        unfixed, _, top = self.model.getPseudoBranchCands()
        for variable in sorted(unfixed[:top], key=Variable.getIndex):
            if variable.getIndex() not in fractional and variable.vtype() != "CONTINUOUS":
                value = round(variable.getLPSol())
                floor = value - 1 if value >= variable.getUbLocal() else value
                splits.append(Split([variable], [1], value, floor))
        return splits


class Sums(Splits):
    """Sets of integer variables whose sum is fractional."""

    default_score = "largest_set"
    adds_constraints = True

    def candidates(self) -> list[Split]:
        """The largest sets of variables whose sum is fractional."""
        sums = ((members, sum(map(Variable.getLPSol, members))) for members in self._sets)
        fractional = (pair for pair in sums if is_fractional(pair[1], 1e-4))
        return [
            _around(members, [1] * len(members), value)
            for members, value in islice(fractional, MAX_SUMS)
        ]

    @cached_property
    def _sets(self) -> list[list[Variable]]:
        sets = self._row_sets() if self.layout is None else self._knapsack_sets(self.layout)
        return sorted(sets, key=len, reverse=True)

    def _knapsack_sets(self, layout: Layout) -> list[list[Variable]]:
        """Each knapsack's items, and each prefix of them that ends where the weight changes."""
        weights, variables = layout.knapsacks.weights, self.knapsack_variables
        items = len(weights)
        ends = [end for end in range(1, items) if weights[end] != weights[end - 1]] + [items]
        starts = range(0, len(variables), items)
        return [variables[start : start + end] for start in starts for end in ends]

    def _row_sets(self) -> list[list[Variable]]:
        """The sets to sum: all integer variables, and those of each global constraint's LP row."""
        lp = LP(self.model)
        own = (SCIP_ROWORIGINTYPE.CONS,)
        supports = [range(len(lp.columns))] + [
            lp.entries(position)[0]
            for position, row in enumerate(lp.rows)
            if row.getOrigintype() in own and not row.isLocal()
        ]
        sets = dict.fromkeys(
            tuple(sorted(column for column in support if column >= 0 and lp.integer[column]))
            for support in supports
        )
        return [[lp.variables[column] for column in set_] for set_ in sets if len(set_) > 1]


class Disjunctions(Splits):
    """The disjunction behind each Gomory mixed-integer cut of the tableau."""

    default_score = "product"
    adds_constraints = True

    def candidates(self) -> list[Split]:
        """The disjunctions behind the Gomory cuts of the most fractional tableau rows."""
        lp = LP(self.model)
        sign = np.where(lp.at_upper, -1.0, 1.0)
        splits: dict[bytes, Split] = {}
        for row, column in lp.fractional_basics():
            entries = np.array(self.model.getLPBInvARow(row)) * sign
            floors = np.floor(entries + 1e-9)
            rounded = floors + (entries - floors > lp.values[column] % 1 + 1e-9)
            # Any whole numbers on integer variables are valid, so rounding errors do no harm.
            coefficients = (rounded * sign * lp.integer).round() + 0.0
            value = float(coefficients @ lp.values)
            if np.abs(coefficients).max() <= self.max_coefficient and is_fractional(value, AWAY):
                support = coefficients.nonzero()[0]
                variables = [lp.variables[member] for member in support]
                split = _around(variables, coefficients[support].tolist(), value)
                splits.setdefault(coefficients.tobytes(), split)
        return list(splits.values())


SPLITS: dict[str, type[Splits]] = {
    "variables": Splits,
    "unfixed_variables": UnfixedVariables,
    "sums": Sums,
    "disjunctions": Disjunctions,
}
