import os
import signal

import pytest
from programs import drawn, experiment, knapsacks, lp, packing_lp, solve

from branchtune._rules import solve as tree
from branchtune._rules.branching import Brancher
from branchtune._rules.cuts import BestCuts
from branchtune._rules.nodes import NodeSelector
from branchtune._rules.separators import ExtendedCovers

CALLBACKS = [
    (ExtendedCovers, "candidates"),
    (BestCuts, "cutselselect"),
    (Brancher, "branchexeclp"),
    (NodeSelector, "nodeselect"),
    (NodeSelector, "nodecomp"),
]


@pytest.mark.parametrize(("plugin", "method"), CALLBACKS)
@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_a_failing_callback_fails_the_solve(monkeypatch, request, plugin, method, failure):
    # Tests that a script starts in the background inherit an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    def fail(*_):
        monkeypatch.undo()
        return os.kill(os.getpid(), signal.SIGINT) if failure is KeyboardInterrupt else 1 / 0

    monkeypatch.setattr(plugin, method, fail)
    of = experiment(knapsacks(35, 3), branching={"score": "most_fractional"}, node_limit=200)
    with pytest.raises(failure):
        solve(of, drawn(of, 0))


def test_limits_are_named_in_the_status():
    of = experiment(knapsacks(35, 3), node_limit=25)
    outcome = solve(of, drawn(of, 4))
    assert (outcome.nodes, outcome.status) == (25, "node_limit")
    of = experiment(knapsacks(35, 3), node_limit=10**9, time_limit=0.05)
    assert solve(of, drawn(of, 4)).status == "time_limit"


@pytest.mark.parametrize("preset", ["default", "bare"])
@pytest.mark.parametrize(
    ("rows", "status"),
    [
        ("a: x - y <= 3", "unbounded"),
        ("a: x - y <= 3\n b: 2 z + 2 w = 1", "infeasible"),
        ("a: z + w >= 2\n b: z + w <= 1", "infeasible"),
    ],
)
def test_unbounded_and_infeasible_are_told_apart(preset, rows, status):
    text = f"Maximize\n x + y + 0 z + 0 w\nSubject To\n {rows}\nGeneral\n x z w\nEnd\n"
    outcome = solve(experiment(scip={"preset": preset}), lp(text))
    assert (outcome.status, outcome.objective) == (status, None)


def test_seeds_change_the_tree_and_not_the_optimum():
    outcomes = [solve(experiment(), lp(packing_lp(0)), seed=seed) for seed in (0, 1, 2, 1)]
    assert outcomes[1] == outcomes[3]
    assert len({outcome.lp_iterations for outcome in outcomes}) > 1
    assert len({round(outcome.objective) for outcome in outcomes}) == 1


def test_scips_strong_branching_counts_among_the_iterations(monkeypatch):
    counted, optimize = [], tree.optimize

    def spy(model, **_):
        optimize(model)
        counted.extend([model.getNLPIterations(), model.getNStrongbranchLPIterations()])

    monkeypatch.setattr(tree, "optimize", spy)
    strong = {"preset": "bare", "parameters": {"branching/fullstrong/priority": 10**6}}
    outcome = solve(experiment(scip=strong, cuts={"candidates": "none"}), lp(packing_lp(0)))
    assert min(counted) > 0
    assert outcome.lp_iterations == sum(counted)
