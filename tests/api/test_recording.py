"""Training data is what the rule saw, and recording it changes nothing."""

import math
import tracemalloc

import numpy as np
import pytest
from runs import LEAN, knapsack_files

from branchtune import BranchtuneError, evaluate, read_model
from branchtune.scores import FEATURES, features, graph

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
TREE = ["nodes", "lp_iterations", "status"]
PSCOST = {"branching": "scip:pscost", "parameters": LEAN}


def test_each_decision_is_sampled_by_itself():
    keys = {"seeds": 30, "node_limit": 3, "record": "branching", **PSCOST}
    every, some = (evaluate(knapsack_files(), record_share=s, **keys)[1] for s in (1, 0.4))
    roots = [len(rows.query("depth == 0").groupby(["instance", "seed"])) for rows in (every, some)]
    assert roots[0] >= 50
    assert abs(roots[1] - 0.4 * roots[0]) < 3 * math.sqrt(0.24 * roots[0])


def test_labels_take_neither_time_nor_each_others_columns_and_draw_new_numbers():
    def constant(value):
        def label(model, splits):
            return [value] * len(splits)

        return label

    def locks(model, splits):
        return [-8] * len(splits)

    def noise(model, splits):
        sum(range(4_000_000))  # of which a few would use up the limit
        return random.random(len(splits))

    random = np.random.default_rng(0)
    keys = {"node_limit": 14, "time_limit": 0.3, **PSCOST}
    labels = [constant(1), constant(2), locks, noise]
    runs, rows = evaluate(knapsack_files(count=1), record="branching", labels=labels, **keys)
    assert runs[TREE].equals(evaluate("models", **keys)[TREE])
    assert [set(rows[column]) for column in ("label", "label_2", "locks_2")] == [{1}, {2}, {-8}]
    assert rows["locks"].between(0, 1).all()
    assert rows["noise"].is_unique


def test_the_features_are_those_that_the_rule_saw_before_it_solved_any_lp():
    seen = []

    def look(model, splits):
        seen.append(features(model, splits))
        return [0] * len(splits)

    rule = {look: 1, "product": 1}
    with pytest.warns(UserWarning, match="tied"):
        _, rows = evaluate(
            knapsack_files(count=1), branching=rule, parameters=LEAN, record="branching"
        )
    assert rows[list(FEATURES)].to_numpy() == pytest.approx(np.vstack(seen))


def test_node_scores_keep_the_scale_on_which_the_rule_saw_them():
    seen = set()

    def deepest(model, nodes):
        seen.update((node.depth, round(-node.bound, 9)) for node in nodes)
        return [node.depth for node in nodes]

    runs, rows = evaluate(
        knapsack_files(count=1, items=18), nodes=deepest, record="nodes", **PSCOST
    )
    assert set(zip(rows["depth"], rows["best_bound"].round(9), strict=True)) <= seen
    assert rows["depth"].dtype == int
    assert rows["decision"].nunique() == runs["node_decisions"][0] > 5


@pytest.mark.parametrize("cores", [1, 2])
def test_observations_come_back_in_a_third_table_and_leave_the_tree(cores):
    def dive(model, splits):
        bound, gains = model.getLPObjVal(), []
        for split in splits:
            model.startDive()
            model.chgVarUbDive(split.variables[0], split.floor)
            _, is_pruned = model.solveDiveLP()
            gains.append(math.inf if is_pruned else model.getLPObjVal() - bound)
            model.endDive()
        return gains

    keys = {"node_limit": 8, **PSCOST}
    runs, rows, observed = evaluate(
        knapsack_files(),
        record="branching",
        observe=lambda model, splits: (graph(model, splits), dive(model, splits)),
        labels=["gain_down", "gain_up", "max_gain"],
        cores=cores,
        **keys,
    )
    assert runs[TREE].equals(evaluate("models", **keys)[TREE])
    decisions = rows.groupby(["instance", "seed", "decision"])
    assert len(observed) == len(decisions) > 8
    for (_, candidates), (state, gains) in zip(decisions, observed["observation"], strict=True):
        assert len(state.candidates) == len(candidates)
        assert list(candidates["gain_down"]) == pytest.approx(gains, abs=1e-6)
        assert (candidates["gain_up"] >= 0).all()


def test_recording_takes_at_most_three_times_the_memory_of_its_table():
    auctions = {"family": "auction", "items": 60, "bids": 200}
    keys = {"samples": 1, "node_limit": 300, "branching": "most_fractional", "parameters": LEAN}
    evaluate(auctions, **keys | {"node_limit": 2}, record="branching")  # which loads what is lazy
    tracemalloc.start()
    _, rows = evaluate(auctions, **keys, record="branching")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(rows) > 3000
    assert peak < 3 * rows.memory_usage(deep=True).sum()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"observe": len}, "record: should be one of"),
        ({"record": "branching", "record_share": 0}, "record_share"),
        ({"record": "branching", "labels": ["prodcut"]}, "did you mean 'product'"),
        ({"record": "cuts", "cuts": "none"}, "no choice of cuts"),
    ],
)
def test_a_mistake_names_its_cause(keys, cause):
    with pytest.raises(BranchtuneError, match=cause):
        evaluate(knapsack_files(), **keys)


def test_raw_gains_are_in_the_models_own_objective():
    def gains(factor):
        model = read_model(f"{knapsack_files(count=1)}/m0.lp")
        model.setObjective(factor * model.getObjective(), "maximize")
        keys = {"record": "branching", "labels": ["gain_down"], "node_limit": 1}
        _, rows = evaluate(model, branching="locks", parameters=LEAN, **keys)
        return list(rows["gain_down"])

    assert gains(10) == pytest.approx([10 * gain for gain in gains(1)])
    assert 0 < min(gains(1)) < np.inf


def test_a_score_may_be_a_column_as_networks_return_it():
    def column(model, splits):
        return np.array([[abs(split.variables[0].getObj()) / 100] for split in splits])

    models = knapsack_files(count=1)
    runs = (evaluate(models, branching=rule, parameters=LEAN) for rule in (column, "objective"))
    assert len({run["nodes"].item() for run in runs}) == 1
