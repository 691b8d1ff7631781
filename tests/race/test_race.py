"""The race and its verdict, on made-up costs."""

import math
import random
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from simulation import GRID, Simulation, View, knobs, race

from branchtune._race.search import Change, Duel, Result, Space, Trial, Worker
from branchtune._race.search.final import crown


def savings(**logs):
    """Each of these knobs adds to the logarithm of the time, and any other costs a little."""
    return lambda setting, _: sum(logs.get(name.partition(":")[0], 0.02) for name in setting)


def quiet(effect, **keys):
    return Simulation(effect, **{"between_seeds": 0.1, "between_models": 0.3, **keys})


def on_the_grid(seed, factor, models):
    """With the CPU time of one solve for each model and each of 35 settings, and the baseline."""
    good = (f"weights: {seed * 7 % 35}",)
    world = Simulation(lambda setting, _: math.log(factor) * (setting == good), seed)
    mean = sum(math.exp(random.Random(f"{seed} {m}").gauss(0, 1) + 0.125) for m in range(models))
    verdict = world.run(race(GRID, models, 36 * mean, seed=seed))["verdict"]
    return verdict, world.history.champion() == good


def test_a_true_saving_of_15_percent_is_mostly_found():
    assert [on_the_grid(seed, 0.85, 50) for seed in range(60)].count(("gain", True)) >= 0.55 * 60


@pytest.mark.parametrize("models", [3, 20])
def test_no_gain_is_claimed_where_there_is_none(models):
    found = [
        Simulation(lambda *_: 0, seed).run(race(knobs(12), models, 500, seed=seed))
        for seed in range(100)
    ]
    assert sum(each["held_out"]["speedup_low"] is not None for each in found) > 50, "it was tempted"
    assert [each["verdict"] for each in found].count("gain") <= 5


def test_held_out_costs_cannot_reach_the_choice():
    def search(on_held_out):
        own = savings(k1=-0.5, k2=-0.3)
        world = quiet(lambda s, model: on_held_out * len(s) if model % 2 else own(s, model))
        found = world.run(race(knobs(6), 20, 400))
        trials = [trial for trial in world.history.trials if trial.stage != "check"]
        assert all(trial.model % 2 == 0 for trial in trials)
        return trials, world.history.champion(), found["verdict"]

    (*liked, verdict), (*disliked, other) = search(-0.4), search(0.4)
    assert liked == disliked
    assert (verdict, other) == ("gain", "no_gain")


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_it_finds_a_short_setting_and_measures_it(workers):
    extras, worths, estimates = [], [], []
    for seed in range(6):
        world = quiet(savings(k3=-0.7, k7=-0.4, k9=0.5), seed=seed)
        found = world.run(race(knobs(12), 20, 600, workers=workers, seed=seed))
        worth = {change["change"]: change["slower_without"] for change in found["changes"]}
        assert {"k3: on", "k7: on"} <= worth.keys()
        assert found["held_out"]["speedup"] == pytest.approx(math.exp(1.1), rel=0.15)
        assert len(world.history.searching) == workers
        assert len(set(world.solves)) == len(world.solves)
        extras.append(len(worth) - 2)
        worths.append([worth["k3: on"] or np.nan, worth["k7: on"] or np.nan])
        estimates.append(found["progress"][-1]["speedup"])
    assert np.mean(extras) < 0.5, "a change that costs 2% is within the noise, but mostly goes"
    assert np.nanmedian(worths, axis=0) == pytest.approx(np.exp([0.7, 0.4]), rel=0.15)
    assert np.median(estimates) == pytest.approx(math.exp(1.1), rel=0.15)


@pytest.mark.parametrize("budget", [8, 25, 60, 300])
@pytest.mark.parametrize("workers", [1, 3])
def test_the_budget_is_never_overrun_by_a_tenth(budget, workers):
    for seed in range(8):
        world = Simulation(savings(k0=-0.3, k1=2), seed)
        found = world.run(race(knobs(20), 20, budget, workers=workers, seed=seed))
        assert sum(t.result.cpu_seconds for t in world.history.trials) <= 1.1 * budget
        assert found["budget"]["spent"] == pytest.approx(world.history.spent)


