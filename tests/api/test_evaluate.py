"""`evaluate` against plain PySCIPOpt, and what it records."""

import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from programs import highs, packing_lp
from pyscipopt import SCIP_EVENTTYPE, Model

from branchtune import BranchtuneError, evaluate
from branchtune._rules.outcome import Outcome, Point
from branchtune.scores import FEATURES, features

LEAN = {"separating/maxroundsroot": 0, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
TREE = ["nodes", "lp_iterations"]


@pytest.fixture(autouse=True)
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("models").mkdir()
    for index in range(2):
        Path(f"models/m{index}.lp").write_text(packing_lp(index, 16, 4))


def fractional(model, splits):
    return [abs(split.value - round(split.value)) for split in splits]


def trees(instances="models", **keys):
    return evaluate(instances, **{"parameters": LEAN, **keys})[TREE].to_numpy().tolist()


def read(index):
    (model := Model()).hideOutput()
    model.readProblem(f"models/m{index}.lp")
    return model


def tree_of(model):
    model.optimize()
    return [model.getNTotalNodes(), model.getNLPIterations() + model.getNStrongbranchLPIterations()]


@pytest.mark.parametrize(
    ("rule", "parameter"),
    [
        ({"branching": "scip:pscost"}, "branching/pscost/priority"),
        ({"nodes": "scip:dfs"}, "nodeselection/dfs/stdpriority"),
        ({"cuts": "scip:ensemble", "parameters": {}}, "cutselection/ensemble/priority"),
    ],
)
def test_scips_plugins_build_the_trees_of_a_plain_script_and_no_file_is_written(rule, parameter):
    models, own = [read(index) for index in range(2)], rule.get("parameters", LEAN)
    for model in models:
        model.setParams({**own, parameter: 10**7})
    assert trees(**rule) == [*map(tree_of, models)] != trees(parameters=own)
    assert [*Path().iterdir()] == [Path("models")]


def test_every_way_to_name_instances_and_rules_gives_the_same_trees():
    expected = trees(branching="most_fractional")
    for instances in ("models/*.lp", sorted(Path("models").iterdir()), [read(0), read(1)]):
        assert trees(instances, branching=lambda *given: fractional(*given)) == expected
    assert trees(branching={fractional: 2, "most_fractional": 1}, cores=2) == expected
    assert trees(branching={"locks": -1, fractional: 1}) == trees(
        branching={"-locks": 1, fractional: 1}
    )
    assert trees(branching={"objective": 1}) != trees(branching={"objective": -1})


def test_there_is_a_row_for_each_instance_and_seed_and_a_rule_may_keep_state():
    calls = []
    runs = evaluate(
        "models",
        branching=lambda _, s: calls.append(1) or np.random.rand(len(s)),
        seeds=3,
        parameters=LEAN,
    )
    assert [*zip(runs["instance"], runs["seed"], strict=True)] == [
        (f"m{n}.lp", s) for n in (0, 1) for s in range(3)
    ]
    optima = np.repeat([highs(packing_lp(index, 16, 4))[1] for index in range(2)], 3)
    assert list(runs["objective"]) == pytest.approx(optima)
    assert len(calls) > 6
    assert ((runs["rule_seconds"] > 0) & (runs["rule_seconds"] < runs["seconds"])).all()


def test_families_are_drawn_by_name_keys_or_function():
    keys = {"family": "independent_set", "vertices": 20, "degree": 4, "graph": "barabasi_albert"}
    later = evaluate(keys, samples=range(2, 4))
    assert list(later["objective"]) == list(evaluate(keys, samples=4)["objective"][2:])
    assert list(later["instance"]) == [2, 3]
    assert len(evaluate(lambda rng: read(rng.integers(2)), samples=3, node_limit=1)) == 3


@pytest.mark.parametrize("cores", [1, 2])
def test_an_error_in_the_rule_arrives_with_its_traceback(cores):
    def broken(model, splits):
        return 1 / 0

    with pytest.raises(ZeroDivisionError) as error:
        trees(branching=broken, cores=cores)
    assert "return 1 / 0" in "".join(traceback.format_exception(error.value))


@pytest.mark.parametrize("keys", [{}, {"branching": fractional}, {"cores": 2}])
def test_ctrl_c_stops_it(request, keys):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    Path("hard.lp").write_text(packing_lp(0, 150, 20))
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        evaluate("hard.lp", time_limit=20, **keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"branching": "scip:pscots"}, "did you mean 'pscost'"),
        ({"nodes": "locks"}, "unknown score 'locks'"),
        ({"parameters": {"limits/tme": 1}}, "did you mean 'limits/time'"),
        ({"record": "cuts"}, "SCIP shows no choice of cuts"),
        ({"seeds": 0}, "seeds: should be a whole number from 1"),
    ],
)
def test_a_mistake_names_its_cause(keys, cause):
    with pytest.raises(BranchtuneError, match=cause):
        evaluate("models", **keys)


@pytest.mark.parametrize("rule", [None, "scip:pscost", "product"])
def test_recording_labels_changes_no_tree_and_has_one_choice_for_each_decision(rule):
    runs, rows = evaluate(
        "models", branching=rule, parameters=LEAN, record="branching", labels=["product"]
    )
    assert runs[TREE].to_numpy().tolist() == trees(branching=rule)
    decisions = rows.groupby(["instance", "decision"])
    assert set(decisions["chosen"].sum()) == {1}
    assert rows[[*FEATURES]].stack().between(0, 1).all()
    follows = rows["product"][rows["chosen"]].to_numpy() >= decisions["product"].max() - 1e-6
    assert follows.all() == (rule == "product")
    _, some = evaluate(
        "models", branching=rule, parameters=LEAN, record="branching", record_share=0.3
    )
    assert 0 < len(some) < 0.7 * len(rows)


