"""The check and its verdict, on made-up costs."""

import math
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulation import Simulation, View, knobs, quiet, race, savings

from branchtune._race.search.check import check
from branchtune._race.search.history import Finalist, History, Result, Trial
from branchtune._race.search.looks import looks
from branchtune._race.search.race import Terms
from branchtune._race.search.worker import Worker


def checked(world, models, budgets, pairs=3):
    """The looks of a check that is handed k0 anew with each budget, however it has fared."""
    world.events.append(Trial("probe", 0, 1, "", 0, 0, 0, (), 9, Result("optimal", 1, 1)))
    for budget in budgets:
        world.events.append(Finalist(0, budget, ("k0: on",), pairs, 3))
        check(
            Worker(
                rules := race(knobs(1), models, budget, seed=world.seed), "check", 0, View(world)
            )
        )
    history = History(world.events)
    return looks(Terms(rules, history), history)


@pytest.mark.parametrize("models", [3, 14])
def test_false_claims_stay_rare_over_many_looks_and_larger_budgets(models):
    def no_gain(seed):  # on average: it helps some models and hurts others
        spread = 0.4 * (models > 3)
        return Simulation(lambda s, m: len(s) * random.Random(f"{seed}/{m}").gauss(0, spread), seed)

    every = [checked(no_gain(seed), models, (15, 30, 60, 120)) for seed in range(150)]
    assert np.mean([len(own) for own in every]) > 4, "it was tempted"
    assert sum(any(look.is_gain for look in own) for own in every) <= 0.05 * 150


def test_a_whole_race_claims_no_gain_where_there_is_none():
    found = [Simulation(lambda *_: 0, n).run(race(knobs(8), 14, 50, seed=n)) for n in range(60)]
    assert sum(each["held_out"]["speedup_low"] is not None for each in found) > 20, "it was tempted"
    assert [each["verdict"] for each in found].count("gain") <= 3


def test_a_large_gain_takes_far_fewer_baseline_solves_than_a_small_one():
    def baseline_solves(factor):
        world = quiet(savings(k0=-math.log(factor)), between_seeds=0.15)
        assert world.run(race(knobs(1), 200, 25 if factor > 2 else 300))["verdict"] == "gain"
        return sum(not trial.setting for trial in world.checks())

    assert 3 <= baseline_solves(20) <= 5 < 25 < baseline_solves(1.1)


@pytest.mark.parametrize("models", [1, 20])
def test_the_first_look_is_students_interval_at_its_share_of_the_error(models):
    world = quiet(savings(k0=-0.8), between_seeds=0.2)
    held_out = world.run(race(knobs(1), models, 80))["held_out"]
    checks, logs = world.checks(), defaultdict(list)
    for tuned, baseline in zip(checks[::2], checks[1::2], strict=True):
        assert (tuned.model, tuned.seed, ()) == (baseline.model, baseline.seed, baseline.setting)
        sample = tuned.model if models > 1 else tuned.seed
        logs[sample].append(math.log(baseline.result.seconds / tuned.result.seconds))
    means = [np.mean(each) for each in logs.values()]
    low = stats.ttest_1samp(means, 0, alternative="greater").confidence_interval(1 - 0.032).low
    high = stats.ttest_1samp(means, 0, alternative="less").confidence_interval(1 - 0.008).high
    interval = np.exp([low, high])
    assert [held_out["speedup_low"], held_out["speedup_high"]] == pytest.approx(interval)
    assert held_out["saving"] == pytest.approx(1 - math.exp(-np.mean(means)))
    assert held_out["new_models"] == (models > 1)
    assert not {t.seed for t in checks} & {t.seed for t in world.history.training}


def test_a_larger_budget_keeps_the_gain_and_never_widens_its_interval():
    for seed in range(10):
        world = quiet(savings(k0=-1), between_seeds=0.25, seed=seed)
        rules = race(knobs(1), 20, 30, seed=seed)
        small, large = (world.run(replace(rules, budget=b))["held_out"] for b in (30, 70))
        assert large["pairs"] > small["pairs"]
        assert 1 < small["speedup_low"] <= large["speedup_low"]
        assert large["speedup_high"] <= small["speedup_high"]


def test_a_model_that_was_too_hard_for_both_gets_the_time_that_is_left():
    world = quiet(lambda s, model: 3 * (model == 1) - len(s), between_seeds=0, between_models=0)
    [look] = checked(world, 10, [60], pairs=5)
    assert [order.model for order in world.orders[::2]] == [1, 3, 5, 7, 9, 1]
    assert (len(look.pairs), look.speedup) == (5, pytest.approx(math.e))


def test_a_stopped_solve_counts_against_the_finalist_and_never_for_it():
    def hard(setting, model):
        return 9 * (model == 1 or (model == 3 and not setting) or (model == 5 and bool(setting)))

    look, *_ = checked(quiet(hard, between_seeds=0, between_models=0), 10, [40], pairs=5)
    caps = {tuned.model: (tuned.cap, baseline.cap) for tuned, baseline in look.pairs}
    ratios = [caps[3][1] / 1, 1 / (2 * caps[5][0]), 1, 1]  # and model 1 says nothing
    assert look.speedup == pytest.approx(stats.gmean(ratios))


def harder_when_held_out(times):
    def effect(setting, model):
        return math.log(times) * (model % 2) - 0.2 * len(setting)

    return quiet(effect, between_models=0, between_seeds=0.3)


def test_held_out_models_that_are_much_harder_get_longer_caps():
    found = harder_when_held_out(5).run(race(knobs(1), 40, 100))
    assert found["held_out"]["pairs_unfinished"] <= 2, "one for each doubling"
    assert found["held_out"]["speedup_low"]


def test_the_budget_that_is_named_allows_for_what_the_check_met():
    found = harder_when_held_out(100).run(race(knobs(1), 10, 60))
    assert found["reason"] == "budget"
    assert found["budget"]["baseline_solve"] > 3, "and not the 1 s of the training models"
    assert found["held_out"]["pairs_unfinished"] == 5, "no model gets a cap that has failed on it"


def test_a_large_but_uneven_gain_is_confirmed_however_dear_the_training_models_are():
    gains = {1: 1.0, 3: 3.1, 5: 1.8, 7: 4.3, 9: 2.2}

    def effect(setting, model):
        return -1 - gains[model] * len(setting) if model % 2 else -3 * len(setting)

    found = quiet(effect, between_models=0, between_seeds=0).run(race(knobs(1), 10, 13))
    assert (found["verdict"], found["held_out"]["pairs"]) == ("gain", 5)
