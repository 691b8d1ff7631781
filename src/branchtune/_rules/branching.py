"""The branching rule that takes the best-scoring split, and the one that limits the depth."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, Branchrule, Model, Variable, quicksum

from branchtune._common.errors import BranchtuneError
from branchtune._rules.features import CHEAP_SCORES, WeightedSum, feature_table
from branchtune._rules.scorer import Score, Scorer, tie_order
from branchtune._rules.splits import Splits
from branchtune._scip.library import branching_priority
from branchtune._sharing import Chooser
from branchtune.scores import Split

SPLIT_SCORES: dict[str, Callable[[Splits, Split], float]] = {
    "most_fractional": lambda _, split: abs(split.value - round(split.value)),
    "largest_set": lambda kind, split: len(split.variables) / kind.model.getNLPCols(),
    "lightest_item": lambda kind, split: max(
        kind.lightness.get(variable.getIndex(), 0) for variable in split.variables
    ),
}
GAIN_SCORES: dict[str, Callable[[float, float], float]] = {
    "min_gain": min,
    "max_gain": max,
    "product": lambda down, up: max(down, 1e-6) * max(up, 1e-6),
}

BOTH_WAYS = (*CHEAP_SCORES, *(f"-{name}" for name in CHEAP_SCORES))
MAX_WHOLE_WEIGHT = 10**9
"""The sum of whole weights up to which a sum of billionths fits into 64 bits."""
PRUNED_GAIN = 2.0
"""Gains are shares of the node's largest finite gain. A child that is pruned counts as this."""


class Brancher(Branchrule):
    """SCIP's branching plugin that takes the split with the best weighted sum of scores."""

    def __init__(self, new_kind: Callable[[], Splits], chooser: Chooser, scorer: Scorer) -> None:
        self._new_kind, self._chooser, self._scorer = new_kind, chooser, scorer

    def branchinitsol(self) -> None:
        """Sets up the candidates and the scores, as a solve or a restart begins."""
        self._kind = self._new_kind()
        self._own = self._scorer.own(self._chooser, "branching")
        self._tie_order = tie_order(self.model)
        self._weighted_sum = self._as_weighted_sum()
        if self._kind.adds_constraints and any(map(branching_priority, self.model.getVars(True))):
            raise BranchtuneError(
                "sums and disjunctions cannot obey a model's branching priorities"
            )

    def _as_weighted_sum(self) -> WeightedSum | None:
        """A `WeightedSum` that makes this rule's choices faster, or None where it cannot be used.

        It needs fractional variables as candidates, one set of weights, only cheap scores, and a
        solve whose scores are not recorded.
        """
        chooser, scorer = self._chooser, self._scorer
        if type(self._kind) is not Splits or scorer.is_observed or scorer.is_watching:
            return None
        weights = chooser.whole_weights("branching")
        is_alone = len(chooser.corners("branching")) == 1
        return WeightedSum(self.model, weights) if is_alone and is_weighted_sum(weights) else None

    def _branch_by(self, weighted_sum: WeightedSum) -> dict[str, Any]:
        """Branches on the variable that a weighted sum of cheap scores prefers."""
        variables, values, _, _, top, _ = self.model.getLPBranchCands()
        if not top:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        best = 0
        if top > 1:
            self._scorer.decides("branching")
            best = weighted_sum.best(variables[:top], values[:top], self._tie_order)
        self.branch(Split([variables[best]], [1], values[best], math.floor(values[best])))
        return {"result": SCIP_RESULT.BRANCHED}

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        """Scores the splits of the node's LP solution, and branches on the best."""
        if self._weighted_sum:
            return self._branch_by(self._weighted_sum)
        kind = self._kind
        splits = kind.candidates() if allowaddcons or not kind.adds_constraints else []
        splits = splits or kind.fractional_variables()
        if not splits:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        if self._tie_order is not float:
            splits.sort(key=lambda s: self._tie_order(sum(map(Variable.getIndex, s.variables))))
        self.branch(splits[self._best(splits) if len(splits) > 1 else 0])
        return {"result": SCIP_RESULT.BRANCHED}

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        """Branches on the LP solution if it is fractional, although SCIP asks for pseudo branching.

        SCIP also makes this call where no variable of the highest priority is fractional.
        """
        if not has_fractional_lp(self.model):
            return {"result": SCIP_RESULT.DIDNOTRUN}
        return Brancher.branchexeclp(self, allowaddcons)  # and not the wrapper that times it

    def branchexecext(self, allowaddcons: bool) -> dict[str, Any]:
        """Leaves branching on external candidates to SCIP."""
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def _best(self, splits: list[Split]) -> int:
        """The position of the split with the best weighted sum of scores."""
        chooser, scorer = self._chooser, self._scorer
        is_observed = scorer.decides("branching")
        if is_observed:
            scorer.observer.offered(self.model, "branching", splits)
        names = chooser.needed("branching")
        # Strong branching costs iterations and moves the LP solver, so doing it is a decision.
        if not GAIN_SCORES.keys().isdisjoint(names):
            chooser.uses("branching", GAIN_SCORES)
            names = chooser.needed("branching")
        scores = split_scores(self._kind, splits, names, self._own)
        scorer.note(scores)
        winners = chooser.choose("branching", scores)
        if is_observed:
            scorer.observer.chosen(scores, winners)
        return winners[0]

    def branch(self, split: Split) -> None:
        """Makes the two children of a split."""
        model = self.model
        if list(split.coefficients) == [1] and split.variables[0].isActive():
            inside = split.floor < split.value < split.floor + 1
            model.branchVarVal(split.variables[0], split.value if inside else split.floor + 0.5)
            return
        total = quicksum(c * v for c, v in zip(split.coefficients, split.variables, strict=True))
        for priority, side in enumerate((total <= split.floor, total >= split.floor + 1)):
            child = model.createChild(priority, model.getLocalEstimate())
            model.addConsNode(child, side, check=False, removable=False)


