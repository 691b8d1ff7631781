"""Given settings, timed against the first."""

import math
import random
import re

import pandas as pd
import pytest
from every_rule import MINE
from programs import experiment, packing_lp
from races import raced
from runs import compared, knapsack_files
from scipy import stats
from studies import command, solved, write_models

import branchtune
from branchtune._compare.goals import SECONDS, Goal, GoalCosts
from branchtune._compare.journal import Journal
from branchtune._compare.judge import _differ
from branchtune._compare.standings import standings
from branchtune._compare.trials import Trial
from branchtune._compare.wording import finding
from branchtune._race.search.history import History
from branchtune._rules.outcome import Outcome
from branchtune._study.config import make_plan

COSTS = GoalCosts(Goal(), SECONDS, History())


def solve(model, seconds, cap=math.inf):
    result = Outcome("optimal" if seconds < cap else "capped", min(seconds, cap), 0)
    return Trial(model, 0, (), cap, result)


def against_the_first(blocks):
    return standings(COSTS, blocks, list("abc"[: len(blocks[0])]), 0.95)


def test_the_interval_is_students_on_each_models_mean():
    lot = random.Random(0)
    seconds = [[lot.lognormvariate(side, 0.5) for side in (0, 1)] for _ in range(12)]
    blocks = [[solve(n % 6, s) for s in (first, own, 1)] for n, (own, first) in enumerate(seconds)]
    logs = [math.log(first / own) for own, first in seconds]
    expected = stats.ttest_1samp([(logs[n] + logs[n + 6]) / 2 for n in range(6)], 0)
    for block in blocks:  # a win needs another solving path
        block[1] = block[1]._replace(result=block[1].result._replace(nodes=77))
    _, found, _ = against_the_first(blocks)
    ends = [math.log(found[f"speedup_{end}"]) for end in ("low", "high")]
    assert ends == pytest.approx(expected.confidence_interval(0.975))
    assert (found["models"], found["wins"], found["losses"]) == (6, 6, 0)


@pytest.mark.parametrize(("models", "cap"), [(2, math.inf), (10, math.inf), (10, 3)])
@pytest.mark.slow
def test_equal_settings_are_rarely_called_different(models, cap):
    lot, different = random.Random(0), 0
    for _ in range(1000):
        hardness = [lot.gauss(0, 1) for _ in range(models)]
        blocks = [
            [
                solve(n % models, lot.lognormvariate(hardness[n % models], 0.3), cap)
                for _ in range(3)
            ]
            for n in range(10)
        ]
        _, *rows = against_the_first(blocks)
        different += any(re.search("faster|slower", finding(row, SECONDS)) for row in rows)
    assert different <= 50 + 2 * math.sqrt(50)


@pytest.mark.slow
def test_the_command_compares_settings_and_formulations_and_touches_nothing_else(tmp_path):
    write_models(tmp_path / "models", 5)
    write_models(tmp_path / "other", 5)
    (tmp_path / "other/m2.lp").write_text(packing_lp(9, 12, 3))
    (tmp_path / "quits.set").write_text("limits/solutions = 1\npresolving/maxrounds = 0\n")
    arguments = ["compare", "models", "default", "quits.set", "other", "--budget", "3s"]
    output = command(tmp_path, *arguments, "--require", 50, succeeds=False)
    assert re.search(r"quits.set +0/.*not confirmed to be 50", output, re.S)
    assert "other gives another answer than default on m2.lp." in output
    assert "quits.set differs in limits/solutions, which can change the answer." in output
    results = branchtune.Results(tmp_path / "results/models_compared")
    table, trials = results.compared, results.trials
    assert list(table["setting"]) == ["default", "quits.set", "other"]
    assert list(table["finished"] > 0) == [True, False, True]
    assert list(table["speedup_low"] <= table["speedup"]) == [True, False, True]
    assert set(trials.groupby(["instance", "seed"]).size()) == {3}
    assert trials["cpu_seconds"].sum() <= 3.3
    assert {path.name for path in tmp_path.glob("results/[!.]*")} == {
        "models_compared",
        "figures",
        "logs",
    }
    assert not (tmp_path / "config.yaml").exists()
    assert "Performance" in (results.folder / "report.html").read_text().title()

    refusal = command(tmp_path, *arguments, "--require", 0.001, succeeds=False)
    assert "--require: the answers of other differ from the first's" in refusal
    assert len(branchtune.Results(results.folder).trials) == len(trials), "it had come to an end"


def test_every_setting_whose_optima_differ_is_named_or_counted(in_its_own_folder):
    folders = [knapsack_files(f"other{n}", count=4, items=3) for n in range(9)]
    results = compared(knapsack_files(count=4, items=8), *folders)
    assert "Against default, on 4 models" in str(results)
    assert str(results).count("on m0.lp, m1.lp, m2.lp, and 1 more") == 8
    assert "The report has 2 more." in str(results)
    assert results.tuned["other_answers"] == folders


@pytest.mark.slow
def test_from_python_and_beside_a_tuning_that_is_replaced(tmp_path, monkeypatch, restarts_are_slow):
    monkeypatch.chdir(tmp_path)
    instances = write_models(tmp_path / "models", 2)
    tuned = raced(tmp_path / "results", instances=instances, name="models", **restarts_are_slow)
    before = (tuned.folder / "tuned.set").read_text()
    assert before
    table = branchtune.compare("models", "default", tuned, {"lp/scaling": 0}, cores=1).compared
    assert list(table["solves"]) == [12] * 3
    with pytest.raises(branchtune.BranchtuneError, match="holds another result"):
        branchtune.compare("models", "default", tuned, name="models")

    output = command(tmp_path, "tune", "models", "--budget", "1s", "--seed", 1)
    [kept] = re.findall(r"replaces is kept in (.*)\.", output)
    assert (tmp_path / kept / "tuned.set").read_text() == before
    assert branchtune.Results(tmp_path / kept).tuned["verdict"] == "gain"


