"""What a race takes over from the ones before it in its folder."""

import pytest
from programs import experiment, packing_lp
from races import raced
from studies import generate, write_models

from branchtune._race.search.history import FailedTests
from branchtune._study.config import make_plan


def trained(results):
    return set(results.trials.query("not held_out")["instance"])


@pytest.mark.slow
def test_the_earlier_winner_comes_first_and_a_trained_model_is_never_held_out(
    tmp_path, restarts_are_slow
):
    restarts_are_slow["space"]["only"].append("nodes")
    first = raced(tmp_path, 10, **restarts_are_slow)
    winner, seen = first.trials["changes"].iloc[-2], trained(first)
    assert "restarts: off" in winner
    for count, keys in ((11, {}), (12, {"time_limit": 9}), (12, {"seed": 3})):
        instances = write_models(tmp_path / "models", count)
        later = raced(tmp_path, instances=instances, **keys, **restarts_are_slow)
        assert later.trials.query("changes != ''")["changes"].iloc[0] == winner
        held_out = set(later.instances.query("held_out")["instance"])
        assert len(held_out) >= 5
        assert not held_out & seen
        winner, seen = later.trials["changes"].iloc[-2], seen | trained(later)


def test_a_renamed_model_is_still_one_that_was_trained_on(tmp_path, restarts_are_slow):
    seen = trained(raced(tmp_path, 10, **restarts_are_slow))
    for path in (tmp_path / "models").iterdir():
        path.rename(path.with_name(f"new_{path.name}"))
    instances = {"family": "files", "path": str(tmp_path / "models")}
    later = raced(tmp_path, instances=instances, **restarts_are_slow).instances
    assert later["held_out"].sum() == 5
    assert not {f"new_{name}" for name in seen} & set(later.query("held_out")["instance"])


def test_another_seed_meets_the_same_models_with_what_is_left_of_the_error_rate(tmp_path):
    keys = {"instances": write_models(tmp_path / "models", 10), "samples": None, "budget": 9}

    def plan(**more):
        return make_plan(experiment(**keys | more), tmp_path)

    (first := plan()).journal().record(FailedTests(0, 2))
    generate(first)
    assert plan().race.failed_elsewhere == 0, "its own tests are in its own journal"
    assert (set(plan(seed=1).held_out), plan(seed=1).race.failed_elsewhere) == (
        set(first.held_out),
        2,
    )
    for index in range(10):
        (tmp_path / "models" / f"m{index}.lp").unlink()
        (tmp_path / "models" / f"new{index}.lp").write_text(packing_lp(index + 50, 12, 3))
    assert plan().race.failed_elsewhere == 0


def test_each_goal_has_a_journal_of_its_own(tmp_path):
    keys = {"instances": write_models(tmp_path / "models", 1), "samples": None, "budget": 9}
    make_plan(experiment(**keys), tmp_path).journal().record(FailedTests(0, 1))
    assert list(make_plan(experiment(**keys), tmp_path).journal().new_events())
    assert not list(make_plan(experiment(**keys, goal="gap=1%"), tmp_path).journal().new_events())


def test_a_gap_as_the_goal_stops_the_races_solves_there(tmp_path):
    hard = {"instances": {"family": "auction", "items": 40, "bids": 150}, "samples": 2}
    trials = raced(tmp_path, goal="gap=50%", budget=2, **hard).trials
    assert "gap_limit" in set(trials["status"])
