"""A comparison is fair, or gives no number."""

import math
import shutil
from pathlib import Path

import pytest
from every_rule import MINE
from runs import LEAN, as_a_job_has_it, compared, knapsack_files, learnt, planned

from branchtune import read_model
from branchtune._commands.requests import comparing, learning
from branchtune._compare import solver
from branchtune._rules.outcome import Outcome
from branchtune._study.config import make_plan, parse_config
from branchtune._sweep.jobs import most_seconds

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
RULES = """
import time

def broken(model, splits):
    raise RuntimeError

def waiting(model, splits):
    time.sleep(0.01)
    return [abs(s.value - round(s.value)) for s in splits]

def probing(model, splits):
    model.startDive()
    model.chgVarUbDive(splits[0].variables[0], splits[0].floor)
    model.solveDiveLP()
    model.endDive()
    return [s.value for s in splits]
"""


@pytest.fixture
def made_up_seconds(monkeypatch):
    """Each solve takes 0.05 s with SCIP's rule, and 43 times that with any other."""

    def solve(problem, setup, seed, limits, **_):
        seconds = 0.05 if setup.branching.is_scips else 43 * 0.05
        status = "optimal" if seconds <= limits.cap else "capped"
        return Outcome(status, *[min(seconds, limits.cap)] * 2, nodes=9, objective=1, bound=1)

    monkeypatch.setattr(solver, "timed_solve", solve)


@pytest.mark.parametrize(("budget", "cell"), [(5, "< 0.080"), (20, "0.023 (0.023 to 0.023)")])
def test_a_small_budget_buys_fewer_models_under_one_fair_limit(made_up_seconds, budget, cell):
    results = compared(
        knapsack_files(count=20, items=4), "default", "branching=locks", budget=budget
    )
    first, slow = results.compared.itertuples()
    assert results.trials["cap"].min() == budget / 8
    assert results.trials["cpu_seconds"].sum() <= budget
    assert 4 <= first.models == first.finished < 20
    assert results.tuned["table"][2][-1] == cell
    assert results.tuned["table"][2][2].startswith(">") == math.isnan(slow.speedup)
    assert "slower" in str(results)
    assert f"did not reach {20 - first.models} more models" in str(results)


def test_solves_that_a_node_limit_stops_give_no_speed_up_and_blame_no_budget():
    settings = LEAN | {"limits/nodes": 2}
    results = compared(knapsack_files(count=3, items=18), "branching=locks", settings=settings)
    assert results.tuned["table"][2][-1] == "n/a"
    assert "no contender finished" in str(results)
    assert "--budget" not in str(results)


def test_a_rule_that_never_ran_gets_no_verdict():
    Path("mine.py").write_text(RULES)
    results = compared(knapsack_files(count=3, items=3), "default", "branching=mine.py:broken")
    assert results.compared[["speedup", "speedup_low"]].iloc[1].isna().all()
    assert "mine.py:broken: The branching rule was never asked" in str(results)


def test_waiting_is_charged_and_all_strong_branching_is_named():
    Path("mine.py").write_text(RULES)
    strong = ["branching=product", "branching=full_strong", "branching=mine.py:probing"]
    rules = ["branching=most_fractional", "branching=mine.py:waiting", *strong]
    results = compared(knapsack_files(count=1), *rules, settings=LEAN)
    [trial] = results.trials.query("changes == 'branching=mine.py:waiting'").itertuples()
    assert results.compared["seconds"][1] >= trial.seconds + 0.009 * trial.branching_decisions
    assert "mine.py:waiting: The rule waited" in str(results)
    assert results.tuned["strong_branching"] == strong


def test_every_folder_gets_the_starts():
    shutil.copytree(knapsack_files(count=1), "copy")
    Path("starts").mkdir()
    model = read_model("models/m0.lp")
    model.optimize()
    model.writeBestSol("starts/m0.sol")
    settings = {"limits/solutions": 1}
    trials = compared("models", "copy", starts="starts", settings=settings).trials
    assert list(trials["objective"]) == [pytest.approx(model.getObjVal())] * 2
    others = knapsack_files("others", first=5)
    Path("starts/m0.sol").write_text("x0 1\n")
    plan = as_a_job_has_it(planned(learning(others, check_on="copy", starts="starts")))
    assert plan.checked_plan.problem("m0.lp").start


def test_models_that_a_contender_was_trained_on_are_left_out_and_counted():
    rule = learnt(knapsack_files(count=4), settings=LEAN, branching=["locks", "fraction_up"])
    Path("renamed").mkdir()
    for index in range(4):
        shutil.copy(f"models/m{index}.lp", f"renamed/other_m{index}.lp")
    results = compared("renamed", "default", str(rule.folder), settings=LEAN)
    held_out = rule.instances.query("held_out")["instance"]
    assert set(results.trials["instance"]) == {f"other_{name}" for name in held_out}
    assert "Left out 2 models that results/models_learnt was trained on" in str(results)


def test_a_contender_is_named_for_what_it_sets():
    contenders = [{"separating/maxroundsroot": 0}, "lp/scaling=0,nodes=depth", {"cuts": "none"}]
    contenders.append({"branching": f"{MINE}:most_fractional", "conflict/enable": False})
    plan = planned(comparing("auction", contenders))
    assert [each.name.replace(MINE, "") for each in plan.experiment.compare] == [
        "separating/maxroundsroot=0",
        "lp/scaling=0,nodes=depth",
        "cuts=none",
        "branching=:most_fractional,conflict/enable=false",
    ]
    parameters = [each.setup.scip.parameters for each in plan.experiment.compare]
    assert parameters == [contenders[0], {"lp/scaling": 0}, {}, {"conflict/enable": False}]


def test_a_cluster_job_asks_for_about_the_time_that_it_can_need():
    def plan(**keys):
        keys = {"name": "a", "instances": {"family": "auction"}, **keys}
        return make_plan(parse_config({"experiments": [keys]}).experiments[0], Path("results"))

    share = 1000 * 300 / 16
    assert share < plan(learn={}, solves=1000).most_seconds("search", 0, 16, []) < 2 * share
    assert plan(learn={}, budget="16h").most_seconds("search", 0, 16, []) < 3 * 3600
    long = plan(
        time_limit="10h",
        samples=1,
        step=0.5,
        sweeps=[{"name": "s", "nodes": ["depth", "best_bound"]}],
    )
    assert most_seconds(long, 1) == 5 * 36_000
