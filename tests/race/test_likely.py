"""A gain that is only likely, what settles it, and the automatic budget, on made-up costs."""

import math
import random
import re
from dataclasses import replace

import pytest
from pyscipopt import Model
from races import raced
from scipy import stats
from simulation import Simulation, knobs, quiet, race, savings, winner

import branchtune
from branchtune._compare import solver
from branchtune._compare.contender import contender_keys
from branchtune._compare.trials import SEEDS
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._race.search.space import Change, Space
from branchtune._race.wording import race_answer
from branchtune._rules.outcome import Outcome
from branchtune._scip.parameters import changed

LISTED = {"time": [("k0: on",)]}
UNEVEN = [2.0, -0.4, 1.5, 0.1, 1.3]
"""The logarithms of five speed-ups, whose mean of 0.9 is two standard errors."""


def gaining(logs, hardness=lambda model: 0, **keys):
    """k0 gains these logarithms on the held-out models in turn, and a factor of e on the others."""

    def effect(setting, model):
        gain = logs[model // 2 % len(logs)] if model % 2 else 1
        return hardness(model) - gain * ("k0: on" in setting) + 0.1 * len({*setting} - {"k0: on"})

    return quiet(effect, **{"between_models": 0, "between_seeds": 0, **keys})


@pytest.mark.parametrize(
    ("shift", "verdict"), [(0.5, "gain"), (0, "likely"), (-0.6, "no_gain"), (-1.5, "no_gain")]
)
def test_the_verdict_follows_students_test(shift, verdict):
    logs = [log + shift for log in UNEVEN]
    found = gaining(logs).run(race(knobs(1), 10, 40, portfolios=LISTED))
    chance = stats.ttest_1samp(logs, 0, alternative="greater").pvalue
    assert verdict == ("gain" if chance < 0.032 else "likely" if chance < 0.07 else "no_gain")
    assert found["verdict"] == verdict


@pytest.mark.parametrize(("scale", "verdict"), [(1.1, "likely"), (0.5, "no_gain")])
def test_a_large_gain_is_likely_on_less_evidence_than_a_small_one(scale, verdict):
    logs = [scale * (log - 0.2) for log in UNEVEN]
    assert 0.07 < stats.ttest_1samp(logs, 0, alternative="greater").pvalue < 0.2
    assert gaining(logs).run(race(knobs(1), 10, 40, portfolios=LISTED))["verdict"] == verdict


def test_a_likely_setting_that_gave_a_wrong_answer_is_not_recommended():
    wrong = {"objective": 9.0, "bound": 9.0}
    world = gaining(UNEVEN, answer=lambda setting, model: wrong if setting and model == 5 else {})
    found = world.run(race(knobs(1), 10, 40, portfolios=LISTED))
    assert (found["verdict"], found["reason"]) == ("no_gain", "fault")


@pytest.mark.slow
@pytest.mark.parametrize("budget", [30, None])
def test_where_every_setting_is_a_little_slower_few_are_recommended(budget):
    def verdict(seed):
        def effect(setting, model):
            own = random.Random(f"{seed}/{setting}/{model}").gauss(0, 0.3)
            return own + math.log(1.11) * bool(setting)

        world = Simulation(effect, seed, between_seeds=0.3, between_models=0.7)
        return world.run(race(knobs(8), 10, budget, seed=seed))["verdict"]

    verdicts = [verdict(seed) for seed in range(200)]
    assert 0 < verdicts.count("likely") + verdicts.count("gain") <= 0.05 * 200


def test_the_budget_that_is_named_goes_to_the_likely_setting_and_mostly_settles_it():
    settled = []
    for seed in range(30):
        world = quiet(savings(k0=-0.5), seed=seed, between_seeds=0.45)
        rules = race(knobs(4), 60, 20, portfolios=LISTED, seed=seed)
        found = world.run(rules)
        if found["verdict"] == "likely" and not found["budget"]["models_needed"]:
            again = world.run(replace(rules, budget=found["budget"]["needed"]))
            assert winner(again) == winner(found)
            assert again["held_out"]["pairs"] > found["held_out"]["pairs"]
            settled.append(again["verdict"] == "gain")
    assert len(settled) >= 4
    assert sum(settled) > len(settled) / 2


def test_models_that_differ_too_much_call_for_more_models_and_those_settle_it():
    found = gaining(UNEVEN).run(rules := race(knobs(1), 10, 40, portfolios=LISTED))
    budget, models = found["budget"]["needed"], found["budget"]["models_needed"]
    assert gaining(UNEVEN).run(replace(rules, budget=1000))["verdict"] == "likely"
    assert (
        gaining(UNEVEN).run(race(knobs(1), models, budget, portfolios=LISTED))["verdict"] == "gain"
    )


def test_an_automatic_budget_goes_on_only_while_the_verdict_is_open():
    def spent(logs, models, budget=None):
        found = gaining(logs).run(race(knobs(1), models, budget, portfolios=LISTED))
        return found["verdict"], found["budget"]["spent"] / found["budget"]["seconds"]

    verdict, share = spent([1], 10)
    assert (verdict, share <= 1) == ("gain", True)
    verdict, share = spent(UNEVEN, 10)
    assert (verdict, 2.5 < share < 3.1) == ("likely", True)
    plain_only_late = [0.6, -0.4] * 15 + [0.8] * 170
    assert spent(plain_only_late, 400, budget=50)[0] != "gain"
    verdict, share = spent(plain_only_late, 400)
    assert (verdict, 1.1 < share < 3.1) == ("gain", True)


@pytest.mark.parametrize("hard", [1, 3, 5, 7, 9])
@pytest.mark.parametrize("budget", [20, 40, None])
def test_one_hard_held_out_model_leaves_the_others_their_pairs(hard, budget):
    world = gaining([0.5, 0.6, 0.4, 0.55, 0.45], hardness=lambda model: 9 * (model == hard))
    found = world.run(race(knobs(12), 10, budget, portfolios=LISTED))
    held_out = found["held_out"]
    assert (found["verdict"], held_out["instances"], held_out["models_unfinished"]) == (
        "likely",
        4,
        1,
    )
    assert budget == 20 or held_out["pairs"] > 4, "the others get further seeds"


def test_a_larger_budget_finishes_a_pair_that_was_cut_off():
    world = gaining([1, 1.1, 0.9, 1.05, 0.95], hardness=lambda model: 3 * (model == 5))
    found = world.run(rules := race(knobs(12), 10, 20, portfolios=LISTED))
    assert (found["verdict"], found["held_out"]["pairs_cut_off"]) == ("likely", 1)
    again = world.run(replace(rules, budget=120))
    assert (again["verdict"], again["held_out"]["pairs_cut_off"]) == ("gain", 0)


def test_rules_come_after_the_parameters_and_within_their_share():
    rules = [Change("rule", name, {}, is_rule=True) for name in "abcde"]
    world = quiet(savings(k0=-0.5, k1=-0.3, rule=-0.5), between_models=0)
    space = Space([*knobs(12).changes.values(), *rules])
    found = world.run(race(space, 10, 60, portfolios={"time": [("k0: on",), ("k1: on",)]}))
    search = world.history.trials[: world.history.trials.index(world.checks()[0])]
    first = next(n for n, trial in enumerate(search) if space.rule_in(trial.setting))
    seconds = [trial.result.cpu_seconds for trial in search]
    on_rules = sum(trial.result.cpu_seconds for trial in search if space.rule_in(trial.setting))
    assert sum(seconds[:first]) > 0.6 * sum(seconds)
    assert on_rules < 0.35 * sum(seconds)
    assert {"k0: on", "k1: on"} < set(search[first].setting)
    assert (found["verdict"], found["with_rule"]["verdict"]) == ("gain", "gain")


def on_scip(folder, monkeypatch, logs, models=10):
    """A stored race in which `restarts: off` gains these logarithms in the check."""
    gains = {}

    def solve(problem, setup, seed, limits, **_):
        gain = gains.setdefault(problem.name, logs[len(gains) % len(logs)]) if seed >= SEEDS else 1
        seconds = 0.02 / math.exp(gain * bool(setup.scip.parameters))
        return Outcome("optimal", seconds, 0.02, objective=1.0, bound=1.0)

    monkeypatch.setattr(solver, "timed_solve", solve)
    return raced(folder, models, space={"only": ["restarts"]})


@pytest.mark.parametrize(("setting_finishes", "start"), [(True, "At least 7"), (False, "7")])
def test_a_gain_is_a_lower_bound_only_if_a_stopped_solve_is_in_it(
    tmp_path, monkeypatch, setting_finishes, start
):
    tuned = on_scip(tmp_path, monkeypatch, [2.0]).tuned
    left_out = 0 if setting_finishes else 1
    tuned["held_out"] |= {"stopped": [left_out, 1], "pairs_unfinished": left_out}
    assert race_answer(tuned)[0].startswith(f"{start}.4 times faster")


def test_a_likely_setting_reaches_scip_in_every_way_and_says_how_sure_it_is(tmp_path, monkeypatch):
    results = on_scip(tmp_path, monkeypatch, UNEVEN)
    headline, advice, *changes = results.tuned["answer"]
    assert re.fullmatch(
        r"Probably 2\.5 times faster, not confirmed, on 5 held-out models "
        r"\(95% interval: 0\.\d+ to \d+\)\.",
        headline,
    )
    assert re.search(r"too few to settle it.* \d+ models and --budget \d+s", advice)
    assert changes[1].startswith("restarts: off ")
    by_file, by_code, attached = Model(), Model(), Model()
    by_file.readParams(str(results.folder / "tuned.set"))
    exec((results.folder / "tuned.py").read_text(), {"model": by_code})
    assert branchtune.attach(attached, results)
    assert changed(by_file) == changed(by_code) == changed(attached) == results.parameters
    assert results.parameters["presolving/maxrestarts"] == 0
    contender = contender_keys(str(results.folder / "tuned.set"), {}, SCIP_AS_SHIPPED)
    assert contender["trained_on"], "a comparison leaves out the models that it was tuned on"


def test_held_out_models_that_the_check_did_not_need_are_no_cause_for_a_warning(
    tmp_path, monkeypatch
):
    tuned = on_scip(tmp_path, monkeypatch, [1], models=20).tuned
    assert (tuned["verdict"], tuned["held_out"]["unchecked"] > 0) == ("gain", True)
    assert not [line for line in race_answer(tuned) if line.startswith("Warning")]
    tuned["held_out"]["models_unfinished"] = 2
    assert "leaves out 2 models that neither" in race_answer(tuned)[-1]
