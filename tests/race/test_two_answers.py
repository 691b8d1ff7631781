"""A race with branching rules in its space: one answer with a rule, and one of parameters alone."""

import math
import random
import re
from dataclasses import replace

import pytest
from programs import packing_lp
from pyscipopt import SCIP_PARAMSETTING, Branchrule, Model, Sepa
from races import raced
from simulation import Simulation, View, knobs, quiet, race, savings, winner

import branchtune
from branchtune._compare import solver
from branchtune._compare.contender import contender_keys
from branchtune._compare.trials import Trial
from branchtune._experiment.config import FigureOptions
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._race.config import SpaceKeys
from branchtune._race.judge import judge_race
from branchtune._race.report import draw_race
from branchtune._race.search.check import check
from branchtune._race.search.history import Finalist, History
from branchtune._race.search.space import Change, Space
from branchtune._race.search.worker import RaceWorker
from branchtune._race.wording import race_answer, race_details
from branchtune._rules.named_rules import NAMED_RULES
from branchtune._rules.outcome import Outcome
from branchtune._scip.parameters import changed

SPACE = Space([*knobs(2).changes.values(), Change("rule", "ours", {}, is_rule=True)])
PLAIN, WITH_RULE = ("k0: on",), ("k0: on", "rule: ours")
STEADY, UNEVEN = [2.0] * 5, [2.0, -0.4, 1.5, 0.1, 1.3]
"""The logarithms of five speed-ups. The uneven ones are two standard errors from 0."""
PORTFOLIOS = {"time": [PLAIN]}


def verdicts(found):
    return found["verdict"], found["with_rule"] and found["with_rule"]["verdict"]


def checked(world, budgets=(25,), models=20):
    """The findings of a check that is handed both finalists, however they have fared."""
    world.events.append(Trial(0, 0, (), 9, Outcome("optimal", 1, 1), stage="probe", budget=1))
    for budget in budgets:
        finalist = Finalist(0, budget, WITH_RULE, 5, 3)
        world.events.append(
            finalist._replace(plain=PLAIN, plain_pairs=5, rule_pairs=5, rule_pair_seconds=2)
        )
        rules = race(SPACE, models, budget, seed=world.seed)
        check(RaceWorker(rules, "check", 0, View(world)))
    return judge_race(rules, History(world.events))


@pytest.mark.parametrize("workers", [1, 3])
def test_a_race_finds_both_answers_and_what_the_rule_adds(workers):
    world = quiet(savings(k0=-math.log(2), rule=-math.log(3)))
    found = world.run(race(SPACE, 14, 40, portfolios=PORTFOLIOS, workers=workers))
    assert verdicts(found) == ("gain", "gain")
    assert (winner(found), winner(found["with_rule"])) == (PLAIN, WITH_RULE)
    evidence = found["held_out"], *map(found["with_rule"].get, ("held_out", "over_parameters"))
    assert [each["speedup"] for each in evidence] == pytest.approx([2, 6, 3], rel=0.2)
    assert found["budget"]["spent"] < 1.05 * 40
    solves = [(trial.setting, trial.seed) for trial in world.checks()]
    assert len(solves) == len(set(solves)), "one solve serves every hypothesis"


@pytest.mark.parametrize(
    ("logs", "expected"),
    [
        ({"k0": -1, "rule": 0}, ("gain", "no_gain")),
        ({"k0": -1, "rule": 2}, ("gain", "no_gain")),
        ({"k0": 0.3, "rule": -1.5}, ("no_gain", "gain")),
        ({"k0": 0.3, "rule": 0}, ("no_gain", "no_gain")),
    ],
)
def test_each_answer_is_confirmed_on_its_own(logs, expected):
    assert verdicts(checked(quiet(savings(**logs)))) == expected


