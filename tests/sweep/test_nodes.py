import math

import pytest
from programs import drawn, experiment, lp, packing_lp, solve

from branchtune._rules.nodes import NodeSelector
from branchtune._sharing import chooser, sweep_grid
from branchtune._sharing import chooser as frontier

BARE = {
    "cuts": {"candidates": "none"},
    "branching": {"score": "most_fractional"},
    "scip": {"preset": "bare"},
}
TRUTH = {
    "best_bound": lambda node: -node.getLowerbound(),
    "best_estimate": lambda node: -node.getEstimate(),
    "depth": lambda node: node.getDepth(),
}


@pytest.mark.parametrize("dive", [False, True])
@pytest.mark.parametrize("score", TRUTH)
def test_scip_works_on_the_best_open_node(monkeypatch, score, dive):
    select, picks, focused = NodeSelector.nodeselect, [], []

    def spy(self):
        if focus := self.model.getCurrentNode():
            focused.append(focus.getNumber())
        result = select(self)
        if node := result["selnode"]:
            picks.append(node.getNumber())
            if dive and node.getDepth() and self.model.getChildren():
                assert node in self.model.getChildren()
                assert node.getParentBranchings()[1:] == ([1], [0])  # a lower bound of 1
            else:
                others = [other for group in self.model.getOpenNodes() for other in group]
                assert TRUTH[score](node) == pytest.approx(max(map(TRUTH[score], others)))
        return result

    monkeypatch.setattr(NodeSelector, "nodeselect", spy)
    outcome = solve(experiment(nodes={"score": score, "dive": dive}, **BARE), lp(packing_lp(0)))
    assert len(set(focused)) == outcome.nodes > 50
    assert set(focused) <= set(picks)


def test_the_work_for_a_node_grows_like_a_logarithm(monkeypatch):
    """Counts comparisons and weighted sums, while many nodes are open and weights ride along."""
    work = 0

    def counted(function):
        def call(*arguments):
            nonlocal work
            work += 1
            return function(*arguments)

        return call

    monkeypatch.setattr(NodeSelector, "nodecomp", counted(NodeSelector.nodecomp))
    for module in (chooser, frontier):
        monkeypatch.setattr(module, "dot", counted(chooser.dot))
    for limit in (500, 4000):
        work = 0
        of = experiment(
            {"family": "jeroslow", "variables": 41},
            node_limit=limit,
            nodes={"dive": False},
            sweeps=[{"name": "s", "nodes": ["best_bound", "best_estimate"], "step": 0.5}],
        )
        settings = [setting for _, setting in of.grid]
        outcomes, _ = sweep_grid(lambda c, of=of: solve(of, drawn(of, 0), c), settings)
        assert work / sum(outcome.nodes for outcome in outcomes) < 6 * math.log2(limit)
