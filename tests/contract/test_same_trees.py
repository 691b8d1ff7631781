"""One set-up builds one tree, whichever way it is solved and however it is spelt."""

import runpy
from pathlib import Path

import pytest
from every_rule import MINE
from programs import packing_lp
from pyscipopt import Model
from runs import LEAN, compared, knapsack_files
from studies import solved

from branchtune import attach, compare, evaluate, read_model, replay
from branchtune._experiment.plugin import as_plugin
from branchtune._learn.config import setup_of
from branchtune._models.file_watch import file_hash
from branchtune._rules.outcome import MEASURES
from branchtune._rules.spelling import parse_setup

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
MODELS = {"family": "files", "path": "models"}
OUTRANKING = LEAN | {
    "branching/mostinf/priority": 2**29 - 1,
    "nodeselection/bfs/stdpriority": 2**30 - 1,
}
FEW_CUTS = {"separating/maxroundsroot": 2, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
LEARNABLE = [
    {"branching": {"locks": 1, "objective": -0.5, "branchings": 0.7}},
    {"branching": {f"{MINE}:most_fractional": 1, "pseudo_cost": 2}, "parameters": OUTRANKING},
    {
        "cuts": {"parallelism": 1, "efficacy": 0.2},
        "nodes": {"score": {"depth": 0.3, "best_estimate": 1}, "dive": False},
        "parameters": FEW_CUTS | {"cutselection/ensemble/priority": 10**7},
    },
]
"""The set-ups that `learn` can find, and so has to export."""
SETUPS = [
    *LEARNABLE,
    {"nodes": "best_bound"},
    {"branching": "guessed"},
    {"branching": "scip:pscost", "nodes": "scip:dfs", "parameters": OUTRANKING},
    {"branching": "full_strong"},
    {"cuts": "scip:ensemble", "parameters": FEW_CUTS},
    {"cuts": f"{MINE}:efficacy", "parameters": FEW_CUTS},
    {"cuts": "chvatal_gomory", "branching": "product", "preset": "bare", "parameters": {}},
    {"nodes": {"compare": f"{MINE}:shallower_first"}},
    {"cuts": ["scip", "chvatal_gomory"], "parameters": {"separating/maxrounds": 1}},
    {"cuts": "none", "branching": {"candidates": "sums", "score": "pseudo_cost"}},
]


def tree_of(model):
    model.hideOutput()
    model.optimize()
    return model.getNTotalNodes(), model.getNLPIterations() + model.getNStrongbranchLPIterations()


def row_of(table):
    [row] = table[list(MEASURES)].astype(object).to_dict("records")
    return {name: None if value != value else value for name, value in row.items()}


@pytest.mark.parametrize("setup", SETUPS, ids=lambda setup: str(setup).replace(MINE, "")[:60])
def test_every_way_to_solve_gives_the_same_row(setup):
    knapsack_files(count=1)
    setup = {"parameters": LEAN, **setup}
    expected = row_of(evaluate("models", **setup))
    tree = expected["nodes"], expected["lp_iterations"]
    assert tree != tuple(evaluate("models", parameters=setup["parameters"]).iloc[0][2:4])

    rules = {key: value for key, value in setup.items() if key not in ("preset", "parameters")}
    scip = {key: setup[key] for key in setup.keys() - rules.keys()}
    keys = {"instances": MODELS, "samples": None, "sweeps": [], "node_limit": 9999}
    swept = solved(Path("results"), **keys, **rules, scip=scip, baseline_samples=0)
    assert row_of(swept.runs) == expected
    assert len(replay(swept, "m0.lp").nodes) == expected["nodes"]
    assert row_of(evaluate("models", setup=swept)) == expected

    trials = compared("models", {"name": "named", **setup}, f"setup={swept.folder}").trials
    for _, of_one_contender in trials.groupby("changes"):
        assert row_of(of_one_contender) == expected

    by_name, by_result = read_model("models/m0.lp"), read_model("models/m0.lp")
    assert attach(by_name, **setup)
    assert attach(by_result, swept, force=True)
    assert tree_of(by_name) == tree_of(by_result) == tree


def test_a_setup_for_each_instance_gives_the_row_of_the_one_that_it_chose():
    knapsack_files(count=1)
    Path("mine.py").write_text("def choose(model):\n    return {'branching': 'locks'}\n")
    expected = row_of(evaluate("models", branching="locks", parameters=LEAN))
    assert row_of(evaluate("models", setup="mine.py:choose", parameters=LEAN)) == expected
    trials = compared("models", "default", "setup=mine.py:choose", settings=LEAN).trials
    assert row_of(trials.query("changes != 'default'")) == expected
    attach(model := read_model("models/m0.lp"), setup="mine.py:choose", parameters=LEAN)
    assert tree_of(model) == (expected["nodes"], expected["lp_iterations"])


@pytest.mark.parametrize("models", ["models", "models/*.lp", ["models/m3.lp", "models/m[0-2].lp"]])
def test_evaluate_and_the_commands_draw_the_same_models(models):
    knapsack_files(count=4, items=4)
    of_a_command = compared(models, "default", "lp/scaling=0", samples=2).trials["instance"]
    assert set(evaluate(models, samples=2)["instance"]) == set(of_a_command)


def test_a_result_is_one_contender_as_a_folder_and_as_an_object(monkeypatch):
    knapsack_files(count=2, items=4)
    keys = {"instances": MODELS, "samples": None, "sweeps": [], "baseline_samples": 0}
    swept = solved(Path("results"), **keys, cuts={"efficacy": 1, "parallelism": 2})
    requests = []
    monkeypatch.setattr("branchtune._tune._carry_out_apart", requests.append)
    for contender in (swept, swept.folder):
        compare(list(Path("models").iterdir()), "default", contender, dry_run=True)
    assert requests[0] == requests[1]


@pytest.mark.parametrize("setup", LEARNABLE, ids=["cheap", "own", "cuts and nodes"])
def test_the_exported_rule_needs_no_branchtune_and_builds_the_same_tree(setup):
    Path("m.lp").write_text(packing_lp(0, 18, 4))
    setup = {"parameters": LEAN, **setup}
    weights = {d: rule.get("score", rule) for d, rule in setup.items() if d != "parameters"}
    text = as_plugin(setup_of(weights), {}, setup["parameters"], Path())
    assert "import branchtune" not in text
    assert "from branchtune" not in text
    Path("rule.py").write_text(text)
    model = read_model("m.lp")
    runpy.run_path("rule.py")["attach"](model)
    [run] = evaluate("m.lp", **setup).itertuples()
    assert tree_of(model) == (run.nodes, run.lp_iterations)
    assert run.nodes > 5


def test_the_exported_rule_refuses_edited_data():
    Path("sign.txt").write_text("1")
    setup, hashes = (
        setup_of({"branching": {f"{MINE}:most_fractional": 1}}),
        {"sign.txt": file_hash("sign.txt")},
    )
    Path("rule.py").write_text(as_plugin(setup, {}, {}, Path(), hashes))
    assert "attach" in runpy.run_path("rule.py")
    Path("sign.txt").write_text("-1")
    with pytest.raises(RuntimeError, match=r"sign\.txt has changed"):
        runpy.run_path("rule.py")


@pytest.mark.parametrize(
    ("rule", "parameter"),
    [
        ({"branching": "scip:pscost"}, "branching/pscost/priority"),
        ({"nodes": "scip:dfs"}, "nodeselection/dfs/stdpriority"),
    ],
)
def test_a_named_plugin_outranks_the_settings_and_builds_the_plain_tree(rule, parameter):
    knapsack_files(count=1)
    rival = {n: v for n, v in OUTRANKING.items() if n.split("/")[0] == parameter.split("/")[0]}
    plain = Model()
    plain.readProblem("models/m0.lp")
    plain.setParams(LEAN | {parameter: 10**6})
    [run] = evaluate("models", parameters=LEAN | rival, **rule).itertuples()
    assert (run.nodes, run.lp_iterations) == tree_of(plain)
    assert run.scip_decisions == 0


@pytest.mark.parametrize(
    ("decision", "short", "long"),
    [
        ("nodes", "best_bound", {"score": {"best_bound": 1}, "dive": True}),
        ("branching", "sums", {"candidates": "sums", "score": "largest_set"}),
        ("branching", {"locks": -2}, {"candidates": "variables", "score": {"-locks": 2}}),
        ("branching", "scip:pscost", {"score": "scip:pscost"}),
        ("cuts", "efficacy", {"candidates": "scip", "score": "efficacy"}),
        ("cuts", "chvatal_gomory", {"candidates": "chvatal_gomory", "score": "efficacy"}),
    ],
)
def test_a_short_form_is_its_long_one(decision, short, long):
    assert parse_setup({decision: short}) == parse_setup({decision: long})


def test_a_folder_that_gives_only_its_rule_says_so():
    knapsack_files(count=1)
    keys = {"instances": MODELS, "samples": None, "sweeps": [], "baseline_samples": 0}
    swept = solved(Path("results"), **keys, branching="locks", scip={"preset": "bare"})
    with pytest.warns(UserWarning, match="gives only its rule here.* other `preset`"):
        evaluate("models", branching=swept)
    assert "gives only its rule" in str(compared("models", "default", str(swept.folder)))


def test_a_family_draws_alike_by_its_function_and_by_its_address():
    packing = runpy.run_path(MINE)["packing"]
    by_function = evaluate({"family": packing, "items": 8}, samples=3)
    by_address = evaluate({"family": f"{MINE}:packing", "items": 8}, samples=3)
    assert list(by_function["objective"]) == list(by_address["objective"])
    assert by_function["objective"].nunique() == 3
