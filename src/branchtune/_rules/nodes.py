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
        self._names = chooser.names["nodes"]

    def nodeinitsol(self) -> None:
        functions = self._keeper.own(self._chooser, "nodes")
        self._scores = [self._as_score(name, functions.get(name)) for name in self._names]
        self._first: Vector | None = None
        self._is_noted = len(self._names) > 1 or bool(functions)
        self._scale: Scale | None = None
        self._keys: dict[int, tuple[int, int, int]] = {}
        self._shown: dict[int, dict[str, float]] = {}
        """Each node's scores as they were when the rule saw it, for an observer."""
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
        if model.getNNodesLeft() > 1 and self._keeper.decides("nodes"):
            self._show_the_choice()
        return {"selnode": best}

    def nodecomp(self, node1: Node, node2: Node) -> int:
        first = self._keys.get(node1.getNumber()) or self._remember(node1, self._score(node1))
        second = self._keys.get(node2.getNumber()) or self._remember(node2, self._score(node2))
        return -1 if first < second else first > second

    def _as_score(self, name: str, function: Score | None) -> Callable[[Node, Scale], float]:
        if function is None:
            return NODE_SCORES.get(name, lambda *_: 0)
        return lambda node, scale: float(function(self.model, [as_candidate(node, scale)])[0])

    def _score(self, node: Node) -> Vector:
        if self._scale is None:
            if node.getDepth() == 0:
                return (0,) * len(self._scores)
            self._scale = Scale.at_root(self.model, self.model.getLowerboundRoot())
        scale = self._scale
        scores = tuple([round(score(node, scale) * RESOLUTION) for score in self._scores])
        if self._is_noted:
            self._first = self._first or scores
            pairs = zip(self._first, scores, strict=True)
            self._keeper.note(dict(zip(self._names, pairs, strict=True)))
        if self._keeper.observer.follows_nodes:
            shown = {name: s / RESOLUTION for name, s in zip(self._names, scores, strict=True)}
            shown |= {name: score(node, scale) for name, score in NODE_SCORES.items()}
            self._shown[node.getNumber()] = shown
        return scores

    def _remember(self, node: Node, scores: Vector) -> tuple[int, int, int]:
        number = node.getNumber()
        key = self._keys[number] = (-dot(self._weights, scores), node.getDepth(), number)
        return key

    def _open_nodes(self) -> list[Node]:
        return [node for group in self.model.getOpenNodes() for node in group]

    def _show_the_choice(self) -> None:
        """Shows the observer the open nodes, oldest first."""
        with self._keeper.clock.paused():
            nodes = sorted(self._open_nodes(), key=Node.getNumber)
            numbers = [node.getNumber() for node in nodes]
            shown = [self._shown[number] for number in numbers]
            scores = {name: [each[name] for each in shown] for name in shown[0]}
            candidates = [
                Waiting(
                    OpenNode(node.getDepth(), -each["best_bound"], -each["best_estimate"]),
                    node.getNumber(),
                    node.getParent().getNumber(),
                )
                for node, each in zip(nodes, shown, strict=True)
            ]
            winner = numbers.index(min(numbers, key=self._keys.__getitem__))
        self._keeper.observer.offered(self.model, "nodes", candidates)
        self._keeper.observer.chosen(scores, [winner])

    def _drop_other_picks(self, best: Node) -> None:
        if len(self._frontier) != self.model.getNNodesLeft():
            # A new incumbent prunes nodes without a word to the selector.
            nodes = self._open_nodes()
            self._frontier.retain([(node.getDepth(), node.getNumber()) for node in nodes])
        if self._frontier.best() != (best.getDepth(), best.getNumber()):
            raise RuntimeError("SCIP's best open node is not the best-scoring one")
        self._shared = len(self._chooser.corners("nodes")) > 1


class Waiting(NamedTuple):
    """An open node as an observer gets it."""

    node: OpenNode
    number: int
    parent: int


def as_candidate(node: Node, scale: Scale) -> OpenNode:
    bound = NODE_SCORES["best_bound"](node, scale)
    estimate = NODE_SCORES["best_estimate"](node, scale)
    return OpenNode(node.getDepth(), -bound, -estimate)
