"""Training data: a row for each candidate of some decisions, which leaves the tree as it is."""

import random
import time
from collections.abc import Callable, Sequence
from typing import Any

from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Model

from branchtune._common.processes import run_in_child
from branchtune._rules.branching import OnLPsOnly, split_scores
from branchtune._rules.cuts import CUT_SCORES
from branchtune._rules.nodes import NODE_SCORES, Scale
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import DECISIONS, Setup
from branchtune._rules.splits import Splits
from branchtune._scip.parameters import TOP_PRIORITY
from branchtune._sharing import Chooser, Setting
from branchtune.scores import FEATURES


class Recorder(Chooser):
    """Decides as any chooser does, and keeps the `rows` of one kind of decision, if it has one."""

    def __init__(
        self,
        setting: Setting,
        keeper: Scorekeeper,
        kind: str | None,
        labels: list[str],
        share: float,
    ) -> None:
        super().__init__(setting)
        self.rows: list[dict[str, Any]] = []
        self.seconds, self._decisions, self._draw = 0.0, 0, random.Random(0).random
        self._keeper, self._kind, self._labels, self._share = keeper, kind, labels, share
        self._pending: tuple[int, list[str], dict[str, Any]] | None = None

    @staticmethod
    def check(setup: Setup, kind: str | None, labels: list[str], share: float) -> None:
        if kind not in (None, *DECISIONS) or not 0 < share <= 1 or (labels and not kind):
            raise ValueError("record one of cuts, branching and nodes, with a share from 0 to 1")
        if {"cuts": setup.cuts.is_left_to_scip, "nodes": "scip" in setup.nodes.score}.get(
            str(kind)
        ):
            raise ValueError(f"SCIP shows no choice of {kind}; give `{kind}` a function to record")
        if labels and kind == "nodes":
            raise ValueError("a choice of nodes takes no labels")
        DECISIONS[kind or "cuts"].check_scores(labels)

    def watch(self, model: Model) -> None:
        """Looks on at branching, whichever rule then does it."""
        if self._kind == "branching":
            onlooker: Any = OnLPsOnly()
            onlooker.branchexeclp = lambda _: self._before_branching(model)
            model.includeBranchrule(onlooker, "recorder", "looks on", TOP_PRIORITY, -1, 1.0)
            model.attachEventHandlerCallback(self._branched, [SCIP_EVENTTYPE.NODEBRANCHED])

    def _before_branching(self, model: Model) -> dict[str, Any]:
        kind, self._pending = Splits(model, None, 1), None
        if len(splits := kind.fractional_variables()) > 1 and self._draw() < self._share:
            names = [*FEATURES, "most_fractional", "pseudo_cost", *self._labels]
            scores = self._apart(lambda own: split_scores(kind, splits, names, own))
            self._pending = model.getNTotalNodes(), [s.variables[0].name for s in splits], scores
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def _branched(self, model: Model, event: Any) -> None:
        if self._pending and self._pending[0] == model.getNTotalNodes():
            _, names, scores = self._pending
            variables, *_ = model.getChildren()[0].getParentBranchings() or [[]]
            chosen = {variable.name for variable in variables}
            self._add(model, names, scores, [name in chosen for name in names])

    def note(self, decision: str, *details: Any) -> None:
        if decision != self._kind or decision == "branching" or self._draw() >= self._share:
            return
        model, candidates, *more = details
        if decision == "cuts":
            names = [*CUT_SCORES, *self._labels]
            scores = self._apart(
                lambda own: {n: (CUT_SCORES | own)[n](model, candidates) for n in names}
            )
            chosen = [position in more[-1] for position in range(len(candidates))]
            self._add(model, [row.name for row in candidates], scores, chosen)
        elif len(nodes := [node for group in model.getOpenNodes() for node in group]) > 1:
            scale, best = Scale.at_root(model, model.getLowerboundRoot()), model.getBestNode()
            scores = {name: [score(n, scale) for n in nodes] for name, score in NODE_SCORES.items()}
            self._add(
                model, [str(n.getNumber()) for n in nodes], scores, [n == best for n in nodes]
            )

    def _apart(self, score: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        """Computes labels in a copy of the process, as strong branching would move the solver."""
        began, own = time.process_time(), self._keeper.functions(self._labels)
        scores = run_in_child(lambda tell: tell(score(own))).news[0] if self._labels else score(own)
        self.seconds += time.process_time() - began
        return {name.rpartition(":")[2]: values for name, values in scores.items()}

    def _add(
        self, model: Model, names: Sequence[str], scores: dict[str, Any], chosen: list[bool]
    ) -> None:
        where = {
            "decision": self._decisions,
            "node": model.getNTotalNodes(),
            "depth": model.getDepth(),
        }
        self._decisions += 1
        for name, is_chosen, *values in zip(names, chosen, *scores.values(), strict=True):
            own = dict(zip(scores, map(float, values), strict=True))
            self.rows.append(
                {**where, "candidate": name.removeprefix("t_"), "chosen": is_chosen, **own}
            )
