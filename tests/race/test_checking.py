"""The check and its verdict, on made-up costs."""

import math
import random
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulation import Simulation, View, knobs, quiet, race, savings, winner

from branchtune._compare.paired import interval
from branchtune._compare.trials import Trial
from branchtune._race.judge import judge_race
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.check import check
from branchtune._race.search.history import Finalist, History
from branchtune._race.search.sequential import LOW_END_SHARE, InterimTest, error_rate, interim_tests
from branchtune._race.search.worker import RaceWorker
from branchtune._rules.outcome import Outcome


def checked(world, models, budgets, pairs=3, **keys):
    """The tests of a check that is handed k0 anew with each budget, however it has fared."""
    world.events.append(Trial(0, 0, (), 9, Outcome("optimal", 1, 1), stage="probe", budget=1))
    for budget in budgets:
        world.events.append(Finalist(0, budget, ("k0: on",), pairs, 3, **keys))
        check(
            RaceWorker(
                rules := race(knobs(1), models, budget, seed=world.seed), "check", 0, View(world)
            )
        )
    history = History(world.events)
    return interim_tests(BudgetEstimate(rules, history), history)


@pytest.mark.parametrize("models", [3, 14])
@pytest.mark.slow
def test_false_claims_stay_rare_over_many_tests_and_larger_budgets(models):
    def no_gain(seed):  # on average: it helps some models and hurts others
        spread = 0.4 * (models > 3)
        return Simulation(lambda s, m: len(s) * random.Random(f"{seed}/{m}").gauss(0, spread), seed)

    every = [checked(no_gain(seed), models, (15, 30, 60, 120)) for seed in range(150)]
    assert np.mean([len(own) for own in every]) > 4, "it was tempted"
    assert sum(any(test.is_gain for test in own) for own in every) <= 0.05 * 150


@pytest.mark.slow
def test_a_whole_race_claims_no_gain_where_there_is_none():
    found = [Simulation(lambda *_: 0, n).run(race(knobs(8), 14, 50, seed=n)) for n in range(60)]
    assert sum(each["held_out"]["speedup_low"] is not None for each in found) > 20, "it was tempted"
    assert [each["verdict"] for each in found].count("gain") <= 3


def test_a_large_gain_takes_far_fewer_baseline_solves_than_a_small_one():
    def baseline_solves(factor, seed):
        world = quiet(savings(k0=-math.log(factor)), between_seeds=0.15)
        assert (
            world.run(race(knobs(1), 200, 25 if factor > 2 else 300, seed=seed))["verdict"]
            == "gain"
        )
        return sum(not trial.setting for trial in world.checks())

    large, small = (np.median([baseline_solves(f, seed) for seed in range(3)]) for f in (20, 1.1))
    assert 3 <= large <= 5 < 25 < small


@pytest.mark.parametrize("models", [1, 20])
def test_the_first_test_is_students_interval_at_its_share_of_the_error(models):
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


def test_a_larger_budget_keeps_a_true_gain():
    for seed in range(10):
        world = quiet(savings(k0=-1), between_seeds=0.25, seed=seed)
        rules = race(knobs(1), 20, 30, seed=seed)
        small, large = (world.run(replace(rules, budget=b))["held_out"] for b in (30, 70))
        assert large["pairs"] > small["pairs"]
        assert min(small["speedup_low"], large["speedup_low"]) > 1


def test_later_models_that_contradict_a_gain_withdraw_it():
    world = quiet(lambda s, model: len(s) * (-0.5 if model < 10 else 0.6), between_seeds=0.05)
    first, *_, last = checked(world, 40, [20, 60], pairs=5)
    assert (first.is_gain, last.is_gain) == (True, False)
    assert last.interval.low < 1
    assert judge_race(race(knobs(1), 40, 60), History(world.events))["verdict"] == "no_gain"


def test_a_later_and_smaller_gain_does_not_replace_a_larger_one():
    world = quiet(savings(k0=-1.6, k1=-0.4), between_seeds=0.05)
    checked(world, 10, [20], pairs=5)
    world.events.append(Finalist(0, 50, ("k1: on",), 5, 3))
    check(RaceWorker(rules := race(knobs(2), 10, 50), "check", 0, View(world)))
    history = History(world.events)
    assert [test.is_gain for test in interim_tests(BudgetEstimate(rules, history), history)] == [
        True,
        True,
    ]
    assert winner(judge_race(rules, history)) == ("k0: on",)


