"""The search on made-up costs, its solves against plain ones, and the whole command."""

import math
import random
import re
from pathlib import Path
from statistics import median

import pytest
import runs
from every_rule import MINE
from programs import experiment, lp, packing_lp
from scipy import stats
from studies import write_models

import branchtune
from branchtune._commands.requests import learning
from branchtune._learn.plan import LearningPlan
from branchtune._learn.search import CAP_FACTOR, LONGEST, UNFINISHED, Cost, WeightSearch
from branchtune._learn.solve import NODE_COST, BatchSolver, cost_of, learn, search_share, weights_of
from branchtune._rules.outcome import Outcome

LEAN = {"separating/maxroundsroot": 0, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
SCORES = {("branching", name): True for name in "abcdefghij"}
TRUTH = {"a": 1, "b": -0.7, "c": 0.5}


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def agreement(rule):
    """It grows as the rule's angle to the truth shrinks. The score `j` never varies."""
    weights = {name: w for (_, name), w in rule if name != "j"}
    product = sum(TRUTH.get(name, 0) * w for name, w in weights.items())
    return product / math.hypot(*weights.values(), 1e-9)


def searched(solves, seed=0, held_out_sign=1):
    batches = []

    def cost(rule, batch):
        hardness = random.Random(batch.case).gauss(0, 1)
        noise = random.Random(f"{rule} {batch.case}").gauss(0, 0.1)
        sign = held_out_sign if batch.is_held_out else 1
        return Cost(math.exp(hardness + noise - sign * agreement(rule)), 1, {"j": 0})

    def solve(given):
        batches.extend(given)
        return [[cost(rule, batch) for rule in batch.rules] for batch in given]

    search = WeightSearch(SCORES, solve, math.inf, solves)
    return (
        search.run([{("branching", "j"): 1, ("branching", "d"): 1}], seed),
        batches,
        search.used[1],
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_ends_with_one_of_the_best_rules_that_it_drew_within_its_solves(seed):
    found, batches, used = searched(900, seed)
    weights = weights_of(found["rule"])["branching"]
    drawn = {rule for batch in batches for rule in batch.rules}
    assert len(drawn) > 400
    assert found["rule"] in sorted(drawn, key=agreement)[-3:]
    assert weights["a"] > 0 > weights["b"]
    assert len(weights) <= LONGEST
    assert "j" not in weights
    assert 800 < used <= 900
    costs = [point["cost"] for point in found["curve"]]
    assert costs[-1] < 0.6 * costs[0]
    assert costs[-1] < 0.8 * costs[1], "an early point has the rule as it was then"


def test_a_score_with_a_small_spread_is_given_larger_steps():
    batches, spreads = [], dict.fromkeys("abcdefghij", 0.1) | {"b": 0.04, "c": 0.4}

    def solve(given):
        batches.extend(given)
        return [[Cost(1, 1, spreads) for _ in batch.rules] for batch in given]

    WeightSearch(SCORES, solve, math.inf, 100).run([{("branching", "a"): 1}], 0)
    drawn = [pair for batch in batches[2:6] for rule in batch.rules[1:] for pair in rule]
    b, c = (median(abs(w) for (_, name), w in drawn if name == own) for own in "bc")
    assert b > 5 * c


def test_held_out_costs_cannot_reach_the_answer_and_more_solves_go_the_same_way():
    (found, batches, _), (misled, *_) = searched(300), searched(300, held_out_sign=-1)
    assert found["rule"] == misled["rule"]
    assert found["curve"] != misled["curve"]
    before_the_final = 2 + len(found["progress"])
    assert searched(600)[1][:before_the_final] == batches[:before_the_final]


def solve_batch(plan, problem, seed, rules):
    costs = []
    for rule in rules:
        best = min((each.cost for each in costs), default=math.inf)
        costs.append(cost_of(plan, problem, seed, rule, best))
    return costs


def without_dives(weights):
    nodes = {"nodes": {"score": weights["nodes"], "dive": False}} if "nodes" in weights else {}
    return weights | nodes


def learnt(plan):
    return learn(plan, BatchSolver(plan, 0))


def plan_for(folder="results", **keys):
    keys = {"learn": {}, "samples": None, "scip": {"parameters": LEAN}, **keys}
    return LearningPlan(experiment(write_models(Path("models"), 6), **keys), Path(folder))


def test_rules_cost_what_plain_solves_do_and_only_losers_are_stopped():
    Path("m.lp").write_text(text := packing_lp(0, 22, 5))
    weights = [
        {"pseudo_cost_up": 1, "objective": 0.5},
        {"fraction_down": -1},
        {f"{MINE}:most_fractional": 1},
        {"objective": -1},
        {"product": 1},
    ]
    rules = [tuple((("branching", name), w) for name, w in own.items()) for own in weights]
    costs = [each.cost for each in solve_batch(plan_for(), lp(text), 1, rules)]
    plain_runs = [
        branchtune.evaluate("m.lp", branching=own, parameters=LEAN, seeds=[1]) for own in weights
    ]
    plain = [(run["lp_iterations"] + NODE_COST * run["nodes"]).item() for run in plain_runs]
    cap = CAP_FACTOR * min(plain)
    assert [min(cost, cap) for cost in costs] == [min(cost, cap) for cost in plain]
    assert costs != plain, "some loser was stopped"


def test_rules_for_cuts_and_nodes_cost_what_plain_solves_do():
    Path("m.lp").write_text(text := packing_lp(0, 20, 5))
    weights = [
        {"cuts": {"efficacy": 1, "parallelism": 0.5}, "nodes": {"best_estimate": 1}},
        {"cuts": {"parallelism": 1}, "nodes": {"best_estimate": 1}},
        {"cuts": {"parallelism": 1}, "nodes": {"depth": 1}},
    ]
    scores = {"cuts": ["efficacy", "parallelism"], "nodes": ["depth", "best_estimate"]}
    rules = [tuple(((d, n), w) for d in own for n, w in own[d].items()) for own in weights]
    plan = plan_for(learn=scores, scip={})
    costs = [each.cost for each in solve_batch(plan, lp(text), 1, rules)]
    plain_runs = [branchtune.evaluate("m.lp", **without_dives(own), seeds=[1]) for own in weights]
    assert costs == [(run["lp_iterations"] + NODE_COST * run["nodes"]).item() for run in plain_runs]
    assert len({*costs}) == len(rules), "each decision's weights change the tree"


BURNING = """
import time

def burning(model, splits):
    start = time.process_time()
    while model.getNNodes() == 1 and time.process_time() < start + 0.2:
        pass
    return [0] * len(splits)
"""


def test_each_rule_of_a_batch_has_the_time_limit_to_itself():
    Path("slow.py").write_text(BURNING)
    problem = lp(packing_lp(0, 12, 3))
    rules = [((("branching", "slow.py:burning"), 1), (("branching", "objective"), 1))] * 5
    costs = solve_batch(plan_for(time_limit=0.8), problem, 0, rules)
    assert sum(each.seconds for each in costs) > 0.8
    assert costs[-1].cost == costs[0].cost < UNFINISHED
    assert solve_batch(plan_for(time_limit=0.1), problem, 0, rules[:1])[0].cost == UNFINISHED


def test_the_search_stops_each_solve_at_the_goal():
    Path("m.lp").write_text(text := packing_lp(0, 22, 5))
    rule = ((("branching", "objective"), 1),)
    [whole] = solve_batch(plan_for(), lp(text), 0, [rule])
    [to_the_gap] = solve_batch(plan_for(goal="gap=3%"), lp(text), 0, [rule])
    run = branchtune.evaluate("m.lp", branching="objective", parameters=LEAN | {"limits/gap": 0.03})
    assert to_the_gap.cost == (run["lp_iterations"] + NODE_COST * run["nodes"]).item() < whole.cost


def test_an_interrupted_search_goes_on_and_more_solves_add_to_it(monkeypatch):
    solved, interruptions = [], [3]

    def made_up(plan, problem, seed, rule, best):
        if len(solved) in interruptions:
            interruptions.clear()
            raise KeyboardInterrupt
        solved.append(rule)
        return Cost(random.Random(str(rule)).uniform(1, 2), 1, {})

    def run(folder, solves):
        before = len(solved)
        return learnt(plan_for(folder, solves=solves)), len(solved) - before

    monkeypatch.setattr("branchtune._learn.solve.cost_of", made_up)
    with pytest.raises(KeyboardInterrupt):
        run("results", 200)
    answer, solves = run("whole", 200)
    assert run("results", 200) == (answer, solves - 3)
    (longer, all_solves), (added_to, new_solves) = run("longer", 400), run("results", 400)
    assert added_to == longer != answer
    assert new_solves <= all_solves - len(answer["progress"])


@pytest.mark.slow
def test_one_seed_and_number_of_solves_give_one_answer_on_any_number_of_workers():
    one, many = plan_for(solves=80), plan_for("many", solves=80, workers=6)
    for worker in (3, 5):  # which leave the rest once they have had their share
        search_share(many, worker, Path(f"{worker}.log"))
    assert len([*many.search_log().new_entries()]) == 2 * (80 // 4 + 1)
    answers = [learnt(plan) for plan in (one, many)]
    assert answers[0]["progress"]
    assert answers[0] | {"seconds": 0} == answers[1] | {"seconds": 0}
    entries = len([*one.search_log().new_entries()])
    assert learnt(plan_for(solves=80)) == answers[0]
    assert len([*one.search_log().new_entries()]) == entries, "a search that is over solves nothing"


def test_the_check_never_has_a_model_that_the_search_has():
    plan = plan_for(check_on={"family": "files", "path": "models"})
    assert {*plan.checked_on} == {*plan.held_out} != set()
    assert not {*plan.checked_on} & {*plan.training}


STEADY = [0, 0.02, -0.02, 0.01, -0.01, 0]
UNEVEN = [0.9, -0.9, 0.6, -0.6, 0.3, -0.3]
"""The logarithm of each model's speed-up, less their mean. Their standard error is 0.29."""


def verdict_on(monkeypatch, pscost, learnt, wrong=None):
    """The learner's result where each rule gains a factor, with that spread over the models."""

    def solve(problem, setup, seed, limits, **_):
        rule = "pscost" if setup.branching.plugin else "default" if setup.branching.is_scips else ""
        factor, spread = {"default": (1, [0] * 6), "pscost": pscost}.get(rule, learnt)
        seconds = 1 / factor / math.exp(spread[held_out.index(Path(problem.name).name)])
        objective = 9 if (rule or "learnt") == wrong else 7
        return Outcome("optimal", seconds, seconds, objective=objective, bound=objective)

    monkeypatch.setattr("branchtune._compare.solver.timed_solve", solve)
    monkeypatch.setattr("branchtune._learn.solve.cost_of", lambda *_: Cost(1, 0.01, {}))
    models = runs.knapsack_files(count=12, items=4)
    held_out = runs.planned(learning(models)).checked_on
    return runs.learnt(models, branching=["locks", "objective"])


@pytest.mark.parametrize(
    ("pscost", "learnt", "expected"),
    [
        ((1.2, STEADY), (1.5, STEADY), ("gain", "learnt")),
        ((1.5, STEADY), (1.2, STEADY), ("gain", "pscost")),
        ((0.9, STEADY), (1.1, STEADY), ("gain", "learnt")),
        ((0.7, STEADY), (0.9, STEADY), ("no_gain", "default")),
        ((0.9, STEADY), (2.0, UNEVEN), ("likely", "learnt")),
        ((0.9, STEADY), (1.2, UNEVEN), ("no_gain", "default")),
        ((2.0, UNEVEN), (0.9, STEADY), ("likely", "pscost")),
        ((3.0, STEADY), (6.0, UNEVEN), ("likely", "learnt")),
        ((3.0, STEADY), (3.5, UNEVEN), ("gain", "pscost")),
    ],
)
def test_it_recommends_what_is_best_to_expect(monkeypatch, pscost, learnt, expected):
    tuned = verdict_on(monkeypatch, pscost, learnt).tuned
    assert (tuned["verdict"], tuned["recommendation"]) == expected


def test_a_likely_rule_is_attached_and_its_answer_says_how_sure_it_is(monkeypatch):
    results = verdict_on(monkeypatch, (0.9, STEADY), (2.0, UNEVEN))
    ends = stats.ttest_1samp([math.log(2) + x for x in UNEVEN], 0).confidence_interval(0.975)
    headline, advice, *_ = results.tuned["answer"]
    assert headline == (
        "Use the learnt rule: it is probably 2.0 times faster than SCIP's default rule, not "
        f"confirmed (95% interval: {math.exp(ends.low):.2f} to {math.exp(ends.high):.1f})."
    )
    assert int(re.search(r"should take (\d+) models and --budget \d", advice)[1]) > 12
    assert branchtune.attach(branchtune.read_model("models/m0.lp"), results)


@pytest.mark.parametrize("spread", [STEADY, UNEVEN])
@pytest.mark.parametrize("wrong", ["learnt", "pscost"])
def test_a_rule_that_gave_a_wrong_answer_is_never_recommended(monkeypatch, spread, wrong):
    factors = {"learnt": (0.9, STEADY), "pscost": (0.9, STEADY), wrong: (2.0, spread)}
    assert verdict_on(monkeypatch, **factors, wrong=wrong).tuned["recommendation"] == "default"


@pytest.mark.slow
def test_from_a_family_to_a_rule_that_every_function_takes():
    family = {"family": f"{MINE}:packing", "items": 12}
    results = branchtune.learn(
        family, solves=80, samples=8, settings=LEAN, check_on=family | {"items": 14}, cores=2
    )
    assert list(results.compared["setting"]) == ["default", "branching=scip:pscost", "learnt"]
    assert "The search made" in (results.folder / "report.html").read_text()
    Path("m.lp").write_text(packing_lp(0))
    (model := branchtune.read_model("m.lp")).hideOutput()
    assert branchtune.attach(model, results, force=True)
    model.optimize()
    rules = (results.folder, results.tuned["learnt"]["weights"]["branching"])
    nodes = {
        branchtune.evaluate("m.lp", branching=r, parameters=LEAN)["nodes"].item() for r in rules
    }
    assert nodes == {model.getNTotalNodes()}
