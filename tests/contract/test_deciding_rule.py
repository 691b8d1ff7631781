"""The rule that was asked for decides, and the row says truly what happened."""

import json
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from programs import packing_lp
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, Model, Sepa
from runs import LEAN, knapsack_files

from branchtune import evaluate, read_model
from branchtune.scores import features

pytestmark = pytest.mark.usefixtures("in_its_own_folder")


def plain(path, **parameters):
    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams(parameters)
    return model


def fractional(model, splits):
    return [abs(split.value - round(split.value)) for split in splits]


def test_the_root_bound_is_that_of_a_solve_that_stops_after_the_root():
    knapsack_files(count=8, items=16)
    runs = evaluate(
        "models", parameters={"presolving/maxrestarts": 0, "separating/maxroundsroot": 1}
    )
    lost_by_scip = 0
    for run in runs.itertuples():
        parameters = {"presolving/maxrestarts": 0, "separating/maxroundsroot": 1}
        root, whole = (plain(f"models/{run.instance}", **parameters) for _ in range(2))
        root.setParam("limits/totalnodes", 1)
        root.optimize()
        whole.optimize()
        assert run.root_bound == pytest.approx(root.getDualbound())
        lost_by_scip += run.nodes > 1 and whole.isInfinity(abs(whole.getDualboundRoot()))
    assert lost_by_scip


def with_priorities(branchings):
    def make(rng):
        model = read_model("m.lp")
        for variable in model.getVars()[:5]:
            model.chgVarBranchPriority(variable, 1)

        def note(model, event):
            [variable], *_ = model.getChildren()[0].getParentBranchings()
            branchings.append(model.isFeasIntegral(variable.getLPSol()))

        model.attachEventHandlerCallback(note, [SCIP_EVENTTYPE.NODEBRANCHED])
        return model

    Path("m.lp").write_text(packing_lp(0))
    return make


def test_a_rule_holds_under_branching_priorities_and_a_plugin_that_does_not_is_reported():
    on_integral_values = []
    keys = {"parameters": LEAN, "samples": 1}
    [run] = evaluate(with_priorities(on_integral_values), branching="locks", **keys).itertuples()
    assert not any(on_integral_values)
    assert run.scip_decisions == 0 < run.branching_decisions <= len(on_integral_values)

    on_integral_values.clear()
    with pytest.warns(UserWarning, match=r"SCIP made \d+ decisions in place of the rule"):
        runs = evaluate(with_priorities(on_integral_values), branching="scip:pscost", **keys)
    assert runs["scip_decisions"][0] >= sum(on_integral_values) > 0


def test_a_row_counts_the_calls_of_its_rules():
    calls = Counter()

    def counted(decision, score):
        return lambda *given: calls.update([decision]) or score(*given)

    [run] = evaluate(
        knapsack_files(count=1),
        cuts=counted("cuts", lambda model, cuts: [model.getCutEfficacy(cut) for cut in cuts]),
        branching=counted("branching", fractional),
        parameters=LEAN | {"separating/maxroundsroot": 2},
    ).itertuples()
    assert (run.cut_decisions, run.branching_decisions) == (calls["cuts"], calls["branching"])
    assert min(calls.values()) > 0
    assert str(run.node_decisions) == "<NA>"


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ({"branching": "scip:nodereopt"}, "branching rule was never asked"),
        ({"nodes": "scip:uct"}, "in place of the rule that was asked for, which made 31"),
        ({"cuts": "efficacy"}, "cut rule was never asked"),
        ({"branching": lambda model, splits: [1e-12 * s.value for s in splits]}, "tied at every"),
    ],
)
def test_a_rule_that_does_not_decide_is_reported(rule, said):
    with pytest.warns(UserWarning) as warnings:
        evaluate(knapsack_files(count=1, items=18), parameters=LEAN, **rule)
    assert any(said in str(warning.message) for warning in warnings)


@pytest.mark.parametrize("keys", [{"cuts": "none"}, {"preset": "bare", "cuts": "chvatal_gomory"}])
def test_a_models_own_separator_stays_on(keys):
    calls = []

    class Mine(Sepa):
        def sepaexeclp(self):
            calls.append(1)
            return {"result": SCIP_RESULT.DIDNOTFIND}

    def make(rng):
        model = read_model(f"{knapsack_files(count=1, items=10)}/m0.lp")
        model.includeSepa(Mine(), "mine", "", freq=0)
        return model

    evaluate(make, samples=1, **keys)
    assert calls


def test_the_score_branchings_counts_branchings_and_no_dives():
    counts, compared = Counter(), []

    def make(rng):
        def note(model, event):
            [variable], *_ = model.getChildren()[0].getParentBranchings()
            counts[variable.name] += 1

        model = read_model(f"{knapsack_files(count=1, items=18)}/m0.lp")
        model.attachEventHandlerCallback(note, [SCIP_EVENTTYPE.NODEBRANCHED])
        return model

    def look(model, splits):
        made = np.array([counts[split.variables[0].name] for split in splits])
        expected = np.log1p(100 * made / max(made.max(), 1)) / np.log(101)
        ours, scips = features(model, splits, ["branchings", "branchings_and_dives"]).T
        assert ours == pytest.approx(expected)
        compared.append(np.allclose(ours, scips))
        return fractional(model, splits)

    evaluate(make, samples=1, branching=look, parameters=LEAN)
    assert not all(compared)


@pytest.mark.parametrize(
    ("rule", "plugin"), [(None, "relpscost"), ("full_strong", "vanillafullstrong")]
)
def test_fair_nodes_add_what_scips_own_statistics_show(rule, plugin):
    knapsack_files(count=1, items=18)
    model = plain("models/m0.lp", **LEAN, **{f"branching/{plugin}/priority": 10**6})
    model.setParam("branching/vanillafullstrong/idempotent", True)
    model.optimize()
    model.writeStatisticsJson("statistics.json")
    counts = json.loads(Path("statistics.json").read_text())["branchrules"]["plugins"][plugin]
    [run] = evaluate("models", branching=rule, parameters=LEAN).itertuples()
    assert run.nodes == model.getNTotalNodes() < run.fair_nodes
    assert run.fair_nodes == run.nodes + 2 * (counts["ncutoffs"] + counts["ndomreds"])
    assert (counts["ndomreds"] == 0) == (rule == "full_strong")


def test_a_time_limit_counts_neither_waiting_nor_the_callers_other_threads():
    def waiting(model, splits):
        time.sleep(0.02)
        return fractional(model, splits)

    def spin():
        while not stop.is_set():
            np.sort(np.arange(10**5)[::-1])

    stop = threading.Event()
    threading.Thread(target=spin, daemon=True).start()
    try:
        with pytest.warns(UserWarning, match=r"waited for \d+% of the time"):
            keys = {"parameters": LEAN, "time_limit": 0.5, "node_limit": 60}
            [run] = evaluate(
                knapsack_files(count=1, items=20), branching=waiting, **keys
            ).itertuples()
    finally:
        stop.set()
    assert run.status == "node_limit"
    assert run.wall_seconds > run.waiting_seconds >= 0.018 * run.branching_decisions > 0.5
