"""A tuned setting, on the user's own model, builds the workflow's tree."""

import pytest
from programs import knapsacks
from pyscipopt import Model, quicksum
from studies import solved, write_models

import branchtune
from branchtune._analysis import tuning
from branchtune._analysis.statistics import Saving


@pytest.fixture
def always_a_gain(monkeypatch):
    monkeypatch.setattr(tuning, "judge", lambda *_: ("gain", Saving(1, 0.5)))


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
        branchtune.attach(model, results.folder)
        assert tree(model) == stored_tree(results, row.instance)
    write_models(tmp_path / "models", 1)
    with pytest.raises(branchtune.BranchtuneError, match="needs a multiple knapsack model"):
        branchtune.attach(read(tmp_path / "models" / "m0.lp"), results.folder)


def test_without_evidence_the_default_stays(tmp_path):
    results = of_models(tmp_path, baseline_samples=None)
    assert (results.tuned["verdict"], results.tuned["setting"]) == ("too_few_samples", None)
    model = read(tmp_path / "models" / "m0.lp")
    model.readParams(str(results.folder / "tuned.set"))
    assert not branchtune.attach(model, results.folder)
    assert tree(model) == tuple(results.baseline.loc[0, ["nodes", "lp_iterations"]])
