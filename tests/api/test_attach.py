"""A tuned setting, on the user's own model, builds the workflow's tree."""

import sys

import pytest
from programs import best_packing, highs, knapsacks
from pyscipopt import SCIP_RESULT, Model, Sepa, quicksum
from studies import command, solved, write_models

import branchtune
from branchtune._models import Knapsacks
from branchtune._sweep.analysis import tuning
from branchtune._sweep.analysis.costs import Saving


@pytest.fixture
def always_a_gain(monkeypatch):
    monkeypatch.setattr(tuning, "judge", lambda *_: ("gain", Saving(1, 0.5)))
    monkeypatch.setattr(tuning, "_seconds", lambda *_: None)


def read(path):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    return model


def tree(model):
    model.optimize()
    return model.getNTotalNodes(), model.getNLPIterations() + model.getNStrongbranchLPIterations()


def stored_tree(results, instance):
    best = results.tuned["best_on_training"]
    rows = results.runs[results.runs["instance"] == instance]
    for weights in best["weights"].values():
        for name, weight in weights.items():
            rows = rows[rows[f"weight_{name}"] == weight]
    [row] = rows.itertuples()
    return row.nodes, row.lp_iterations


def by_hand(row):
    model = Model()
    model.hideOutput()
    x = [[model.addVar(vtype="B", obj=p) for p in row.profits] for _ in row.capacities]
    model.setMaximize()
    for line, capacity in zip(x, row.capacities, strict=True):
        model.addCons(
            quicksum(int(w) * v for w, v in zip(row.weights, line, strict=True)) <= capacity
        )
    for column in zip(*x, strict=True):
        model.addCons(quicksum(column) <= 1)
    return model


def of_models(tmp_path, **keys):
    family = write_models(tmp_path / "models", 4)
    common = {"samples": None, "node_limit": 10_000, "cost": "lp_iterations", "step": 1 / 3}
    return solved(tmp_path, instances=family, **{**common, **keys})


@pytest.mark.parametrize("preset", ["default", "bare"])
def test_scips_own_cuts_by_settings_file_and_by_attach(tmp_path, always_a_gain, preset):
    scip = {"preset": preset, "parameters": {"separating/maxcutsroot": 3}}
    results = of_models(
        tmp_path, scip=scip, sweeps=[{"name": "s", "cuts": ["parallelism", "integral_support"]}]
    )
    untouched = []
    for path in (tmp_path / "models").iterdir():
        by_file, attached = read(path), read(path)
        by_file.readParams(str(results.folder / "tuned.set"))
        assert branchtune.attach(attached, results.folder / "tuned.json")
        assert tree(by_file) == tree(attached) == stored_tree(results, path.name)
        untouched.append(tree(read(path)) == tree(attached))
    assert not all(untouched)


def test_our_plugins_on_a_general_model(tmp_path, always_a_gain):
    sweep = {"name": "s", "branching": ["min_gain", "max_gain"], "nodes": ["depth", "best_bound"]}
    rules = {"cuts": {"candidates": "chvatal_gomory"}, "branching": {"candidates": "sums"}}
    results = of_models(tmp_path, sweeps=[sweep], step=1, **rules)
    assert not (results.folder / "tuned.set").exists()
    for path in (tmp_path / "models").iterdir():
        branchtune.attach(model := read(path), results.folder)
        assert tree(model) == stored_tree(results, path.name)


@pytest.mark.parametrize("family", ["chvatal", "reverse_chvatal"])
def test_covers_on_a_knapsack_model_written_by_hand(tmp_path, always_a_gain, family):
    results = solved(tmp_path, instances=knapsacks(12, 2, family), samples=3, node_limit=10_000)
    for row in results.instances.itertuples():
        branchtune.attach(model := by_hand(row), results.folder)
        assert tree(model) == stored_tree(results, row.instance)
    write_models(tmp_path / "models", 1)
    other = read(tmp_path / "models" / "m0.lp")
    if family == "chvatal":  # which branches on the lightest item
        with pytest.raises(branchtune.BranchtuneError, match="needs a multiple knapsack model"):
            branchtune.attach(other, results.folder)
    else:
        assert branchtune.attach(other, results.folder)


