"""A rule pays for its decisions, and neither for one-time work nor for a busy machine."""

import os
import select
import subprocess
import sys
from pathlib import Path

import pytest
from runs import LEAN, compared, knapsack_files

from branchtune import BranchtuneError, evaluate

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
LOAD = 0.25
HEAD = f"""
import random, time
from functools import cache
def load(*_):
    print(1, file=open("loads.log", "a"))
    time.sleep({LOAD})
    return 1
"""
RULE = """
def rule(model, splits):
    {}
    return [sign * abs(split.variables[0].getObj()) for split in splits]
"""
LOADERS = {
    "a cached loader": "load = cache(load)" + RULE.format("sign = load()"),
    "one with an argument": "load = cache(load)" + RULE.format("sign = load('net.bin')"),
    "a global": "sign = None" + RULE.format("global sign; sign = sign or load()"),
    "an import": RULE.format("from slow import sign"),
    "under a random rule": "load = cache(load)" + RULE.format("sign = load() * random.random()"),
}


@pytest.mark.parametrize("loader", LOADERS)
@pytest.mark.parametrize("cores", [1, 2])
def test_one_time_work_is_in_no_solves_time(loader, cores):
    Path("slow.py").write_text(f"{HEAD}sign = load()")
    Path("mine.py").write_text(HEAD + LOADERS[loader])
    keys = {"branching": "mine.py:rule", "parameters": LEAN, "cores": cores}
    runs = evaluate(knapsack_files(count=2, items=9), seeds=3, **keys)
    assert runs["branching_decisions"].min() > 0
    assert runs["waiting_seconds"].max() < LOAD / 2
    assert len(Path("loads.log").read_text().split()) < len(runs)


def test_a_comparison_times_no_loading():
    Path("mine.py").write_text(HEAD + LOADERS["a cached loader"])
    models = knapsack_files(count=2, items=9)
    trials = compared(models, "default", "branching=mine.py:rule", settings=LEAN).trials
    assert trials["waiting_seconds"].max() < LOAD / 2


def test_a_slow_rule_that_remembers_its_instance_starts_each_solve_afresh():
    remembering = """
profits = {}
def rule(model, splits):
    if not profits:
        load()
        profits.update({v.name: abs(v.getObj()) for v in model.getVars(transformed=True)})
    return [profits[split.variables[0].name] for split in splits]
"""
    plain_rule = RULE.replace("rule", "plain").format("sign = 1")
    Path("mine.py").write_text(HEAD + remembering + plain_rule)
    knapsack_files(count=2, items=10)
    with pytest.warns(UserWarning, match="waited"):
        slow = evaluate("models", branching="mine.py:rule", parameters=LEAN, cores=2)
    plain = evaluate("models", branching="mine.py:plain", parameters=LEAN)
    assert list(slow["lp_iterations"]) == list(plain["lp_iterations"])


def test_a_busy_core_is_no_waiting(request):
    def computing(model, splits):
        sum(range(400_000))
        return [split.value for split in splits]

    cores = os.sched_getaffinity(0)
    request.addfinalizer(lambda: os.sched_setaffinity(0, cores))
    os.sched_setaffinity(0, {min(cores)})
    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    request.addfinalizer(lambda: (busy.kill(), busy.wait()))
    keys = {"branching": computing, "parameters": LEAN, "time_limit": 60, "node_limit": 60}
    [run] = evaluate(knapsack_files(count=1, items=20), **keys).itertuples()
    assert run.waiting_seconds < (run.wall_seconds - run.seconds) / 4


@pytest.mark.parametrize("cores", [1, 2])
def test_a_score_that_hangs_is_ended(monkeypatch, cores):
    def hanging(model, splits):
        while True:
            try:
                select.select([], [], [])
            except Exception:
                continue

    monkeypatch.setattr("branchtune._rules.scorer.GRACE_SECONDS", 0.1)
    keys = {"branching": hanging, "parameters": LEAN, "time_limit": 0.3, "cores": cores}
    with pytest.raises(BranchtuneError, match="hanging had not returned"):
        evaluate(knapsack_files(count=1, items=9), **keys)
