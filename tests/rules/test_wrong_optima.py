"""No solve calls an optimum optimal that a known solution beats."""

import runpy
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from invented import invented
from programs import highs, packing_lp
from pyscipopt import Model, quicksum
from studies import ROOT, solved

from branchtune import BranchtuneError, attach, evaluate, read_model
from branchtune._rules.outcome import Outcome
from branchtune.scores import Cut

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
gomory = runpy.run_path(ROOT / "examples/gomory.py")["gomory"]
PACKING = packing_lp(1, 12, 3)
_, OPTIMUM = highs(PACKING)


@pytest.fixture(autouse=True)
def model_file(in_its_own_folder):
    Path("m.lp").write_text(PACKING)


def at_most_four(model):
    variables = [variable for variable in model.getVars() if variable.name != "one"]
    return [Cut(variables, np.ones(len(variables)), 4)]


@pytest.mark.parametrize("constant", [None, "offset", "fixed variable"])
def test_a_wrong_bound_stops_the_run_even_where_no_cut_is_a_suspect(monkeypatch, constant):
    monkeypatch.setattr("branchtune._rules.cut_check.CutCheck.fault_in", lambda *_: None)
    model = read_model("m.lp")
    if constant == "offset":
        model.addObjoffset(1e8)
    elif constant:
        model.addVar("one", lb=1, ub=1, obj=1e8)
    with pytest.raises(BranchtuneError, match="SCIP proved a bound"):
        evaluate([model], cuts={"candidates": at_most_four}, preset="bare")


def test_unchecked_cuts_that_remove_every_optimum_give_the_status_wrong():
    with pytest.warns(UserWarning, match="A known solution beats the bound"):
        runs = evaluate("m.lp", cuts={"candidates": at_most_four, "check": False}, preset="bare")
    assert runs["status"].item() == "wrong"
    assert runs["objective"].item() < OPTIMUM


def test_another_seeds_solution_refutes_a_rule_that_changes_the_model():
    def forbids_items_once(model):
        calls.append(1)
        if len(calls) == 2:
            for variable in model.getVars()[:6]:
                model.chgVarUb(variable, 0)
        return {}

    calls = []
    with pytest.warns(UserWarning, match="whose status is `wrong`"):
        runs = evaluate("m.lp", setup=forbids_items_once, seeds=2)
    assert list(runs["status"]) == ["optimal", "wrong"]


@pytest.mark.parametrize("scale", [1e-10, 1e9, 1e15])
def test_the_scale_of_valid_cuts_does_not_matter(scale):
    def scaled(model):
        cuts = gomory(model)
        return [c._replace(coefficients=scale * c.coefficients, high=scale * c.high) for c in cuts]

    for seed in range(3):
        Path("m.lp").write_text(text := packing_lp(seed, 12, 3))
        [run] = evaluate("m.lp", cuts={"candidates": scaled}, preset="bare").itertuples()
        assert (run.status, run.objective) == ("optimal", pytest.approx(highs(text)[1]))
        assert run.cuts > 0


JOBS, MACHINES = 8, 3


def schedule(lengths):
    model = Model()
    model.hideOutput()
    on = [[model.addVar(f"x{j}_{k}", vtype="B") for k in range(MACHINES)] for j in range(JOBS)]
    makespan = model.addVar(obj=1)
    for machines in on:
        model.addCons(quicksum(machines) == 1)
    for jobs in zip(*on, strict=True):
        model.addCons(quicksum(t * x for t, x in zip(lengths, jobs, strict=True)) <= makespan)
    return model


def machines_in_order(model):
    named = {variable.name: variable for variable in model.getVars()}
    jobs = [[named[f"x{j}_{k}"] for j in range(JOBS)] for k in range(MACHINES)]
    bits = 2 ** np.arange(JOBS)
    return [Cut(jobs[k] + jobs[k + 1], [*bits, *-bits], 0) for k in range(MACHINES - 1)]


def test_cuts_that_break_symmetry_keep_the_optimum():
    cuts = {"candidates": machines_in_order, "check": False}
    plans = np.array(list(product(range(MACHINES), repeat=JOBS)))
    for lengths in np.random.default_rng(0).integers(20, 99, (5, JOBS)).tolist():
        best = np.max([(plans == k) @ lengths for k in range(MACHINES)], axis=0).min()
        attach(model := schedule(lengths), cuts=cuts)
        model.optimize()
        assert model.getObjVal() == pytest.approx(best)
    assert evaluate([schedule(lengths)], cuts=cuts)["objective"].item() == pytest.approx(best)
    with pytest.raises(BranchtuneError, match="misc/usesymmetry has to be 0"):
        evaluate("m.lp", cuts=cuts, parameters={"misc/usesymmetry": 1})


def test_a_solve_without_a_solution_has_verified_none():
    runs = [evaluate("m.lp", preset="bare", parameters={"limits/nodes": n}) for n in (0, -1)]
    assert [each["verified"].item() for each in runs] == [False, True]


@pytest.mark.parametrize("status", ["optimal", "gap_limit"])
def test_a_sweeps_table_marks_a_refuted_solve_whatever_the_constant(status):
    Path("m.lp").write_text(PACKING.replace("Subject To", "+ 1000000\nSubject To"))

    def ended_at(objective, status="optimal"):
        return Outcome(status, nodes=5, lp_iterations=1, objective=objective, bound=objective)

    rows = [ended_at(1e6 + 10)] * 10 + [ended_at(1e6 + 8, status)]
    keys = {"instances": {"family": "files", "path": "m.lp"}, "samples": None, "scips_rule": False}
    results = invented(Path(), lambda _: rows, baseline_samples=0, **keys)
    assert list(results.runs["status"]) == ["optimal"] * 10 + ["wrong"]
    assert list(results.runs["cost"]) == [5] * 10 + [1e6]
    assert "yet gave 1000008" in repr(results)


def test_the_cost_column_is_what_the_sweep_minimises():
    keys = {"instances": {"family": "files", "path": "m.lp"}, "samples": None, "step": 0.5}
    results = solved(Path(), **keys, cost="root_gap", node_limit=1)
    assert list(results.runs["cost"]) == pytest.approx(list(results.summary["cost"]))
    assert results.runs["cost"].between(0.01, 100, inclusive="left").all()