def test_without_evidence_the_default_stays(tmp_path):
    results = of_models(tmp_path, baseline_samples=None)
    assert (results.tuned["verdict"], results.tuned["setting"]) == ("too_few_samples", None)
    model = read(tmp_path / "models" / "m0.lp")
    model.readParams(str(results.folder / "tuned.set"))
    assert not branchtune.attach(model, results.folder)
    assert tree(model) == tuple(results.baseline.loc[0, ["nodes", "lp_iterations"]])


def test_limits_stay_the_users(tmp_path):
    scip = {"preset": "bare", "parameters": {"limits/gap": 1e-9}}
    results = of_models(tmp_path, depth_limit=0, scip=scip, cuts={"candidates": "none"}, sweeps=[])
    assert set(results.runs["status"]) == {"depth_limit"}
    model = read(path := tmp_path / "models" / "m0.lp")
    model.setParam("limits/gap", 1e-8)
    branchtune.attach(model, results.folder, force=True)
    model.optimize()
    assert model.getObjVal() == pytest.approx(highs(path.read_text())[1])
    assert model.getParam("limits/gap") == 1e-8


@pytest.mark.parametrize("branching", ["variables", "sums"])
def test_a_model_that_is_changed_and_solved_again(tmp_path, branching):
    keys = {
        "instances": knapsacks(12, 2, "reverse_chvatal"),
        "branching": {"candidates": branching},
    }
    results = solved(tmp_path, samples=1, **keys)
    [row] = results.instances.itertuples()
    branchtune.attach(model := by_hand(row), results.folder, force=True)
    model.optimize()
    first = model.getObjVal()
    model.freeTransform()
    model.chgRhs(model.getConss()[0], larger := int(row.capacities[0]) + 160)
    model.optimize()
    changed = Knapsacks(list(row.weights), list(row.profits), [larger, row.capacities[1]])
    assert first < round(model.getObjVal()) == best_packing(changed)

    model.freeTransform()  # and now it is no knapsack problem at all
    model.addCoefLinear(model.getConss()[0], model.addVar(ub=1000), -1)
    model.optimize()
    assert round(model.getObjVal()) == sum(row.profits)


def test_a_second_solve_keeps_its_root_cuts(tmp_path):
    results = solved(tmp_path, samples=1)
    [row] = results.instances.itertuples()
    branchtune.attach(model := by_hand(row), results.folder, force=True)
    model.setParams({"limits/nodes": 1, "limits/maxorigsol": 0})
    for _ in range(2):
        model.optimize()
        assert model.getNCutsApplied() == 2
        model.freeTransform()


class Counting(Sepa):
    calls = 0

    def sepaexeclp(self):
        self.calls += 1
        return {"result": SCIP_RESULT.DIDNOTFIND}


def test_the_users_plugins_and_parameters_survive_and_twice_is_explained(tmp_path):
    scip = {"preset": "bare", "parameters": {"lp/scaling": 0}}
    results = of_models(tmp_path, cuts={"candidates": "chvatal_gomory"}, scip=scip, step=1)
    model, own = read(path := tmp_path / "models" / "m0.lp"), Counting()
    model.includeSepa(own, "mine", "counts", freq=1)
    model.setParams({"lp/pricing": "d", "lp/scaling": 2})
    branchtune.attach(model, results.folder, force=True)
    assert (model.getParam("lp/pricing"), model.getParam("lp/scaling")) == ("d", 0)
    with pytest.raises(branchtune.BranchtuneError, match="plugins already"):
        branchtune.attach(model, results.folder, force=True)
    model.optimize()
    assert own.calls > 0
    assert model.getObjVal() == pytest.approx(highs(path.read_text())[1])


def test_solve_concurrent_finds_the_optimum_without_our_plugins(tmp_path):
    rules = {"cuts": {"candidates": "chvatal_gomory"}, "branching": {"candidates": "sums"}}
    results = of_models(tmp_path, nodes={"score": "depth"}, step=1, **rules)
    script = f"""
import branchtune
model = branchtune.read_model("models/m0.lp")
model.hideOutput()
branchtune.attach(model, {str(results.folder)!r}, force=True)
model.solveConcurrent()
print(model.getStatus(), round(model.getObjVal()))
"""
    optimum = round(highs((tmp_path / "models/m0.lp").read_text())[1])
    assert command(tmp_path, "-c", script, program=[sys.executable]).endswith(
        f"optimal {optimum}\n"
    )
