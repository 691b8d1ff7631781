"""The callback that adds the best-scoring violated extended covers, once at each node."""

import numpy as np
from cplex import SparsePair
from cplex.callbacks import UserCutCallback
from numpy.typing import NDArray

from branchtune._models import Knapsacks
from branchtune._rules.cuts import MIN_VIOLATION
from branchtune._rules.scorer import Scorer
from branchtune._rules.setup import Setup
from branchtune._sharing import Chooser

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

SMALLEST_STEP = 1e-9
"""Directed cutoff divides by the step towards the incumbent along a cut, or by this if larger."""


class Covers:
    """A problem's extended covers, and which of them an LP solution can still violate.

    Cover `c` says that `knapsack[c]` holds at most `most[c]` of the first `length[c]` items.
    `columns` has CPLEX's column for each of the problem's variables.
    """

    def __init__(self, problem: Knapsacks, columns: Indices) -> None:
        self.columns = columns.reshape(len(problem.capacities), -1)
        table = np.array(problem.extended_covers(), int).reshape(-1, 3)
        self.knapsack, self.length, self.most = table.T
        self.norm = np.sqrt(self.length)
        # Where the lightest items of a cover fill the knapsack exactly, its row implies the cover.
        totals = np.cumsum([0, *problem.weights])
        lightest = totals[self.length] - totals[self.length - self.most]
        self._is_open = lightest < np.take(problem.capacities, self.knapsack)
        self.watched: dict[int, tuple[list[int], float]] = {}
        """For each knapsack with an open cover: columns, and a limit that their sum exceeds
        wherever such a cover is violated."""
        for knapsack in range(len(problem.capacities)):
            self._watch(knapsack)

    def activity(self, point: Floats) -> Floats:
        """Each cover's left-hand side, at a point that is in the order of CPLEX's columns."""
        packed = point[self.columns].cumsum(axis=1)
        return np.asarray(packed[self.knapsack, self.length - 1])

    def members(self, cover: int) -> list[int]:
        """The columns of the variables in one extended cover."""
        return list(self.columns[self.knapsack[cover], : self.length[cover]].tolist())

    def may_be_violated(self, values: list[float]) -> bool:
        """Whether an LP solution may violate a cover, by a test that is much cheaper than
        `activity`."""
        value = values.__getitem__
        return any(sum(map(value, columns)) > limit for columns, limit in self.watched.values())

    def close(self, cover: int) -> None:
        """Stops checking a cover that has entered the LP for good, and the covers that it
        implies."""
        further_items = np.maximum(self.length - self.length[cover], 0)
        is_implied = self.most >= self.most[cover] + further_items
        knapsack = int(self.knapsack[cover])
        self._is_open[is_implied & (self.knapsack == knapsack)] = False
        self._watch(knapsack)

    def _watch(self, knapsack: int) -> None:
        """Notes what an LP solution has to exceed to violate a knapsack's open covers."""
        is_open = self._is_open & (self.knapsack == knapsack)
        if not is_open.any():
            self.watched.pop(knapsack, None)
            return
        longest = self.columns[knapsack, : self.length[is_open].max()].tolist()
        limit = int(self.most[is_open].min()) + MIN_VIOLATION / 2  # with room for rounding
        self.watched[knapsack] = (longest, limit)


class BestCovers(UserCutCallback):  # type: ignore[misc]
    """CPLEX's cut callback that adds the best-scoring violated extended covers, once a node.

    CPLEX makes the instance, so `prepare` stands in for a constructor.
    """

    def prepare(
        self,
        covers: Covers,
        objective: Floats,
        tie_order: Indices,
        setup: Setup,
        chooser: Chooser,
        scorer: Scorer,
    ) -> None:
        """Initialises the callback for one solve.

        `tie_order` lists the covers, and of those with equal scores the earlier wins.
        """
        self._covers = covers
        self._chooser = chooser
        self._per_node = setup.cuts.per_node
        self._cutoff_formula = setup.cutoff_formula
        self._scorer = scorer
        self._tie_order = tie_order[::-1] if setup.cut_ties == "last" else tie_order
        cosine = covers.activity(objective) / covers.norm / np.linalg.norm(objective)
        is_angle = setup.parallelism_formula == "angle"
        self._parallelism = np.arccos(cosine.clip(max=1)) if is_angle else cosine
        self._decided_node = -1
        self._calls = 0
        self.decisions = 0
        self.cuts = 0

    def __call__(self) -> None:
        self._calls += 1
        if self._calls % 1000 == 0 and self._scorer.on_nodes:
            self._scorer.on_nodes(self.get_num_nodes())
        # In a large tree the covers are soon all in the LP, and nearly every call ends here.
        if not self._covers.watched:
            return
        values = self.get_values()
        if not self._covers.may_be_violated(values):
            return
        node = self.get_node_ID()
        if node == self._decided_node:
            return
        point = np.array(values)
        violation = self._covers.activity(point) - self._covers.most
        violated = self._tie_order[violation[self._tie_order] > MIN_VIOLATION]
        if violated.size:
            self._decided_node = node
            self._add_best(violated, point, violation)

    def _add_best(self, violated: Indices, point: Floats, violation: Floats) -> None:
        """Scores the violated covers, and adds the best ones to the LP."""
        scores = {
            name: self._score(name, point, violation)[violated].tolist()
            for name in self._chooser.needed("cuts")
        }
        self._scorer.note(scores)
        self.decisions += 1
        for cover in violated[self._chooser.choose("cuts", scores, self._per_node)]:
            members = self._covers.members(cover)
            self.add(SparsePair(members, [1.0] * len(members)), "L", int(self._covers.most[cover]))
            self._covers.close(cover)
            self.cuts += 1

    def _score(self, name: str, point: Floats, violation: Floats) -> Floats:
        """One of the paper's three scores, for every cover."""
        if name == "parallelism":
            return np.asarray(self._parallelism)
        if name == "efficacy" or not self.has_incumbent():
            return np.asarray(violation / self._covers.norm)
        self._scorer.seen.add("incumbent")
        direction = np.array(self.get_incumbent_values()) - point
        step = np.maximum(np.abs(self._covers.activity(direction)), SMALLEST_STEP)
        factor = step if self._cutoff_formula == "product" else 1 / step
        return np.asarray(violation * np.linalg.norm(direction) * factor)
