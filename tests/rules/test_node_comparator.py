"""A function of two open nodes, the nodes' paths, and the oracle's label."""

from pathlib import Path

import pytest
from programs import packing_lp
from pyscipopt import Nodesel
from runs import LEAN

from branchtune import BranchtuneError, evaluate, read_model

pytestmark = pytest.mark.usefixtures("in_its_own_folder")


@pytest.fixture(autouse=True)
def model_file(in_its_own_folder):
    Path("m.lp").write_text(packing_lp(0, 18, 4))


def by_bound(model, first, second):
    return first.bound - second.bound


class PlainBestFirst(Nodesel):
    def nodeselect(self):
        return {"selnode": self.model.getBestNode()}

    def nodecomp(self, first, second):
        ours, theirs = first.getLowerbound(), second.getLowerbound()
        return (ours > theirs) - (ours < theirs)


@pytest.mark.parametrize("parameters", [LEAN, {}], ids=["lean", "as shipped"])
def test_a_comparator_by_the_bound_builds_the_tree_of_a_plain_selector(parameters):
    model = read_model("m.lp")
    model.hideOutput()
    model.setParams(parameters)
    model.includeNodesel(PlainBestFirst(), "plain", "", 10**7, 10**7)
    model.optimize()
    iterations = model.getNLPIterations() + model.getNStrongbranchLPIterations()
    [run] = evaluate("m.lp", nodes={"compare": by_bound}, parameters=parameters).itertuples()
    assert (run.nodes, run.lp_iterations) == (model.getNTotalNodes(), iterations)
    assert run.node_decisions > 5


def test_it_dives_only_if_asked_and_the_run_then_says_so():
    plain = evaluate("m.lp", nodes={"compare": by_bound}, parameters=LEAN)
    with pytest.warns(UserWarning, match=r"Diving chose \d+ nodes, and the node rule only"):
        diving = evaluate("m.lp", nodes={"compare": by_bound, "dive": True}, parameters=LEAN)
    assert diving["node_decisions"].item() < plain["node_decisions"].item()


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ({"compare": lambda model, a, b: a.bound < b.bound}, "should return a negative number"),
        ({"compare": lambda model, a, b: float("nan")}, "should return a negative number"),
        ({"compare": by_bound, "score": "depth"}, "but not both"),
        ({"compare": "depth"}, "should be like mine.py:better"),
    ],
)
def test_a_mistake_is_named(nodes, cause):
    with pytest.raises(BranchtuneError, match=cause):
        evaluate("m.lp", nodes=nodes, parameters=LEAN)


def test_an_error_in_the_comparator_is_no_silent_tie():
    with pytest.raises(ZeroDivisionError):
        evaluate("m.lp", nodes={"compare": lambda *_: 1 / 0}, parameters=LEAN)


@pytest.mark.parametrize("rule", [{"compare": by_bound}, {"score": "best_bound", "dive": False}])
def test_the_label_marks_the_nodes_whose_path_the_optimum_obeys(rule):
    model = read_model("m.lp")
    model.hideOutput()
    model.optimize()
    optimum = {f"t_{variable.name}": round(model.getVal(variable)) for variable in model.getVars()}

    def paths(model, nodes):
        assert [len(node.path) for node in nodes] == [node.node.getDepth() for node in nodes]
        return [[(step.variable.name, step.is_up) for step in node.path] for node in nodes]

    keys = {"nodes": rule, "preset": "bare", "cuts": "none", "branching": "most_fractional"}
    recording = {"record": "nodes", "labels": ["holds_optimum"], "node_limit": 25}
    runs, rows, seen = evaluate("m.lp", **keys, **recording, observe=paths)
    every_path = [path for decision in seen["observation"] for path in decision]
    expected = [all(optimum[name] == is_up for name, is_up in path) for path in every_path]
    assert list(rows["holds_optimum"]) == expected
    assert set(rows.groupby("decision")["holds_optimum"].sum()) == {1}
    plain = evaluate("m.lp", **keys, node_limit=25)
    assert runs["lp_iterations"].item() == plain["lp_iterations"].item()


def test_an_observation_that_cannot_be_pickled_gets_one_sentence(capfd):
    keys = {"nodes": {"compare": by_bound}, "parameters": LEAN, "record": "nodes"}
    with pytest.raises(BranchtuneError, match="observe should return something that can be"):
        evaluate("m.lp", **keys, observe=lambda model, nodes: nodes[0].node)
    assert not capfd.readouterr().err
