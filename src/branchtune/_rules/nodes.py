"""The node selector."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pyscipopt import Model, Nodesel
from pyscipopt.scip import Node

from branchtune._rules.scorekeeper import Score, Scorekeeper
from branchtune._sharing import Chooser, Frontier
from branchtune._sharing.chooser import RESOLUTION, Vector, dot
from branchtune.scores import OpenNode


class Scale(NamedTuple):
    """Puts objective values and depths on one scale, on which most nodes lie within 0 and 1."""

    bound: float
    gap: float
    levels: int

    @classmethod
    def at_root(cls, model: Model, bound: float) -> "Scale":
        bound = 0 if model.isInfinity(abs(bound)) else bound
        gap = model.getUpperbound() - bound
        if model.getNSols() == 0 or gap < 1e-6:
            gap = max(abs(bound), 1) / 10
        return cls(bound, gap, max(model.getNBinVars() + model.getNIntVars(), 1))


# SCIP minimises internally, so a smaller bound is a better one.
NODE_SCORES: dict[str, Callable[[Node, Scale], float]] = {
    "best_bound": lambda node, scale: (scale.bound - node.getLowerbound()) / scale.gap,
    "best_estimate": lambda node, scale: (scale.bound - node.getEstimate()) / scale.gap,
    "depth": lambda node, scale: node.getDepth() / scale.levels,
}


class NodeSelector(Nodesel):
    """The best-scoring open node, then the shallowest, then the oldest.

    SCIP's own heap finds that node, through `nodecomp`. Only while other weights ride along does
    a `Frontier` mirror the open nodes, to drop the weights that would take another one.
    """

    def __init__(self, chooser: Chooser, keeper: Scorekeeper, dive: bool) -> None:
        self._chooser, self._keeper, self._dive = chooser, keeper, dive
        self._weights = chooser.vector["nodes"]

    def nodeinitsol(self) -> None:
        own, names = self._keeper.own(self._chooser, "nodes"), self._chooser.names["nodes"]
        self._scores = [self._as_score(name, own.get(name)) for name in names]
        self._first: Vector | None = None
        self._is_noted = len(names) > 1 or bool(own)
        self._scale: Scale | None = None
        self._keys: dict[int, tuple[int, int, int]] = {}
        self._frontier = Frontier(self._chooser, "nodes")
        self._shared = len(self._chooser.corners("nodes")) > 1

    def nodeselect(self) -> dict[str, Any]:
        model = self.model
        up = model.getPrioChild() if self._dive else None
        for child in model.getChildren():
            if child != up:
                # This score is final, so that a node's place in SCIP's heap never goes stale.
                scores = self._score(child)
                key = self._remember(child, scores)
                if self._shared:
                    self._frontier.add(key[1:], scores)
        if self._shared and (focus := model.getCurrentNode()) is not None:
            self._frontier.discard((focus.getDepth(), focus.getNumber()))
        if up is not None:
            return {"selnode": up}
        best = model.getBestNode()
        if self._shared and best is not None and best.getDepth() > 0:
            self._drop_other_picks(best)
        self._chooser.note("nodes", model, self._keys)
        return {"selnode": best}

    def nodecomp(self, node1: Node, node2: Node) -> int:
        first = self._keys.get(node1.getNumber()) or self._remember(node1, self._score(node1))
        second = self._keys.get(node2.getNumber()) or self._remember(node2, self._score(node2))
        return -1 if first < second else first > second

    def _as_score(self, name: str, own: Score | None) -> Callable[[Node, Scale], float]:
        if own is None:
            return NODE_SCORES.get(name, lambda *_: 0)

        def score(node: Node, scale: Scale) -> float:
            bound, estimate = (
                NODE_SCORES[key](node, scale) for key in ("best_bound", "best_estimate")
            )
            return float(own(self.model, [OpenNode(node.getDepth(), -bound, -estimate)])[0])

        return score

    def _score(self, node: Node) -> Vector:
        if self._scale is None:
            if node.getDepth() == 0:
                return (0,) * len(self._scores)
            self._scale = Scale.at_root(self.model, self.model.getLowerboundRoot())
        scores = tuple([round(score(node, self._scale) * RESOLUTION) for score in self._scores])
        if self._is_noted:
            self._first = self._first or scores
            pairs = zip(self._first, scores, strict=True)
            self._keeper.note(dict(zip(self._chooser.names["nodes"], pairs, strict=True)))
        return scores

    def _remember(self, node: Node, scores: Vector) -> tuple[int, int, int]:
        number = node.getNumber()
        key = self._keys[number] = (-dot(self._weights, scores), node.getDepth(), number)
        return key

    def _drop_other_picks(self, best: Node) -> None:
        if len(self._frontier) != self.model.getNNodesLeft():
            # A new incumbent prunes nodes without a word to the selector.
            nodes = [node for group in self.model.getOpenNodes() for node in group]
            self._frontier.retain([(node.getDepth(), node.getNumber()) for node in nodes])
        if self._frontier.best() != (best.getDepth(), best.getNumber()):
            raise RuntimeError("SCIP's best open node is not the best-scoring one")
        self._shared = len(self._chooser.corners("nodes")) > 1