def test_choices_of_cuts_and_nodes_are_recorded_too():
    def efficacy(model, cuts):
        return [model.getCutEfficacy(cut) for cut in cuts]

    _, cuts = evaluate("models", cuts=efficacy, record="cuts", node_limit=1)
    _, nodes = evaluate("models", nodes="depth", parameters=LEAN, record="nodes")
    for rows, score in ((cuts, "efficacy"), (nodes, "depth")):
        best = rows.groupby(["instance", "decision"])[score].max()
        chosen = rows[rows["chosen"]].groupby(["instance", "decision"])[score].max()
        assert list(chosen) == pytest.approx(list(best[chosen.index]))


def test_features_are_scips_own_values_on_a_logarithmic_scale():
    checked = []

    def look(model, splits):
        variables = [split.variables[0] for split in splits]
        raw = {
            "fraction_up": [split.floor + 1 - split.value for split in splits],
            "pseudo_cost_down": [model.getVarPseudocost(v, 0) for v in variables],
            "objective": [abs(v.getObj()) for v in variables],
            "column_length": [
                sum(v.getCol() in row.getCols() for row in model.getLPRowsData()) for v in variables
            ],
        }
        table = pd.DataFrame(raw, dtype=float)
        expected = np.log1p(100 * table / table.max().clip(1e-12)) / np.log(101)
        assert features(model, splits, list(raw)) == pytest.approx(expected.to_numpy())
        checked.append(features(model, splits).std(axis=0) > 0)
        return fractional(model, splits)

    family = {"family": "auction", "items": 25, "bids": 90}
    evaluate(family, samples=3, branching=look, parameters=LEAN)
    assert np.any(checked, axis=0).all(), "each feature tells some candidates apart"


def test_known_solutions_are_used_and_contradictions_reported():
    optimum = highs(packing_lp(0, 16, 4))[1]
    Path("known.solu").write_text(f"=opt= m0 {optimum}\r\n=opt=  m1 1\r\n=unkn= other\r\n")
    Path("starts").mkdir()
    (model := read(0)).optimize()
    model.writeBestSol("starts/m0.sol")
    files = {"family": "files", "path": "models", "optima": "known.solu", "starts": "starts"}
    with pytest.warns(UserWarning) as said:
        runs = evaluate(files, parameters={"limits/nodes": 0})
        evaluate(files)
    assert runs["objective"][0] == runs["known_objective"][0] == pytest.approx(optimum)
    assert runs["objective"][1] < optimum / 2
    assert "starts has nothing for m1.lp." in str(said[0].message)
    assert "for m1.lp, and the .solu file has 1 (optimal)" in str(said[-1].message)
    for text, cause in {
        "y 1": "lacks the start solution's variable 'y'",
        "x0 7": "is infeasible",
        "x0 1,5": "line 1",
    }.items():
        Path("starts/m0.sol").write_text(text)
        Path("starts/m1.sol").write_text("x0 0")
        with pytest.raises(BranchtuneError, match=cause):
            evaluate(files)


def test_the_callers_process_is_as_it_was():
    Path("helper.py").write_text("SIGN = 1\n")
    Path("mine.py").write_text("from helper import SIGN\ndef f(m, s): return [SIGN] * len(s)\n")
    script = """
import os, signal, sys, threading
from branchtune import evaluate
hooks = []
sys.addaudithook(lambda event, _: event == "sys.addaudithook" and hooks.append(1))
def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGALRM)]
    modules = {"mine", "helper"} & sys.modules.keys()
    flags = sys.dont_write_bytecode, sys.unraisablehook, threading.active_count()
    return os.stat, os.getcwd(), [*sys.path], flags, handlers, modules, len(hooks)
before = state()
evaluate("models", branching="mine.py:f", time_limit=9, node_limit=5)
assert state() == before
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script], check=True)


def test_each_call_sees_a_functions_file_and_data_as_they_are():
    rule = "def f(model, splits): return [SIGN * abs(s.variables[0].getObj()) for s in splits]"
    Path("mine.py").write_text(f"SIGN = int(open('sign.txt').read())\n{rule}")
    for sign in (1, -1):
        Path("sign.txt").write_text(str(sign))
        assert trees(branching="mine.py:f") == trees(branching={"objective": sign})


@pytest.mark.parametrize("goal", [{}, {"limits/totalnodes": 3}], ids=["finished", "stopped"])
def test_the_primal_integral_is_that_of_the_solutions_times(goal):
    solutions = []

    def make(rng):
        def note(model, event):
            began = time.process_time()
            while time.process_time() < began + 0.05:  # so that the solutions lie far apart
                pass
            solutions.append(model.getSolObjVal(model.getBestSol()))

        model = read(0)
        model.attachEventHandlerCallback(note, [SCIP_EVENTTYPE.BESTSOLFOUND])
        return model

    [run] = evaluate(make, samples=1, parameters=LEAN | goal).itertuples()
    gaps = [1 - value / solutions[-1] for value in solutions]
    assert len(gaps) > 2
    closed = sum(1 - gap for gap in gaps[:-1])
    assert 0.05 * sum(gaps[1:]) <= run.primal_integral < run.seconds - 0.05 * closed


def test_the_primal_integral_of_a_known_course():
    course = [Point(1, 200), Point(3, -50), Point(4, 100)]
    stopped = Outcome("node_limit", seconds=5, course=course[:1])
    assert Outcome("optimal", seconds=9, course=course).primal_integral(100, 20) == 1 + 2 / 2 + 1
    assert stopped.primal_integral(100, time_limit=20) == 1 + 19 / 2
    assert stopped.primal_integral(100, time_limit=None) == 1 + 4 / 2