@pytest.mark.parametrize(
    ("plain", "added", "expected"),
    [
        (STEADY, UNEVEN, ("gain", "likely")),
        (UNEVEN, [0.8] * 5, ("likely", "gain")),
        (UNEVEN, [0.1] * 5, ("likely", "likely")),
        (UNEVEN, [-0.1] * 5, ("likely", "no_gain")),
    ],
)
def test_either_answer_may_be_only_likely(plain, added, expected):
    def effect(setting, model):
        position = model // 2 % 5
        return -plain[position] * bool(setting) - added[position] * ("rule: ours" in setting)

    found = checked(quiet(effect, between_seeds=0, between_models=0), models=10)
    assert verdicts(found) == expected


def test_a_pair_that_was_cut_off_is_solved_again_for_both_answers():
    own = savings(k0=-1, rule=0)
    world = quiet(lambda s, model: own(s, model) + 3 * (model == 9), between_models=0)
    first = checked(world, budgets=[13], models=10)
    assert (first["verdict"], first["held_out"]["pairs_cut_off"]) == ("likely", 1)
    again = checked(world, budgets=[130], models=10)
    assert (verdicts(again), again["held_out"]["pairs_cut_off"]) == (("gain", "no_gain"), 0)


def test_a_rule_that_is_never_asked_gets_no_verdict():
    def idle(setting, _):
        return {"branching_decisions": 0} if "rule: ours" in setting else {}

    effect = savings(k0=-1, rule=-1)
    assert checked(quiet(effect, answer=idle))["with_rule"]["reason"] == "idle"
    found = quiet(effect, answer=idle).run(race(SPACE, 14, 40, portfolios=PORTFOLIOS))
    assert verdicts(found) == ("gain", None)


def test_a_wrong_answer_under_the_rule_leaves_the_parameters():
    def wrong(setting, _):
        return {"objective": 9.0, "bound": 9.0} if "rule: ours" in setting else {}

    found = checked(quiet(savings(k0=-1, rule=-1), answer=wrong))
    assert (found["verdict"], found["with_rule"]["reason"]) == ("gain", "fault")


def test_a_rule_that_adds_nothing_does_not_tighten_the_test_of_the_parameters():
    first, again = (checked(quiet(savings(k0=-1, rule=0)), b) for b in ((15,), (15, 30)))
    assert again["held_out"]["pairs"] > first["held_out"]["pairs"]
    evidence = first["held_out"], again["held_out"]
    errors = [math.log(e["speedup"] / e["speedup_low"]) / e["standard_error"] for e in evidence]
    assert errors[1] <= errors[0], "the interval reaches no more standard errors than before"


def test_a_space_without_the_rule_never_tries_it():
    world = quiet(savings(k0=-1, rule=-1))
    found = world.run(replace(race(SPACE, 14, 40, portfolios=PORTFOLIOS), space=knobs(2)))
    assert verdicts(found) == ("gain", None)
    assert not any("rule: ours" in request.setting for request in world.requests)


@pytest.mark.slow
@pytest.mark.parametrize("gain", [0, 1])
def test_false_claims_stay_rare_over_both_answers(gain):
    budgets = (10, 20) if gain else (25, 50)

    def is_false(seed):  # neither gains on average, or else the rule adds nothing
        def effect(setting, model):
            own = random.Random(f"{seed}/{setting}/{model}").gauss(0, 0.4)
            return (own - gain) * bool(setting)

        plain, with_rule = verdicts(checked(Simulation(effect, seed, 0.2, 0.3), budgets))
        return plain == with_rule == "gain" if gain else "gain" in (plain, with_rule)

    assert 0 < sum(map(is_false, range(600))) <= 0.05 * 600


@pytest.mark.parametrize(
    ("keys", "models"),
    [
        ({"without": ["rules"]}, {}),
        ({"without": ["branching"]}, {}),
        ({}, {"fixed": ["branching/inference/priority"]}),
        ({}, {"plugins": ["branching"]}),
        ({}, {"plugins": ["pricers"]}),
        ({}, {"has_integers": False}),
    ],
)
def test_rules_are_left_out_on_request_and_where_they_cannot_serve(keys, models):
    def rules(keys, models):
        space = SpaceKeys(**keys).space(**{"fixed": (), **models})
        assert "heuristics: off" in space.changes
        return {change.option for change in space.changes.values() if change.is_rule}

    assert rules({}, {"plugins": ["constraints"]}) == set(NAMED_RULES)
    assert rules(keys, models) == set()


