"""Checks a user's cuts against an optimal solution that was found without them.

A valid cut may remove that solution. SCIP drops optimal solutions as long as one is left, in
presolving, by symmetry and by reduced costs, and a cut may build on the bounds and rows that
follow. So a cut is blamed only where the solution satisfies all that the cut could build on. Where
it does not, the solve either finds another optimum, which is checked in the same way, or proves a
bound that shows the loss at its end.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np
from pyscipopt import SCIP_LPSOLSTAT, Model, Variable
from pyscipopt.scip import Row

from branchtune._common.errors import BranchtuneError
from branchtune._rules.lp import LP, Cut, Flags, Floats, floats
from branchtune._rules.optimum import Optimum
from branchtune._rules.outcome import Outcome
from branchtune._scip.arrays import incumbent_values
from branchtune._scip.run import incumbent

FEASIBLE = 1e-6
"""The error that a solution may have in a value."""
REMOVED = 1e-4
"""The least violation that counts, as a share of the cut's largest coefficient."""
SHOWN_TERMS = 40

Point = Callable[[Iterable[Variable]], Floats]
"""Gives the values of some variables in a solution, with NaN where it has none."""


class CutCheck:
    """Checks the user's cuts in one solve against a known optimal solution.

    It only reads the model, so the tree is the same without it.
    """

    def __init__(self, model: Model, function: str, optimum: Optimum) -> None:
        self._model, self._function, self._optimum = model, function, optimum
        self._sense = 1 if model.getObjectiveSense() == "minimize" else -1
        self._suspect = ""
        """The first cut that removed an optimal solution, but may have had the right to."""

    def fault_in(self, cuts: Sequence[tuple[Cut, Row]]) -> BranchtuneError | None:
        """The error to raise, if one of a round's cuts, each with its row, is certainly invalid."""
        points: list[Point] = [self._optimum.values_of]
        best = incumbent(self._model)
        shortfall = math.inf if best is None else self._sense * (best - self._optimum.objective)
        if shortfall <= self._model.epsilon():
            points.append(self._in_incumbent)
        for point in points:
            premises = _Premises(self._model, point)
            for cut, row in cuts:
                if self._is_to_blame(cut, row, point, premises):
                    return self._error(self._described(cut, point(cut.variables)))
        return None

    def wrong_bound(self, outcome: Outcome) -> BranchtuneError:
        """The error for a solve that has proved a bound which the optimal solution beats."""
        is_infeasible = outcome.status == "infeasible"
        proved = "that there is no solution" if is_infeasible else f"a bound of {outcome.bound:.9g}"
        suspect = self._suspect or (
            "It removed one that SCIP had kept in place of the one that is known. Look for a cut "
            "that lacks local=True."
        )
        return self._error(f"{suspect}\nWith these cuts, SCIP proved {proved}.")

    def _is_to_blame(self, cut: Cut, row: Row, point: Point, premises: "_Premises") -> bool:
        """Whether a cut removes the solution `point`, which satisfies all that the cut may assume.

        The first cut that removes the solution is also kept as a suspect for `wrong_bound`.
        """
        values = point(cut.variables)
        if _excess(np.asarray(cut.coefficients), values, cut.high) <= 0:
            return False
        if cut.local and not premises.is_in_node:
            return False
        # Presolving may have replaced the cut's variables in the row.
        variables = [column.getVar() for column in row.getCols()]
        high = row.getRhs() - row.getConstant()
        is_removed = _excess(np.array(row.getVals()), point(variables), high) > 0
        self._suspect = self._suspect or self._described(cut, values)
        return is_removed and premises.satisfies_lp(with_local_rows=cut.local)

    def _in_incumbent(self, variables: Iterable[Variable]) -> Floats:
        """The values of the variables in the incumbent."""
        return incumbent_values(self._model, np.fromiter(map(Variable.ptr, variables), np.uintp))

    def _described(self, cut: Cut, values: Floats) -> str:
        """A cut in words, with its left side in the optimal solution."""
        pairs = zip(cut.coefficients, cut.variables, strict=True)
        terms = [f"{factor:+.6g} {variable.name}" for factor, variable in pairs if factor]
        if len(terms) > SHOWN_TERMS:
            terms[SHOWN_TERMS:] = [f"+ [{len(terms) - SHOWN_TERMS} more]"]
        activity, depth = np.asarray(cut.coefficients) @ values, self._model.getDepth()
        text = f"{' '.join(terms) or 0} <= {cut.high:.6g}\n"
        if not math.isnan(activity):
            text += f"Its left side is {activity:.6g} in that solution. "
        text += f"It was made at depth {depth}."
        if depth > 0 and not cut.local:
            text += " If it holds only below that node, give it local=True."
        return text

    def _error(self, evidence: str) -> BranchtuneError:
        """The error for a cut that removes the optimum, with its evidence."""
        details = f"{evidence}\nIf your cuts may do that, set `check: false` under `cuts`."
        return BranchtuneError(
            f"{self._function} returned a cut that removes an optimal solution, of value "
            f"{self._optimum.objective:.9g}, from instance {self._optimum.instance}:\n"
            f"{textwrap.indent(details, '  ')}"
        )


class _Premises:
    """Tests a solution against the bounds and LP rows from which cuts may be derived."""

    def __init__(self, model: Model, point: Point) -> None:
        self._model, self._point = model, point

    @cached_property
    def is_in_node(self) -> bool:
        """Whether the solution's known values are within the current node's local bounds."""
        variables = self._model.getVars(transformed=True)
        low, high = floats(Variable.getLbLocal, variables), floats(Variable.getUbLocal, variables)
        return not _is_outside(self._point(variables), low, high).any()

    def satisfies_lp(self, with_local_rows: bool) -> bool:
        """Whether the solution is certainly integral, and within the global bounds and LP rows."""
        if self._model.getLPSolstat() == SCIP_LPSOLSTAT.NOTSOLVED:  # the function has changed it
            return False
        lp = self._lp
        values = self._point(lp.variables)
        if np.isnan(values).any() or _is_outside(values, lp.global_low, lp.global_high).any():
            return False
        is_integer = floats(Variable.isIntegral, lp.variables).astype(bool)
        if (np.abs(values - values.round())[is_integer] > FEASIBLE).any():
            return False
        rows, columns, coefficients = lp.nonzeros
        activities = np.bincount(rows, coefficients * values[columns], len(lp.rows)).astype(float)
        is_violated = _is_outside(activities, lp.row_low, lp.row_high)
        return not (is_violated if with_local_rows else is_violated & ~lp.row_local).any()

    @cached_property
    def _lp(self) -> LP:
        return LP(self._model)


def _excess(coefficients: Floats, values: Floats, high: float) -> float:
    """By how much more than rounding errors a point violates a cut. Unknown values give NaN."""
    sizes = np.abs(coefficients)
    tolerance = REMOVED * sizes.max(initial=0) + FEASIBLE * (sizes @ np.maximum(np.abs(values), 1))
    return float(coefficients @ values - high - tolerance)


def _is_outside(values: Floats, low: Floats, high: Floats) -> Flags:
    """Whether each value violates its bounds by more than the feasibility tolerance."""
    tolerance = FEASIBLE * np.maximum(np.abs(values), 1)
    return np.asarray((values < low - tolerance) | (values > high + tolerance))
