"""What a race takes over from the ones before it in its folder."""

from races import raced
from studies import write_models


def trained(results):
    return set(results.trials.query("not held_out")["instance"])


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
