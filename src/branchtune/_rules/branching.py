"""The branching rule that takes the best-scoring split, and the one that limits the depth."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyscipopt import SCIP_LPSOLSTAT, SCIP_RESULT, Branchrule, Model, Variable, quicksum

from branchtune._common.errors import BranchtuneError
from branchtune._rules.scorekeeper import Score, Scorekeeper, tie_order
from branchtune._rules.splits import Splits
from branchtune._scip.library import branching_priority
from branchtune._sharing import Chooser
from branchtune.scores import FEATURES, Split, features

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

BOTH_WAYS = (*FEATURES, *(f"-{name}" for name in FEATURES))
PRUNED_GAIN = 2.0
"""Gains are shares of the node's largest finite gain. A child that is pruned counts as this."""


class OnLPsOnly(Branchrule):
    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}

    branchexecext = branchexecps


class Brancher(OnLPsOnly):
    def __init__(
        self, new_kind: Callable[[], Splits], chooser: Chooser, keeper: Scorekeeper
    ) -> None:
        self._new_kind, self._chooser, self._keeper = new_kind, chooser, keeper

    def branchinitsol(self) -> None:
        self._kind = self._new_kind()
        self._own = self._keeper.own(self._chooser, "branching")
        self._tie_order = tie_order(self.model)
        if self._kind.adds_constraints and any(map(branching_priority, self.model.getVars(True))):
            raise BranchtuneError(
                "sums and disjunctions cannot obey a model's branching priorities"
            )

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        kind = self._kind
        splits = kind.candidates() if allowaddcons or not kind.adds_constraints else []
        splits = splits or kind.fractional_variables()
        if not splits:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        if self._tie_order is not float:
            splits.sort(key=lambda s: self._tie_order(sum(map(Variable.getIndex, s.variables))))
        self.branch(splits[self._best(splits) if len(splits) > 1 else 0])
        return {"result": SCIP_RESULT.BRANCHED}

    def _best(self, splits: list[Split]) -> int:
        names = self._chooser.needed("branching")
        # Strong branching costs iterations and moves the LP solver, so doing it is a decision.
        if not GAIN_SCORES.keys().isdisjoint(names):
            self._chooser.uses("branching", GAIN_SCORES)
            names = self._chooser.needed("branching")
        scores = split_scores(self._kind, splits, names, self._own)
        self._keeper.note(scores)
        winners = self._chooser.choose("branching", scores)
        self._chooser.note("branching", self.model, splits, scores, winners)
        return winners[0]

    def branch(self, split: Split) -> None:
        model = self.model
        if list(split.coefficients) == [1] and split.variables[0].isActive():
            inside = split.floor < split.value < split.floor + 1
            model.branchVarVal(split.variables[0], split.value if inside else split.floor + 0.5)
            return
        total = quicksum(c * v for c, v in zip(split.coefficients, split.variables, strict=True))
        for priority, side in enumerate((total <= split.floor, total >= split.floor + 1)):
            child = model.createChild(priority, model.getLocalEstimate())
            model.addConsNode(child, side, check=False, removable=False)


def split_scores(
    kind: Splits, splits: list[Split], names: Sequence[str], own: Mapping[str, Score]
) -> dict[str, Any]:
    """Each named score of each split."""
    model, cheap = kind.model, [name for name in names if name in BOTH_WAYS]
    scores = dict(zip(cheap, features(model, splits, cheap).T, strict=True)) if cheap else {}
    gains = [] if GAIN_SCORES.keys().isdisjoint(names) else strong_branch(model, splits)
    for name in names:
        if name in GAIN_SCORES:
            scores[name] = [GAIN_SCORES[name](*pair) for pair in gains]
        elif name in SPLIT_SCORES:
            scores[name] = [SPLIT_SCORES[name](kind, split) for split in splits]
        elif name not in scores:
            scores[name] = own.get(name, pseudo_costs)(model, splits)
    return scores


def pseudo_costs(model: Model, splits: list[Split]) -> list[float]:
    """SCIP's pseudo-cost score, summed over a split's fractional variables, over the largest.

    SCIP would score an integral variable as if it moved by a whole unit both ways.
    """
    values = ([(v, v.getLPSol()) for v in split.variables] for split in splits)
    scores = [
        sum(model.getVarPseudocostScore(v, x) for v, x in own if not model.isFeasIntegral(x))
        for own in values
    ]
    largest = max(scores) or 1
    return [score / largest for score in scores]


def strong_branch(model: Model, splits: list[Split]) -> list[tuple[float, float]]:
    """How much each split raises the bound in its down and its up child."""
    bound = model.getLPObjVal()
    pairs = [_child_gains(model, split, bound) for split in splits]
    largest = max((gain for pair in pairs for gain in pair if gain is not None), default=0) or 1

    def scaled(gain: float | None) -> float:
        return PRUNED_GAIN if gain is None else gain / largest

    return [(scaled(down), scaled(up)) for down, up in pairs]


def _child_gains(model: Model, split: Split, bound: float) -> list[float | None]:
    """Solves both children's LPs in a dive, which works for any split. None stands for pruned."""
    row = model.createEmptyRowUnspec(lhs=None, rhs=None)
    for variable, coefficient in zip(split.variables, split.coefficients, strict=True):
        model.addVarToRow(row, variable, coefficient)
    gains: list[float | None] = []
    model.startDive()
    model.addRowDive(row)
    for low, high in ((-model.infinity(), split.floor), (split.floor + 1, model.infinity())):
        model.chgRowRhsDive(row, high)
        model.chgRowLhsDive(row, low)
        failed, pruned = model.solveDiveLP()
        if failed or model.getLPSolstat() != SCIP_LPSOLSTAT.OPTIMAL or pruned:
            gains.append(None if pruned and not failed else 0.0)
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
        if self.model.getDepth() < self._depth:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        self.reached = True
        return {"result": SCIP_RESULT.CUTOFF}

    branchexecps = branchexecext = branchexeclp
