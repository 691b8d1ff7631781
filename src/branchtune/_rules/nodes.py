"""The node selectors: one by scores, and one by a user's function of two nodes."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

from pyscipopt import Model, Nodesel
from pyscipopt.scip import Node

from branchtune._common.errors import BranchtuneError
from branchtune._rules.scorer import Score, Scorer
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
        """The units of the node scores, from the root's bound and the incumbent."""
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
    """Selects the best-scoring open node. Ties go to the shallowest, and then the oldest.

    SCIP's own heap finds that node, through `nodecomp`. Only while other weights ride along does
    a `Frontier` mirror the open nodes, to drop the weights that would take another one.
    """

    def __init__(self, chooser: Chooser, scorer: Scorer, dive: bool) -> None:
        self._chooser, self._scorer, self._dive = chooser, scorer, dive
        self._weights = chooser.vector["nodes"]
        self._names = chooser.names["nodes"]

    def nodeinitsol(self) -> None:
        """Sets up the scores, as a solve or a restart begins."""
        functions = self._scorer.own(self._chooser, "nodes")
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
        """Scores the new children, and selects the next node to solve."""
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
            self._scorer.dives += 1
            return {"selnode": up}
        best = model.getBestNode()
        if self._shared and best is not None and best.getDepth() > 0:
            self._drop_other_picks(best)
        if model.getNNodesLeft() > 1 and self._scorer.decides("nodes"):
            self._show_the_choice(best)
        return {"selnode": best}

    def nodecomp(self, node1: Node, node2: Node) -> int:
        """Orders two nodes by their scores, the better one first."""
        first = self._keys.get(node1.getNumber()) or self._remember(node1, self._score(node1))
        second = self._keys.get(node2.getNumber()) or self._remember(node2, self._score(node2))
        return -1 if first < second else first > second

    def _as_score(self, name: str, function: Score | None) -> Callable[[Node, Scale], float]:
        """A built-in score or the user's, as a function of one node."""
        if function is None:
            return NODE_SCORES.get(name, lambda *_: 0)

        def users_score(node: Node, scale: Scale) -> float:
            [score] = function(self.model, [as_candidate(node, built_in_scores(node, scale))])
            return float(score)

        return users_score

    def _score(self, node: Node) -> Vector:
        """Computes a new node's scores as rounded integers, and notes them for the observer."""
        if self._scale is None:
            if node.getDepth() == 0:
                return (0,) * len(self._scores)
            self._scale = Scale.at_root(self.model, self.model.getLowerboundRoot())
        scale = self._scale
        scores = tuple([round(score(node, scale) * RESOLUTION) for score in self._scores])
        if self._is_noted:
            self._first = self._first or scores
            pairs = zip(self._first, scores, strict=True)
            self._scorer.note(dict(zip(self._names, pairs, strict=True)))
        if self._scorer.observer.follows_nodes:
            shown = {name: s / RESOLUTION for name, s in zip(self._names, scores, strict=True)}
            self._shown[node.getNumber()] = shown | built_in_scores(node, scale)
        return scores

    def _remember(self, node: Node, scores: Vector) -> tuple[int, int, int]:
        """Stores and returns the key by which `nodecomp` orders a node, smallest first."""
        number = node.getNumber()
        key = self._keys[number] = (-dot(self._weights, scores), node.getDepth(), number)
        return key

    def _show_the_choice(self, best: Node) -> None:
        show_the_choice(self.model, self._scorer, best, lambda node: self._shown[node.getNumber()])

    def _drop_other_picks(self, best: Node) -> None:
        """Stops sharing this solve with the weights that would not have selected the node
        `best`."""
        if len(self._frontier) != self.model.getNNodesLeft():
            # A new incumbent prunes nodes without a word to the selector.
            nodes = open_nodes(self.model)
            self._frontier.retain([(node.getDepth(), node.getNumber()) for node in nodes])
        if self._frontier.best() != (best.getDepth(), best.getNumber()):
            raise RuntimeError("SCIP's best open node is not the best-scoring one")
        self._shared = len(self._chooser.corners("nodes")) > 1


class NodeComparator(Nodesel):
    """Takes the open node that the user's function puts first, as a plain selector of SCIP does."""

    def __init__(self, name: str, label: str, scorer: Scorer, dive: bool) -> None:
        self._name, self._label, self._scorer, self._dive = name, label, scorer, dive

    def nodeinitsol(self) -> None:
        """Forgets the scale of the scores, as a solve or a restart begins."""
        self._scale: Scale | None = None

    def nodeselect(self) -> dict[str, Any]:
        """Selects the node that the user's function puts first, unless it dives."""
        model = self.model
        if self._dive and (up := model.getPrioChild()) is not None:
            self._scorer.dives += 1
            return {"selnode": up}
        best = model.getBestNode()
        if model.getNNodesLeft() > 1 and self._scorer.decides("nodes"):
            show_the_choice(model, self._scorer, best, self._scores)
        return {"selnode": best}

    def nodecomp(self, node1: Node, node2: Node) -> int:
        """Orders two nodes by the user's function, and ends the solve if that raises."""
        try:
            return 0 if self._scorer.has_failed else self._order(node1, node2)
        except Exception as error:  # which PySCIPOpt would take for a tie
            self._scorer.fail(self.model, error)
            return 0

    def _order(self, first: Node, second: Node) -> int:
        """Asks the user's function which of two nodes goes first."""
        pair = [as_candidate(node, self._scores(node)) for node in (first, second)]
        with self._scorer.calling(self._name) as function:
            answer = function(self.model, *pair)
        if not isinstance(answer, Real) or isinstance(answer, bool) or math.isnan(answer):
            raise BranchtuneError(
                f"{self._label} should return a negative number if the first node goes first, a "
                f"positive one if the second does, or 0, and not {answer!r:.60}"
            )
        order = int(math.copysign(1, answer)) if answer else 0
        self._scorer.count_call(self._name, order)
        self._scorer.note({self._name: [0, order]})
        return order

    def _scores(self, node: Node) -> dict[str, float]:
        if self._scale is None:
            self._scale = Scale.at_root(self.model, self.model.getLowerboundRoot())
        return built_in_scores(node, self._scale)


def built_in_scores(node: Node, scale: Scale) -> dict[str, float]:
    """Each built-in score of a node, by name."""
    return {name: score(node, scale) for name, score in NODE_SCORES.items()}


def as_candidate(node: Node, scores: Mapping[str, float]) -> OpenNode:
    """A node with its built-in scores, as the user's functions get it."""
    candidate = OpenNode(node.getDepth(), -scores["best_bound"], -scores["best_estimate"])
    candidate.node = node
    return candidate


def open_nodes(model: Model) -> list[Node]:
    """The leaves, children and siblings that wait to be solved."""
    return [node for group in model.getOpenNodes() for node in group]


def show_the_choice(
    model: Model, scorer: Scorer, best: Node, scores_of: Callable[[Node], dict[str, float]]
) -> None:
    """Shows the observer the open nodes, oldest first, and which of them was taken."""
    with scorer.clock.paused():
        nodes = sorted(open_nodes(model), key=Node.getNumber)
        by_node = [scores_of(node) for node in nodes]
        scores = {name: [each[name] for each in by_node] for name in by_node[0]}
        candidates = list(map(as_candidate, nodes, by_node))
    scorer.observer.offered(model, "nodes", candidates)
    scorer.observer.chosen(scores, [nodes.index(best)])
