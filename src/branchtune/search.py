"""The paper's general tree search (its Algorithms 1 and 2), for any problem.

Describe a search with `Search`. `run` builds one tree; `sweep` and `pieces` build only as many as
are needed to know the tree of every setting, exactly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Generic, TypeVar

from branchtune._sharing import (
    Chooser,
    Frontier,
    Piece,
    TooManyPiecesError,
    sweep_grid,
    sweep_line,
)
from branchtune._sharing import Setting as _Exact
from branchtune._sharing.chooser import rounded

__all__ = ["Actions", "Node", "Piece", "Search", "Setting", "TooManyPiecesError", "Tree"]

State = TypeVar("State")

Setting = Mapping[str, Mapping[str, float | Fraction]]
"""The weights of each decision's scores. The decisions are `nodes` and the names of the actions.
One with a single score may be left out. A float counts as the decimal that it prints as."""


@dataclass(frozen=True)
class Node(Generic[State]):
    """A node of a tree, with the state that your own functions gave it."""

    state: State
    depth: int = 0
    parent: "Node[State] | None" = field(default=None, repr=False, compare=False)


@dataclass
class Tree(Generic[State]):
    """The tree so far, or the finished one. Equal trees were built in the same order."""

    nodes: list[Node[State]]
    """The nodes in the order of their creation."""
    visited: list[tuple[Node[State], tuple[Any, ...]]] = field(default_factory=list)
    """Each selected leaf and the actions taken there: none where it was fathomed at once."""
    reached_depth_limit: bool = False

    def __len__(self) -> int:
        return len(self.nodes)


@dataclass(frozen=True)
class Actions(Generic[State]):
    """One type of action. Ties go to the earlier candidate; without any, the action is None."""

    candidates: Callable[[Tree[State], Node[State]], Sequence[Any]]
    scores: Mapping[str, Callable[[Tree[State], Node[State], Any], float]]


@dataclass(frozen=True)
class Search(Generic[State]):
    """A tree search, defined by functions that are deterministic and scores that are finite.

    Attributes:
        root: The state of the root.
        actions: The types of action by name. One of each is taken at a node.
        children: The states below a node, given the actions taken there.
        node_scores: Read once, when a leaf is added. Ties go to the older leaf.
        fathom: Asked with no actions before a node's are chosen, and with them afterwards.
        depth_limit: The paper's Delta.
    """

    root: State
    actions: Mapping[str, Actions[State]]
    children: Callable[[Tree[State], Node[State], tuple[Any, ...]], Sequence[State]]
    node_scores: Mapping[str, Callable[[Tree[State], Node[State]], float]]
    fathom: Callable[[Tree[State], Node[State], tuple[Any, ...]], bool] = lambda *_: False
    depth_limit: int | None = None

    def run(self, setting: Setting | None = None) -> Tree[State]:
        """Builds the tree of one setting.

        Args:
            setting: The weights of each decision's scores.

        Example:
            >>> len(search.run({"step": {"long": 0.8, "short": 0.2}}))
        """
        return self._build(Chooser(self._exact(setting or {})))

    def sweep(self, settings: Sequence[Setting]) -> list[Tree[State]]:
        """Builds the tree of each setting. Settings that decide alike share one `Tree` object.

        Args:
            settings: Each is what `run` takes.

        Example:
            >>> grid = [{"step": {"long": n, "short": 10 - n}} for n in range(11)]
            >>> sizes = [len(tree) for tree in search.sweep(grid)]
        """
        trees, answers = sweep_grid(self._build, [self._exact(s) for s in settings])
        return [trees[answer] for answer in answers]

    def pieces(
        self,
        decision: str,
        scores: tuple[str, str],
        fixed: Setting | None = None,
        max_pieces: int = 1000,
    ) -> list[Piece[Tree[State]]]:
        """The trees of `mu * scores[0] + (1 - mu) * scores[1]` for every mu in [0, 1].

        Args:
            decision: `"nodes"`, or the name of a type of action.
            scores: The two of its scores to mix.
            fixed: The weights of the other decisions.
            max_pieces: The most trees to build before raising `TooManyPiecesError`.

        Returns:
            The intervals of mu on which the tree stays the same, in order.

        Example:
            >>> for piece in search.pieces("step", ("long", "short")):
            ...     print(piece.low, piece.high, len(piece.result))
        """
        if len(set(scores)) != 2:
            raise ValueError("pieces need two different scores")
        others = self._exact({**(fixed or {}), decision: dict.fromkeys(scores, 1)})
        return sweep_line(self._build, others, decision, scores, max_pieces)[0]

    def _exact(self, setting: Setting) -> _Exact:
        """A setting's weights as exact fractions, checked against the search's scores."""
        if "nodes" in self.actions:
            raise ValueError("'nodes' names node selection, so it cannot name an action")
        known = {name: list(kind.scores) for name, kind in self.actions.items()}
        known["nodes"] = list(self.node_scores)
        if others := setting.keys() - known.keys():
            raise ValueError(f"unknown decision {min(others)!r}; choose from {list(known)}")
        exact = {}
        for decision, names in known.items():
            given = setting.get(decision, dict.fromkeys(names, 1) if len(names) == 1 else {})
            weights = {name: Fraction(str(weight)) for name, weight in given.items()}
            if not any(weights.values()) or min(weights.values()) < 0 or weights.keys() - names:
                raise ValueError(f"{decision!r} needs weights, none negative, for some of {names}")
            exact[decision] = weights
        return exact

    def _build(self, chooser: Chooser) -> Tree[State]:
        """Builds the tree of the chooser's setting."""
        tree, leaves = Tree[State]([]), Frontier(chooser, "nodes")

        def add(node: Node[State]) -> None:
            tree.nodes.append(node)
            scores = [self.node_scores[name](tree, node) for name in chooser.names["nodes"]]
            leaves.add((len(tree) - 1,), rounded(scores))

        add(Node(self.root))
        while leaves:
            leaves.discard(rank := leaves.best())
            node, taken = tree.nodes[rank[0]], tuple[Any, ...]()
            expand = not self.fathom(tree, node, taken)
            if expand and node.depth == self.depth_limit:
                tree.reached_depth_limit, expand = True, False
            if expand:
                taken = tuple(self._act(chooser, name, tree, node) for name in self.actions)
                if not self.fathom(tree, node, taken):
                    for state in self.children(tree, node, taken):
                        add(Node(state, node.depth + 1, node))
            tree.visited.append((node, taken))
        return tree

    def _act(self, chooser: Chooser, name: str, tree: Tree[State], node: Node[State]) -> Any:
        """The best candidate of one type of action at a node, or None if it has none."""
        actions = self.actions[name]
        if not (candidates := list(actions.candidates(tree, node))):
            return None
        scores = {
            score: [actions.scores[score](tree, node, action) for action in candidates]
            for score in chooser.needed(name)
        }
        return candidates[chooser.choose(name, scores)[0]]