def is_weighted_sum(weights: Mapping[str, int]) -> bool:
    """Whether integer weights are all on cheap scores, and small enough for `WeightedSum`."""
    return weights.keys() <= set(BOTH_WAYS) and sum(weights.values()) <= MAX_WHOLE_WEIGHT


def has_fractional_lp(model: Model) -> bool:
    """Whether the node's LP is solved, and has a fractional variable to branch on."""
    is_solved = model.getLPSolstat() == SCIP_LPSOLSTAT.OPTIMAL
    return bool(is_solved and model.getNLPBranchCands() > 0)


def split_scores(
    kind: Splits, splits: list[Split], names: Sequence[str], functions: Mapping[str, Score]
) -> dict[str, Any]:
    """Computes the scores in `names` for each split, with the user's own taken from `functions`."""
    model = kind.model
    scores: dict[str, Any] = {}
    if cheap := [name for name in names if name in BOTH_WAYS]:
        variables = [split.variables[0] for split in splits]
        table = feature_table(model, variables, [split.value for split in splits], cheap)
        scores.update(zip(cheap, table, strict=True))
    if with_gains := [name for name in names if name in GAIN_SCORES]:
        scores |= gain_scores(strong_branch(model, splits), with_gains)
    for name in names:
        if name in SPLIT_SCORES:
            scores[name] = [SPLIT_SCORES[name](kind, split) for split in splits]
        elif name == "pseudo_cost":
            scores[name] = pseudo_costs(model, splits)
        elif name in functions:
            scores[name] = functions[name](model, splits)
    return scores


def pseudo_costs(model: Model, splits: list[Split]) -> list[float]:
    """Each split's pseudo-cost score, divided by the largest among the splits.

    A split's score is the sum of SCIP's scores of its fractional variables.
    """

    def score(variable: Variable) -> float:
        value = variable.getLPSol()
        # SCIP would score an integral variable as if it moved by a whole unit both ways.
        return 0 if model.isFeasIntegral(value) else model.getVarPseudocostScore(variable, value)

    scores = [sum(map(score, split.variables)) for split in splits]
    largest = max(scores) or 1
    return [each / largest for each in scores]


def strong_branch(model: Model, splits: Sequence[Split]) -> list[list[float]]:
    """How much each split raises the bound in its down and its up child, infinitely if pruned."""
    bound = model.getLPObjVal()
    return [_child_gains(model, split, bound) for split in splits]


def gain_scores(gains: list[list[float]], names: Sequence[str]) -> dict[str, list[float]]:
    """The named strong branching scores of each split, from its down and up gains in the bound."""
    largest = max((gain for pair in gains for gain in pair if gain < math.inf), default=0) or 1

    def share(gain: float) -> float:
        return gain / largest if gain < math.inf else PRUNED_GAIN

    shares = [(share(down), share(up)) for down, up in gains]
    return {name: [GAIN_SCORES[name](*pair) for pair in shares] for name in names}


def _child_gains(model: Model, split: Split, bound: float) -> list[float]:
    """The gains over `bound` of a split's down and up child, from solving their LPs in a dive."""
    row = model.createEmptyRowUnspec(lhs=None, rhs=None)
    for variable, coefficient in zip(split.variables, split.coefficients, strict=True):
        model.addVarToRow(row, variable, coefficient)
    gains: list[float] = []
    model.startDive()
    model.addRowDive(row)
    for low, high in ((-model.infinity(), split.floor), (split.floor + 1, model.infinity())):
        model.chgRowRhsDive(row, high)
        model.chgRowLhsDive(row, low)
        failed, pruned = model.solveDiveLP()
        if failed or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL or pruned:
            gains.append(math.inf if pruned and not failed else 0.0)
        else:
            gain = model.getLPObjVal() - bound
            gains.append(gain if gain > 1e-9 * max(1, abs(bound)) else 0.0)
    model.endDive()
    model.releaseRow(row)
    return gains


class DepthLimit(Branchrule):
    """Fathoms a node at the depth limit instead of letting another rule branch on it."""

    def __init__(self, depth: int) -> None:
        self._depth = depth
        self.reached = False

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        """Cuts a node off if it lies at the depth limit."""
        if self.model.getDepth() < self._depth:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        self.reached = True
        return {"result": SCIP_RESULT.CUTOFF}

    branchexecps = branchexecext = branchexeclp