def tree_of(model):
    model.hideOutput()
    model.optimize()
    return model.getNTotalNodes(), model.getNLPIterations()


@pytest.fixture
def results(tmp_path, monkeypatch):
    def timed(problem, setup, seed, limits, **keys):
        has_rule, has_cuts = not setup.branching.is_scips, not setup.scip.parameters
        seconds = 0.1 / (1 if has_cuts else 2) / (3 if has_rule else 1)
        found = {"objective": 1.0, "bound": 1.0, "branching_decisions": 5 if has_rule else None}
        return Outcome("optimal", seconds, seconds, **found)

    monkeypatch.setattr(solver, "timed_solve", timed)
    space = {"only": ["separating: off", "branching: for_auction"]}
    return raced(tmp_path, 10, space=space)


def test_both_answers_reach_scip(tmp_path, results):
    assert [re.split(" {2,}", line) for line in race_answer(results.tuned)[:8]] == [
        ["6.0 times faster on 5 held-out models (95% interval: 6.0 to 6.0)."],
        ["Answer", "Times faster", "Than tuned.set", "Verdict"],
        ["with a rule: attach or tuned.py", "6.0 (6.0 to 6.0)", "3.0 (3.0 to 3.0)", "confirmed"],
        ["parameters alone: tuned.set", "2.0 (2.0 to 2.0)", "confirmed"],
        ["Change", "Worse without it"],
        ["separating: off", "2.0 times (2.0 to 2.0)"],
        ["branching: for_auction", "3.0 times (3.0 to 3.0)"],
        ["In tuned.set: separating: off"],
    ]
    assert "tuned.set has parameters alone" in " ".join(race_details(results.tuned))
    draw_race(results, [tmp_path / "race.png"], FigureOptions())

    (path := tmp_path / "new.lp").write_text(packing_lp(1, 25, 5))
    by_file, by_code, attached = (branchtune.read_model(path) for _ in range(3))
    by_file.readParams(str(results.folder / "tuned.set"))
    code = (results.folder / "tuned.py").read_text()
    assert not re.search("(import|from) branchtune", code)
    exec(code, {}, {"model": by_code})  # as inside a function
    assert branchtune.attach(attached, results)
    (plain := Model()).setSeparating(SCIP_PARAMSETTING.OFF)
    assert changed(by_file) == changed(plain) == results.parameters
    [run] = branchtune.evaluate(
        path, branching="for_auction", parameters=changed(plain)
    ).itertuples()
    assert tree_of(by_code) == tree_of(attached) == (run.nodes, run.lp_iterations)
    assert tree_of(by_file) != (run.nodes, run.lp_iterations)


def test_the_folder_as_a_contender_has_the_rule(results):
    keys = contender_keys(str(results.folder), {}, SCIP_AS_SHIPPED)
    assert keys["setup"].branching.score == NAMED_RULES["for_auction"]
    assert keys["setup"].scip.parameters == results.parameters


def test_a_models_own_plugins_stay_in_charge(results):
    def own(with_rule):
        model = Model()
        model.includeSepa(Sepa(), "mine", "", freq=1)
        if with_rule:
            model.includeBranchrule(Branchrule(), "mine", "", 10**5, -1, 1.0)
        return model

    code = (results.folder / "tuned.py").read_text()
    exec(code, {"model": (by_code := own(with_rule=False))})
    assert by_code.getParam("separating/mine/freq") == 1
    with pytest.raises(ValueError, match="own branching rule"):
        exec(code, {"model": own(with_rule=True)})
    with pytest.warns(UserWarning, match="gets the parameters of tuned.set"):
        assert branchtune.attach(attached := own(with_rule=True), results)
    assert attached.getParams() == own(with_rule=True).getParams() | results.parameters