def test_losers_cost_little_and_never_look_cheap():
    world = quiet(lambda setting, _: 5 * len(setting), between_models=0)
    found = world.run(race(knobs(4), 20, 10_000))
    assert (found["verdict"], found["reason"]) == ("no_gain", "no_winner")
    losers = [trial for trial in world.history.trials if trial.setting]
    assert {trial.result.status for trial in losers} == {"capped"}
    explored = [trial.result.cpu_seconds for trial in losers if trial.stage == "explore"]
    assert len(explored) == 15, "each setting once, and then there is nothing left to try"
    assert max(explored) < 2
    assert world.history.spent < 200


def test_jumps_get_out_of_a_trap():
    def only_together(setting, _):
        return 0.4 * len(setting) - 2.2 * ({"k1: on", "k4: on"} <= set(setting))

    world = quiet(only_together)
    assert world.run(race(knobs(6), 20, 400))["verdict"] == "gain"
    assert world.history.champion() == ("k1: on", "k4: on")


def test_the_profile_orders_the_changes_and_rules_out_idle_ones():
    space = Space(Change(part, "off", {part: 0}, part) for part in ("idle", "cheap", "costly"))
    profile = {"profile": {"cheap": 0.01, "costly": 0.8}}
    world = quiet(lambda setting, _: len(setting), answer=lambda *_: profile)
    world.run(race(space, 20, 500))
    tried = [setting for setting, *_ in world.solves if setting]
    assert tried[0] == ("costly: off",)
    assert {name for setting in tried for name in setting} == {"cheap: off", "costly: off"}


def test_a_change_that_others_override_is_left_out():
    space = Space([Change("all", "off", {"a": 0, "b": 0}), Change("a", "off", {"a": 0})])
    assert space.combine("a: off", "all: off") == ("all: off",)
    assert GRID.combine("weights: 3", "weights: 1") == ("weights: 1",)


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
    found = world.run(race(knobs(4), 20, 300))
    assert (found["verdict"], world.history.champion()) == ("gain", ("k1: on",))
    assert found["dropped"]
    assert all("k0: on" in d["changes"] and cause in d["cause"] for d in found["dropped"])


def test_a_fault_in_the_check_withdraws_the_winner_and_one_of_the_baseline_is_named():
    wrong = {"objective": 9.0, "bound": 9.0}
    world = quiet(savings(k0=-1), answer=lambda s, model: wrong if s and model == 3 else {})
    found = world.run(race(knobs(2), 20, 300))
    assert (found["verdict"], found["reason"]) == ("no_gain", "fault")
    found = quiet(savings(k0=-1), answer=lambda s, _: {} if s else wrong).run(
        race(knobs(2), 20, 300)
    )
    assert (found["verdict"], found["dropped"]) == ("gain", [])
    assert "reported 9" in found["baseline_fault"]


def test_a_kill_anywhere_repeats_nothing_and_compares_only_close_solves():
    world, rules = quiet(savings(k3=-0.7, k5=-0.4)), race(knobs(8), 20, 300)
    for kill in range(1, 200):
        world.kill_after = 7 * kill
        try:
            found = world.run(rules)
            break
        except KeyboardInterrupt:
            world.clock += 1000 * (kill % 3 == 0)
            world.name = f"node{kill // 5}"
    assert kill > 20
    assert (found["verdict"], len(set(world.solves))) == ("gain", len(world.solves))
    assert world.history.spent <= 330
    for trials in world.history.cases.values():
        assert len({trial.machine for trial in trials.values()}) == 1
        assert np.ptp([trial.started for trial in trials.values()]) < 200

    solves = len(world.solves)
    world.kill_after = math.inf
    larger = world.run(replace(rules, budget=900))
    assert len(set(world.solves)) == len(world.solves) > solves
    assert 330 < larger["budget"]["spent"] <= 990
    assert larger["held_out"]["pairs"] > found["held_out"]["pairs"]