@pytest.mark.parametrize(
    ("stopped", "said"),
    [
        ([0], "at least 3.7 times faster"),  # the mean is 3.79, and its interval starts at 3.71
        ([1], "no verdict"),
        ([0, 1], "no verdict"),
    ],
)
def test_stopped_solves_make_only_a_bound_and_on_both_sides_not_even_that(stopped, said):
    blocks = [[solve(n, 4), solve(n, 1 + n / 100)] for n in range(12)]
    for side in stopped:
        blocks[side][side] = solve(side, 9, cap=4)
    _, row = against_the_first(blocks)
    assert finding(row, SECONDS) == said
    assert row["speedup"] is None
    bounds = [row["speedup_at_least"], row["speedup_at_most"]]
    assert [bound is not None for bound in bounds] == [stopped == [0], stopped == [1]]


def test_blocks_that_stopped_both_give_no_speed_up():
    _, row = against_the_first([[solve(n, 9, cap=1), solve(n, 9, cap=1)] for n in range(6)])
    assert (row["speedup"], row["speedup_low"], row["wins"]) == (None, None, 0)


@pytest.mark.parametrize(
    ("own", "differs"),
    [
        ({}, False),
        ({"status": "capped", "objective": 9, "bound": 5}, False),
        ({"status": "gap_limit", "bound": 5, "gap": 0.4}, True),
        ({"objective": 8, "bound": 8}, True),
        ({"objective": 6, "bound": 6}, True),
        ({"status": "infeasible", "objective": None, "bound": None}, True),
    ],
)
def test_which_answers_differ_from_the_firsts(own, differs):
    first = Outcome("optimal", 1, 1, objective=7, bound=7, gap=0)
    assert _differ(first._replace(**own), first, 0) == differs


def test_a_requirement_that_is_no_number_is_refused_at_once(tmp_path):
    assert "should be a number" in command(
        tmp_path, "compare", "a", "b", "--require", "nan", succeeds=False
    )


def test_a_stage_asks_a_cluster_for_the_time_that_it_can_use(tmp_path):
    plan = make_plan(experiment(budget="auto", time_limit="1h"), tmp_path)
    assert plan.most_seconds("probe", 0, 1, []) == 3 * 3600
    (journal := Journal(tmp_path)).record(
        solve(0, 60)._replace(stage="probe", result=Outcome("optimal", 60, 60))
    )
    assert plan.most_seconds("explore", 0, 1, [journal.log.folder / "0.log"]) == 50 * 60
    assert plan.most_seconds("check", 0, 1, [journal.log.folder / "0.log"]) == 3 * 50 * 60


def test_a_comparison_on_other_models_keeps_the_first_ones_table(in_its_own_folder):
    def folder_of(models, **options):
        return compared(models, "default", "branching=scip:pscost", samples=2, **options).folder

    small, large = ({"family": "chvatal", "items": items, "knapsacks": 2} for items in (4, 5))
    first = folder_of(small)
    table = (first / "compared.tex").read_text()
    second = folder_of(large)
    assert (first.name, (first / "compared.tex").read_text()) == ("chvatal_compared", table)
    assert branchtune.Results(second).manifest["config"]["instances"]["items"] == 5
    assert [folder_of(dict(reversed(large.items()))), folder_of(small)] == [second, first]
    assert folder_of(large, name="chvatal_compared") == first, "a name is obeyed"
    here, there = (knapsack_files(f"{place}/models", items=4) for place in "ab")
    assert folder_of(here) == folder_of(f"./{here}/") != folder_of(there)


@pytest.mark.slow
def test_rules_are_compared_on_a_family_in_one_set_up_and_end_in_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swept = solved(
        tmp_path / "results",
        **{"instances": write_models(tmp_path / "m", 1), "samples": None, "step": 1},
        sweeps=[{"name": "s", "branching": ["objective", "-objective"]}],
    )
    family = {"family": f"{MINE}:packing", "items": 14}
    common = {"separating/maxroundsroot": 0, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
    rules = [None, "scip:pscost", f"{MINE}:most_fractional", {"locks": 1, "objective": -1}, swept]
    contenders = ["default", *({"branching": rule} for rule in rules[1:-1]), swept]
    results = branchtune.compare(family, *contenders, settings=common, samples=12, name="c")
    for rule, nodes in zip(rules, results.compared["nodes"], strict=True):
        runs = branchtune.evaluate(family, branching=rule, parameters=common, samples=12)
        assert nodes == pytest.approx(stats.gmean(runs["nodes"] + 100) - 100)
    assert results.compared["nodes"].nunique() == 5
    assert "hides work from the count of nodes, here for default." in str(results)
    assert re.search(
        r"Solved +Time \(s\) +Nodes +Fair nodes +Wins +Speed-up +Verdict\n  default +12/12",
        str(results),
    )
    assert list(pd.read_csv(results.folder / "compared.csv")["nodes"]) == pytest.approx(
        list(results.compared["nodes"])
    )
    assert r"most\_fractional & 12/12 &" in (results.folder / "compared.tex").read_text()
