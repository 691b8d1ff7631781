"""A set-up for each instance, and the features from which one can be predicted."""

import math
import time
from pathlib import Path

import pytest
from pyscipopt import Model
from runs import LEAN, knapsack_files

from branchtune import BranchtuneError, evaluate
from branchtune.scores import describe

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
TREE = ["nodes", "lp_iterations"]
FOR_SMALL = {"branching": "locks", "parameters": {"lp/pricing": "q"}}
FOR_LARGE = {"branching": "scip:pscost", "nodes": "scip:dfs", "parameters": {}}


def by_size(model):
    return FOR_SMALL if describe(model)["variables"] < 13 else FOR_LARGE


def test_each_instance_gets_the_tree_of_its_own_keys_on_top_of_the_common_ones():
    paths = [knapsack_files(name, 1, items) for name, items in (("small", 12), ("large", 14))]
    chosen = evaluate(paths, setup=by_size, parameters=LEAN)[TREE].to_numpy().tolist()
    for path, keys, tree in zip(paths, (FOR_SMALL, FOR_LARGE), chosen, strict=True):
        plain = evaluate(path, **keys | {"parameters": LEAN | keys["parameters"]})
        assert plain[TREE].to_numpy().tolist() == [tree]


def test_the_time_to_choose_counts():
    def slow(model):
        began = time.process_time()
        while time.process_time() < began + 0.2:
            pass
        return {}

    knapsack_files(count=1, items=5)
    [run] = evaluate("models", setup=slow).itertuples()
    assert run.seconds > run.rule_seconds >= 0.2
    assert evaluate("models", setup=slow, time_limit=0.1)["status"].item() == "time_limit"


def test_cuts_that_it_chooses_are_checked():
    Path("mine.py").write_text(
        "from branchtune.scores import Cut\n"
        "def none_at_all(model): return [Cut(model.getVars(), [1] * model.getNVars(False), 0)]\n"
    )
    keys = {"cuts": {"candidates": "mine.py:none_at_all"}}
    with pytest.raises(BranchtuneError, match="removes an optimal solution"):
        evaluate(knapsack_files(count=1), setup=lambda model: keys)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "returned: None in place of a dict"),
        ({"branchng": "locks"}, "did you mean 'branching'"),
        ({"branching": "loks"}, "did you mean 'locks'"),
        ({"parameters": {"reading/initialconss": False}}, "has no effect"),
    ],
)
def test_a_mistake_in_the_keys_is_named(answer, cause):
    with pytest.raises(BranchtuneError, match=cause):
        evaluate(knapsack_files(count=1, items=5), setup=lambda model: answer)


def test_the_features_of_a_model_that_is_known():
    model = Model()
    x, y = model.addVar(vtype="B", obj=2), model.addVar(vtype="B", obj=200)
    n, z = model.addVar(vtype="I", ub=9), model.addVar()
    for row in (x + y <= 1, x + n >= 1, 10 * n - z + y == 3, z * z <= 4):
        model.addCons(row)
    expected = {"variables": 4, "binary_share": 0.5, "integer_share": 0.25, "unbounded_share": 0.25}
    expected |= {"objective_density": 0.5, "objective_range": 2, "constraints": 4, "nonzeros": 7}
    expected |= {"density": 7 / 12, "linear_share": 0.75, "equality_share": 1 / 3}
    expected |= {"packing_share": 1 / 3, "covering_share": 1 / 3, "coefficient_range": 1}
    expected |= {"row_length": 7 / 3, "column_length": 7 / 4, "unit_coefficient_share": 6 / 7}
    features = describe(model)
    assert {name: features[name] for name in expected} == pytest.approx(expected)
    assert len(features) == 22
    assert all(map(math.isfinite, describe(Model()).values()))
