"""Records decisions, for training data and for a replay, and leaves the tree as it is."""

import random
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Branchrule, Model

from branchtune._rules.cuts import NAME
from branchtune._rules.features import count_branchings
from branchtune._rules.optimum import Optimum
from branchtune._rules.scorer import Observer, Scorer, Scores
from branchtune._rules.splits import Splits
from branchtune._scip.parameters import TOP_PRIORITY


class Recorded(NamedTuple):
    """The record of one decision: its node, its candidates' notes and scores, and the choice."""

    decision: str
    node: int
    """The node's place in the order of solving."""
    depth: int
    notes: Any
    """What was noted of the candidates before the rule scored them."""
    scores: dict[str, NDArray[np.float64]]
    """The rule's scores, of which SCIP shows none."""
    winners: Sequence[int]


Describe = Callable[[Model, str, Sequence[Any]], Any]
"""Makes the notes on a decision's candidates, which live only until it is made."""


class Recorder(Observer):
    """Keeps a `share` of the decisions of some kinds, drawn from a named random `stream`."""

    def __init__(
        self, kinds: Collection[str], describe: Describe, share: float = 1.0, stream: str = ""
    ) -> None:
        self.recorded: list[Recorded] = []
        self.keeps_scores = True
        self.follows_nodes = "nodes" in kinds
        self._kinds, self._describe, self._share = kinds, describe, share
        self._random = random.Random(stream)

    def watch(self, model: Model, scorer: Scorer) -> None:
        """Starts to record a model's solve."""
        self._scorer = scorer

    @property
    def optimum(self) -> Optimum | None:
        """The known optimal solution of the instance that is being solved."""
        return self._scorer.optimum

    def wants(self, decision: str) -> bool:
        """Draws whether the next decision of this kind is recorded."""
        if self._scorer.has_failed:
            return False
        return decision in self._kinds and self._random.random() < self._share

    def offered(self, model: Model, decision: str, candidates: Sequence[Any]) -> None:
        """Begins the record of a decision, with what is to be noted of its candidates."""
        with self._scorer.clock.paused():
            depth, notes = max(model.getDepth(), 0), None
            try:
                notes = self._describe(model, decision, candidates)
            except Exception as error:
                self._scorer.fail(model, error)
            self._begun = Recorded(decision, model.getNTotalNodes(), depth, notes, {}, ())

    def chosen(self, scores: Scores, winners: Sequence[int]) -> None:
        """Completes the record that `offered` began, with the candidates' scores and the choice."""
        kept = scores if self.keeps_scores else {}
        arrays = {name: np.array(values, float) for name, values in kept.items()}
        self.recorded.append(self._begun._replace(scores=arrays, winners=winners))


class BranchingRecorder(Recorder):
    """Also records the branchings that one of SCIP's own rules makes."""

    def watch(self, model: Model, scorer: Scorer) -> None:
        """Starts to record a model's solve, also where SCIP's own rule branches."""
        super().watch(model, scorer)
        if f"branching/{NAME}/priority" not in model.getParams():
            count_branchings(model)
            onlooker = _Onlooker(self)
            model.includeBranchrule(onlooker, "recorder", "looks on", TOP_PRIORITY - 1, -1, 1.0)
            model.attachEventHandlerCallback(onlooker.branched, [SCIP_EVENTTYPE.NODEBRANCHED])


class _Onlooker(Branchrule):
    """Sees the candidates before SCIP's rule does, and then which of them was branched on."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._node, self._offered = 0, list[int]()

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        """Shows the candidates to the recorder, and leaves the choice to SCIP's rule."""
        self._offered = []
        splits = Splits(self.model, None, 1).fractional_variables()
        if len(splits) > 1 and self._observer.wants("branching"):
            self._observer.offered(self.model, "branching", splits)
            self._node = self.model.getNTotalNodes()
            self._offered = [split.variables[0].getIndex() for split in splits]
        return {"result": SCIP_RESULT.DIDNOTRUN}

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        """Records nothing where there is no LP solution."""
        self._offered = []  # SCIP now chooses among other candidates
        return {"result": SCIP_RESULT.DIDNOTRUN}

    branchexecext = branchexecps

    def branched(self, model: Model, event: Any) -> None:
        """Tells the recorder which candidate SCIP's rule has taken."""
        if not self._offered or self._node != model.getNTotalNodes():
            return
        variables, *_ = model.getChildren()[0].getParentBranchings() or [[]]
        taken = {variable.getIndex() for variable in variables}
        self._observer.chosen({}, [n for n, index in enumerate(self._offered) if index in taken])
        self._offered = []
