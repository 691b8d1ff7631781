"""The search and its budget, on made-up costs."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulation import Simulation, View, knobs, quiet, race, savings, winner

from branchtune._race.search import STAGES
from branchtune._race.search.budget import worker_share
from branchtune._race.search.history import History
from branchtune._race.search.space import Change, Space
from branchtune._race.search.stages import run_stage
from branchtune._race.search.surrogate import Observation, Scales, Surrogate
from branchtune._race.search.worker import RaceWorker
from branchtune._race.wording import worth as worth_in_words


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_it_finds_the_changes_that_pay_and_measures_them(workers):
    losses, worths = [], []
    for seed in range(8):
        world = quiet(savings(k3=-0.7, k7=-0.4, k9=0.5), seed=seed)
        found = world.run(race(knobs(12), 20, 100, workers=workers, seed=seed))
        worth = {change["change"]: change["slower_without"] for change in found["changes"]}
        gain = -world.effect(winner(found), 0)
        assert found["held_out"]["speedup"] == pytest.approx(math.exp(gain), rel=0.15)
        assert len({trial.worker for trial in world.history.training}) == workers
        losses.append(1.1 - gain)
        worths.append([worth["k3: on"], worth["k7: on"]])
    assert max(losses) < math.log(1.1), "no answer is a tenth slower than the best setting"
    assert np.mean(losses) < 0.03, "a change that costs 3% is within the noise, but few stay"
    assert np.median(worths, axis=0) == pytest.approx(np.exp([0.7, 0.4]), rel=0.15)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.slow
def test_each_changes_worth_is_measured_in_pairs_and_its_interval_covers_the_truth(workers):
    truth, covered = {"k1: on": 0.9, "k2: on": 0.4}, []
    for seed in range(20):
        world = quiet(savings(k1=-0.9, k2=-0.4), seed=seed)
        found = world.run(race(knobs(3), 20, 100, workers=workers, seed=seed))
        seconds = {(t.setting, t.model, t.seed): t.result.seconds for t in world.history.training}
        for change, other in zip(found["changes"], [("k2: on",), ("k1: on",)], strict=True):
            ratios = [
                seconds[other, *case] / own
                for (setting, *case), own in seconds.items()
                if setting == tuple(truth) and (other, *case) in seconds
            ]
            assert (change["cases"], len(ratios)) == (6, 6)
            assert change["slower_without"] == pytest.approx(stats.gmean(ratios))
            low, high = (change[f"slower_without_{end}"] for end in ("low", "high"))
            covered.append(low < math.exp(truth[change["change"]]) < high < 1.7 * low)
    assert np.mean(covered) >= 0.85


def test_a_worth_that_was_cut_off_is_a_bound_and_one_without_pairs_an_estimate():
    world = quiet(savings(k1=-2.5, k2=-0.6))
    large, small = world.run(race(knobs(3), 20, 100))["changes"]
    assert (large["at_least"], small["at_least"]) == (True, False)
    assert large["slower_without"] == pytest.approx(4)
    assert worth_in_words(large) == "at least 4.0 times"
    listed = {"time": [("k1: on", "k2: on")]}
    found = quiet(savings(k1=-0.3, k2=-0.3)).run(race(knobs(3), 20, 16, portfolios=listed))
    assert [change["cases"] for change in found["changes"]] == [None, None]


def test_one_hard_training_model_does_not_keep_the_others_from_measuring_worth():
    listed, own = {"time": [("k1: on", "k2: on")]}, savings(k1=-1.2, k2=-1.2)
    world = quiet(lambda setting, model: own(setting, model) + 2 * (model == 0), between_models=0)
    found = world.run(race(knobs(3), 10, 66, portfolios=listed))
    assert [change["measured"] for change in found["changes"]] == [True, True]


def test_many_small_changes_that_add_up_are_kept():
    own = {f"k{n}": -0.06 for n in range(1, 11)}
    gains = []
    for seed in range(4):
        world = quiet(savings(k0=-0.9, **own), seed=seed, between_seeds=0.04)
        found = world.run(race(knobs(12), 20, 100, seed=seed))
        gains.append(-world.effect(winner(found), 0))
    assert np.mean(gains) > 0.9 + 0.6 - math.log(1.1) - 0.06


def test_the_surrogate_tells_a_hard_model_from_a_slow_setting():
    truth, hardness = {(): 0, ("a",): -1, ("a", "b"): -0.5}, {"easy": 0, "middling": 1, "hard": 3}
    pairs = [((), "easy"), (("a",), "easy"), (("a",), "hard"), (("a", "b"), "hard")] * 3
    seen = [Observation(s, model, "", truth[s] + hardness[model], False) for s, model in pairs]
    surrogate = Surrogate("abc", seen, Scales(1, 0.03))
    means, deviations = surrogate.against((), [("a",), ("a", "b"), ("a", "c")])
    assert means[:2] == pytest.approx([-1, -0.5], abs=0.2)
    assert deviations[2] > 2 * deviations[0], "nothing is known of c"
    assert surrogate.cost((), "hard") == pytest.approx(math.exp(3), rel=0.25)


def test_held_out_costs_cannot_reach_the_choice():
    def search(on_held_out):
        own = savings(k1=-0.5, k2=-0.3)
        world = quiet(lambda s, model: on_held_out * len(s) if model % 2 else own(s, model))
        found = world.run(race(knobs(6), 20, 60))
        assert all(trial.model % 2 == 0 for trial in world.history.training)
        before_the_check = world.history.trials[: world.history.trials.index(world.checks()[0])]
        return before_the_check, winner(found), found["verdict"]

    (*liked, verdict), (*disliked, other) = search(-0.4), search(0.4)
    assert liked == disliked
    assert (verdict, other) == ("gain", "no_gain")


def test_the_earlier_winner_comes_first_and_then_the_portfolio_and_idle_parts_never():
    parts = ("idle", "cheap", "costly", "old")
    space = Space(Change(part, "off", {part: 0}, part) for part in parts)
    portfolio = [("cheap: off",), ("costly: off",)]
    profile = {"profile": {"cheap": 0.01, "costly": 0.8}}
    world = quiet(lambda setting, _: 0.3 * len(setting), answer=lambda *_: profile)
    world.run(race(space, 20, 100, portfolios={"time": portfolio}, earlier_winner=("old: off",)))
    tried = list(dict.fromkeys(request.setting for request in world.requests if request.setting))
    assert tried[:3] == [("old: off",), ("cheap: off",), ("costly: off",)]
    assert not any("idle: off" in setting for setting in tried)


def test_good_early_settings_do_not_keep_the_portfolios_last_from_its_solve():
    listed = [("k0: on",), *((f"k{n}: on", "k9: on") for n in range(1, 7)), ("k7: on",)]
    world = quiet(savings(k0=-0.3, k9=-0.3, k7=-1))
    world.run(race(knobs(10), 20, 30, portfolios={"time": listed}))
    tried = [request.setting for request in world.requests if request.setting]
    assert set(tried[: len(listed) + 1]) == set(listed), "one more is the leader's, on a new model"


def test_a_portfolios_setting_that_shares_a_ruinous_change_is_skipped():
    listed = [("k0: on",), *(("k1: on", f"k{n}: on") for n in range(2, 10))]
    world = quiet(savings(k0=-1.5, k1=1))
    world.run(race(knobs(10), 20, 30, portfolios={"time": listed}))
    assert 1 < len({request.setting for request in world.requests} & set(listed)) < len(listed) - 1


def test_one_easy_model_does_not_decide():
    def easy_one_differs(setting, model):
        return -3 - 0.6 * len(setting) if model == 0 else savings(k0=-0.5, k1=0.5)(setting, model)

    world = quiet(easy_one_differs)
    assert "k1: on" not in winner(found := world.run(race(knobs(4), 20, 80)))
    assert found["verdict"] == "gain"
    solves = Counter(trial.model for trial in world.history.training)
    assert len(solves) > 5
    assert solves[0] < solves.total() / 2


@pytest.mark.parametrize("budget", [8, 25, 60])
@pytest.mark.parametrize("workers", [1, 3])
def test_the_budget_is_never_overrun_by_a_tenth(budget, workers):
    for seed in range(8):
        world = Simulation(savings(k0=-0.8, k1=2), seed)
        found = world.run(race(knobs(5), 20, budget, workers=workers, seed=seed))
        assert found["budget"]["spent"] == world.history.spent <= 1.1 * budget


@pytest.mark.parametrize("minutes", [4, 10, 30])
@pytest.mark.parametrize("alone", [0, 5, 15])
def test_no_worker_outlasts_the_time_that_its_job_asks_for(minutes, alone):
    """The other fifteen wait in a queue. Long solves leave work for only the first few."""
    for late_stage in ("explore", "check"):
        world = quiet(lambda s, _: math.log(60 * minutes) - 0.1 * len(s))
        rules = race(knobs(10), 12, 8 * 3600, workers=16)
        for stage in STAGES[: STAGES.index(late_stage)]:
            run_stage(RaceWorker(rules, stage, 0, View(world)))
        before = History(world.events).spent
        run_stage(RaceWorker(rules, late_stage, alone, View(world)))
        asked = 1.5 * worker_share(rules.budget, workers=alone + 1)
        assert History(world.events).spent - before < asked


def test_losers_cost_little_and_a_small_space_comes_to_an_end():
    world = quiet(lambda setting, _: 5 * len(setting), between_models=0)
    found = world.run(race(knobs(4), 20, 10_000))
    assert (found["verdict"], found["reason"]) == ("no_gain", "no_winner")
    losers = [trial.result for trial in world.history.trials if trial.setting]
    assert {result.status for result in losers} == {"capped"}
    assert max(result.cpu_seconds for result in losers) < 3
    assert world.history.spent < 100


def test_a_change_that_others_override_or_stop_is_left_out():
    every = Change("all", "off", {"a": 0, "b": 0}, "cuts", ("cuts",))
    space = Space([every, Change("a", "off", {"a": 0}), Change("c", "1", {"c": 1}, "cuts/c")])
    assert space.combine("a: off", "c: 1", "all: off", "gone: since") == ("all: off",)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ({"status": "crashed", "objective": None, "bound": None, "verified": False}, "crashed"),
        ({"objective": 9.0, "bound": 9.0}, "reported 9 for"),
        ({"objective": 5.0, "bound": 5.0, "verified": False}, "reported 5 for"),
        ({"status": "infeasible", "objective": None, "bound": 1e20, "verified": False}, "infeas"),
    ],
)
def test_a_setting_at_fault_is_dropped_and_named(answer, cause):
    world = quiet(savings(k0=-2, k1=-0.5), answer=lambda s, _: answer if "k0: on" in s else {})
    found = world.run(race(knobs(4), 20, 60))
    assert (found["verdict"], winner(found)) == ("gain", ("k1: on",))
    assert found["dropped"]
    assert all("k0: on" in d["changes"] and cause in d["cause"] for d in found["dropped"])


def test_a_fault_in_the_check_withdraws_the_winner_and_one_of_the_baseline_is_named():
    wrong = {"objective": 9.0, "bound": 9.0}
    world = quiet(savings(k0=-1), answer=lambda s, model: wrong if s and model == 3 else {})
    found = world.run(race(knobs(2), 20, 60))
    assert (found["verdict"], found["reason"]) == ("no_gain", "fault")
    world = quiet(savings(k0=-1), answer=lambda s, _: {} if s else wrong)
    found = world.run(race(knobs(2), 20, 60))
    assert (found["verdict"], found["dropped"]) == ("gain", [])
    assert "reported 9" in found["baseline_fault"]


def test_a_kill_anywhere_loses_at_most_half_a_pair():
    world, rules = quiet(savings(k3=-0.7, k5=-0.4)), race(knobs(8), 20, 60)
    for kill in range(1, 200):
        world.kill_after = 3 * kill
        try:
            found = world.run(rules)
            break
        except KeyboardInterrupt:
            world.name = f"node{kill // 5}"
    assert kill > 15
    assert found["verdict"] == "gain"
    assert world.history.spent <= 66
    training = [(t.setting, t.model, t.seed) for t in world.history.training]
    assert len(set(training)) == len(training)
    solves, world.kill_after = len(world.requests), math.inf
    assert world.run(rules) == found
    assert len(world.requests) == solves, "a race that is over solves nothing"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_budget_too_small_is_seen_in_its_first_third_and_the_one_named_does(workers):
    for seed in range(6):
        world = quiet(savings(k0=-1), seed=seed)
        rules = race(knobs(3), 20, 6, workers=workers)
        found = world.run(rules)
        assert (found["verdict"], found["reason"]) == ("too_few_samples", "budget")
        assert found["budget"]["spent"] <= 6 / 3
        before = list(world.history.trials)
        assert world.run(replace(rules, budget=found["budget"]["needed"]))["verdict"] == "gain"
        assert world.history.trials[: len(before)] == before


def test_hard_models_behind_two_easy_ones_stop_the_race_early_too():
    world = quiet(lambda s, model: (-2.5 if model < 4 else 1) - 0.5 * len(s), between_models=0)
    found = world.run(race(knobs(3), 20, 8))
    assert (found["reason"], found["budget"]["spent"] <= 8 / 3) == ("budget", True)
    assert found["budget"]["baseline_solve"] > 0.5, "and not the 0.08 of the first two"


def test_an_automatic_budget_follows_the_first_solves():
    for level in (0, 2):
        world = quiet(lambda s, _, level=level: level - ("k0: on" in s), between_models=0.1)
        found = world.run(race(knobs(3), 20, None))
        assert found["budget"]["seconds"] == pytest.approx(50 * math.exp(level), rel=0.3)
        assert (found["verdict"], found["budget"]["automatic"]) == ("gain", True)