def test_a_budget_too_small_is_seen_early_and_the_one_named_does():
    world, rules = quiet(savings(k0=-1), between_models=0.1), race(knobs(3), 20, 12)
    found = world.run(rules)
    assert (found["verdict"], found["reason"]) == ("too_few_samples", "budget")
    assert found["budget"]["spent"] <= 0.3 * 12
    assert world.run(replace(rules, budget=found["budget"]["needed"]))["verdict"] == "gain"


@pytest.mark.parametrize("models", [1, 20])
def test_the_verdict_is_students_interval_on_the_checks_own_solves(models):
    world = quiet(savings(k0=-0.5), between_seeds=0.3)
    held_out = world.run(race(knobs(1), models, 300))["held_out"]
    checks = [t for t in world.events if isinstance(t, Trial) and t.stage == "check"]
    logs = defaultdict(list)
    for pair in zip(checks[::2], checks[1::2], strict=True):
        baseline, tuned = sorted(pair, key=lambda trial: trial.setting)
        assert baseline.case == tuned.case
        sample = tuned.model if models > 1 else tuned.seed
        logs[sample].append(math.log(baseline.result.seconds / tuned.result.seconds))
    means = [np.mean(each) for each in logs.values()]
    interval = np.exp(stats.ttest_1samp(means, 0).confidence_interval())
    assert [held_out["speedup_low"], held_out["speedup_high"]] == pytest.approx(interval)
    assert held_out["saving"] == pytest.approx(1 - math.exp(-np.mean(means)))
    assert (held_out["instances"], held_out["new_models"]) == (max(models // 2, 1), models > 1)
    assert min(Counter(trial.setting for trial in checks[::2]).values()) > len(checks) / 5
    assert not {t.seed for t in checks} & {t.seed for t in world.history.of_setting[()]}


def test_unfinished_models_are_raced_on_the_integral():
    def reached(setting, _):
        return {
            "status": "time_limit",
            "bound": 0.0,
            "integral": 10.0 if "k2: on" in setting else 40.0,
        }

    world = quiet(lambda *_: 0, between_seeds=0, between_models=0, answer=reached)
    found = world.run(race(knobs(4), 20, 100, time_limit=1))
    assert (found["cost"], world.history.champion()) == ("primal_dual_integral", ("k2: on",))
    assert found["held_out"]["speedup"] == pytest.approx(4)


def test_a_stopped_solve_counts_against_the_winner_and_never_for_it():
    def hard(setting, model):
        return (
            9
            if (model, bool(setting)) in ((1, True), (3, False), (5, True), (5, False))
            else -len(setting)
        )

    world = quiet(hard, between_seeds=0, between_models=0)
    held_out = world.run(race(knobs(1), 20, 2000, time_limit=2))["held_out"]
    models = {
        model["instance"]: (model["tuned"], model["baseline"]) for model in held_out["models"]
    }
    assert models[1] == pytest.approx((4.8, 1))
    assert models[3] == pytest.approx((math.exp(-1), 2.4))
    assert 5 not in models
    assert held_out["unchecked"] == 1 <= held_out["pairs_unfinished"]


def test_a_finals_winner_is_crowned_once():
    world, rules = quiet(savings()), race(knobs(2), 20, 300)
    short, long = ("k0: on",), ("k0: on", "k1: on")
    world.events.append(Duel("explore", 0, 1, 0, (), short, (-1, -1), won=True))
    for seed in range(3):
        for setting, seconds in ((short, 2), (long, 1)):
            result = Result("optimal", seconds, seconds)
            world.events.append(Trial("final", 0, 300, "here", 2, 0, seed, setting, 9, result))
    world.clock = 3
    crown(worker := Worker(rules, "prune", 0, View(world)))
    assert worker.history.champion() == long
    worker.record(Duel("prune", 0, 4, 2, long, short, (0, 0), won=True))
    crown(worker)  # as after a kill
    assert worker.history.champion() == short
