"""Large models: each is checked once, a job reads its own, and a long grid survives a kill."""

from collections import Counter

import pandas as pd
import pytest
from programs import knapsacks
from studies import E_P, analysed, generate, plan_of, solve_tasks, solved, write_models

from branchtune._experiment import survey as checker
from branchtune._experiment.plan import is_current
from branchtune._experiment.tables import read_plan
from branchtune._models import Files
from branchtune._sweep import solve as sweep
from branchtune._sweep.plan import SweepPlan


def counted(monkeypatch, owner, name, key):
    calls, function = Counter(), getattr(owner, name)

    def spy(*arguments, **keys):
        calls[key(*arguments, **keys)] += 1
        return function(*arguments, **keys)

    monkeypatch.setattr(owner, name, spy)
    return calls


def test_each_model_is_checked_once_and_a_job_reads_only_its_own(tmp_path, monkeypatch):
    keys = {"instances": write_models(tmp_path / "models", 5), "samples": None, "step": 1}
    checks = counted(monkeypatch, checker, "check_model", lambda source: source.name)
    plan = plan_of(tmp_path, **keys)
    plan.validate()
    given = generate(plan, 5)
    plan_of(tmp_path, **keys).validate()  # the next run
    hashes = counted(monkeypatch, Files, "sha256", lambda _, name: name)
    for number in range(5):
        job = read_plan(SweepPlan, plan.experiment.solving_keys(), **given)
        solve_tasks(job, tasks := job.tasks_of_job(number, 5))
        assert set(hashes) == {tasks[0].instance} == {f"m{number}.lp"}
        hashes.clear()
    analysed(read_plan(SweepPlan, plan.experiment.as_config(), **given))
    assert not hashes
    assert list(checks.values()) == [1] * 5
    assert is_current(plan_of(tmp_path, **keys))


@pytest.mark.parametrize("keys", [{"reuse": False}, {}, {"step": "exact"}], ids=str)
def test_a_grid_that_is_killed_every_other_solve_finishes(tmp_path, monkeypatch, keys):
    keys = {"samples": 1, "sweeps": [E_P, {**E_P, "name": "again", "step": 0.5}], **keys}
    expected = solved(tmp_path / "undisturbed", **keys)
    plan, made, solve = plan_of(tmp_path, **keys), [], sweep.solve

    def two_then_killed(*arguments, **keys):
        if len(made) == 2 * attempts:
            raise KeyboardInterrupt
        made.append(outcome := solve(*arguments, **keys))
        return outcome

    monkeypatch.setattr(sweep, "KEEP_EVERY", 0)
    monkeypatch.setattr(sweep, "solve", two_then_killed)
    for attempts in range(1, 20):  # noqa: B007
        try:
            solve_tasks(plan, plan.tasks)
        except KeyboardInterrupt:
            continue
        break
    assert len(made) == expected.manifest["solves"] > 2
    results = solved(tmp_path, **keys)
    pd.testing.assert_frame_equal(results.runs, expected.runs)
    assert len(list(plan.folder.glob("shards/*"))) == 1


def test_giving_up_touches_only_instances_whose_first_trees_are_all_capped(tmp_path, monkeypatch):
    keys = {"instances": knapsacks(35, 3), "samples": 6, "node_limit": 300, "baseline_samples": 0}
    keys["sweeps"] = [E_P, {"name": "E_D", "cuts": ["efficacy", "directed_cutoff"]}]
    exact = solved(tmp_path / "exact", **keys)
    followed = counted(
        monkeypatch, sweep, "solve", lambda *_, chooser, scorer: str(chooser.setting["cuts"])
    )
    quick = solved(tmp_path, give_up_after=3, **keys)
    kept = quick.runs["status"] != "given_up"
    pd.testing.assert_frame_equal(
        quick.runs[kept], exact.runs[kept], check_dtype=False
    )  # for nulls
    given_up = quick.runs[quick.runs["instance"].isin(quick.runs["instance"][~kept])]
    assert set(given_up["status"]) == {"node_limit", "given_up"}
    assert set(
        given_up.query("status == 'node_limit'").groupby("instance")["lp_iterations"].nunique()
    ) == {3}
    assert 0 < quick.tuned["instances"]["given_up"] == given_up["instance"].nunique() < 6
    assert quick.manifest["solves"] < exact.manifest["solves"]
    assert all("Fraction(1, 1)" in weights for weights in list(followed)[:3]), "the three corners"


def test_giving_up_and_solving_exactly_share_what_they_can(tmp_path):
    keys = {"instances": knapsacks(35, 3), "samples": 6, "node_limit": 300, "baseline_samples": 0}
    quick = solved(tmp_path, give_up_after=2, **keys).runs
    given_up = set(quick.query("status == 'given_up'")["instance"])
    assert {task.instance for task in plan_of(tmp_path, **keys).pending} == given_up != set()
    exact = solved(tmp_path, **keys).runs
    assert not plan_of(tmp_path, give_up_after=3, **keys).pending
    pd.testing.assert_frame_equal(solved(tmp_path, give_up_after=2, **keys).runs, exact)