def test_a_gain_below_three_percent_is_none_however_sure():
    verdicts = [
        checked(quiet(savings(k0=-gain), between_seeds=0), 10, [30], pairs=5)[-1].is_gain
        for gain in (0.02, 0.04)
    ]
    assert verdicts == [False, True]


@pytest.mark.parametrize("slowdown", [0.6, 1.2])
@pytest.mark.slow
def test_false_claims_stay_rare_where_the_finalist_is_worse_on_models_that_get_capped(slowdown):
    def no_gain(seed):
        def effect(setting, model):
            is_hard = random.Random(f"{seed}/{model}").random() < 0.25
            return 2.5 * is_hard + len(setting) * (slowdown if is_hard else -slowdown / 3)

        return Simulation(effect, seed, between_seeds=0.2, between_models=0.3)

    every = [checked(no_gain(seed), 40, [70], pairs=20) for seed in range(200)]
    assert sum(any(t.result.status == "capped" for t, _ in own[-1].pairs) for own in every) > 100
    assert sum(own[-1].is_gain for own in every) <= 0.04 * 200


@pytest.mark.slow
def test_false_claims_stay_rare_over_races_that_meet_the_same_models():
    claims = 0
    for family in range(200):
        failed = 0
        for seed in range(5):  # each finds another setting, which suits other models

            def effect(setting, model, lot=f"{family}/{seed}"):
                return len(setting) * random.Random(f"{lot}/{model}").gauss(0, 0.4)

            world = quiet(effect, seed=seed)
            if checked(world, 10, [14], pairs=5, failed_elsewhere=failed)[-1].is_gain:
                claims += 1
                break
            failed_here = History(world.events).failed_tests
            assert failed_here >= 1, "a race that confirms nothing has used up a test"
            failed += failed_here
    assert claims <= 0.05 * 200


@pytest.mark.slow
def test_skewed_effects_pass_more_often_but_no_more_than_the_manual_says():
    def is_gain(ends):
        return InterimTest((), (), [], None, ends).is_gain

    def false_gains(models):
        lot = np.random.default_rng(0)
        samples = 0.5 * (1 - lot.exponential(size=(4000, models)))  # rare large slowdowns
        return np.mean(
            [is_gain(interval([*own], error_rate(0.95, 0), LOW_END_SHARE)) for own in samples]
        )

    assert 0.04 < false_gains(20) < false_gains(5) < 0.15


def test_the_tests_shares_add_up_to_the_error_rate():
    assert sum(error_rate(0.95, failed) for failed in range(40)) == pytest.approx(0.05)


@pytest.mark.parametrize("workers", [2, 3])
@pytest.mark.slow
def test_workers_that_choose_at_the_same_moment_never_make_the_same_solve(workers):
    for seed in range(5):
        world = quiet(savings(k1=-0.9, k2=-0.4), seed=seed)
        found = world.run(race(knobs(3), 20, 100, workers=workers, seed=seed))
        assert [change["cases"] for change in found["changes"]] == [6, 6]
        solves = [(request.setting, request.model, request.seed) for request in world.requests]
        assert len(set(solves)) == len(solves)


def test_a_held_out_model_is_permuted_from_its_second_pair_on():
    checked(world := quiet(savings(k0=0)), 10, [40], pairs=10)
    assert [request.permute for request in world.requests[:20]] == [False] * 10 + [True] * 10


def test_a_model_that_was_too_hard_for_both_gets_the_time_that_is_left():
    world = quiet(lambda s, model: 3 * (model == 1) - len(s), between_seeds=0, between_models=0)
    [test] = checked(world, 10, [60], pairs=5)
    assert [request.model for request in world.requests[::2]] == [1, 3, 5, 7, 9, 1]
    assert (len(test.pairs), test.paired.speedup) == (5, pytest.approx(math.e))


def test_a_stopped_solve_counts_against_the_finalist_and_never_for_it():
    def hard(setting, model):
        return 9 * (model == 1 or (model == 3 and not setting) or (model == 5 and bool(setting)))

    test, *_ = checked(quiet(hard, between_seeds=0, between_models=0), 10, [40], pairs=5)
    caps = {tuned.model: (tuned.cap, baseline.cap) for tuned, baseline in test.pairs}
    ratios = [caps[3][1] / 1, 1 / (2 * caps[5][0]), 1, 1]  # and model 1 says nothing
    assert test.paired.speedup == pytest.approx(stats.gmean(ratios))
    logs = np.log(ratios)
    at_worst = [logs[0], -max(abs(logs)), 0, 0, -max(abs(logs))]
    assert test.interval.low <= interval(at_worst, error_rate(0.95, 0), LOW_END_SHARE).low * (
        1 + 1e-9
    )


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
