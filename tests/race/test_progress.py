"""What a race says while it runs."""

from programs import experiment
from studies import write_models

from branchtune._compare.trials import Trial
from branchtune._race.progress import RaceWatcher, announce
from branchtune._race.search.history import Leader
from branchtune._rules.outcome import Outcome
from branchtune._store.claims import claims_in
from branchtune._study.config import make_plan


def status(folder, budget):
    """On four cores, after two solves of 10 s."""
    instances = write_models(folder / "models", 2)
    plan = make_plan(experiment(budget=budget, samples=None, instances=instances), folder, cores=4)
    plan.validate()
    journal = plan.journal()
    for model in plan.race.training:
        journal.record(
            Trial(model, 0, (), 99, Outcome("optimal", 10, 10), 0, "", 1, "probe", budget)
        )
    journal.record(Leader(0, 20, ("restarts: off",), 2.5))
    claims_in(plan.folder, 0).announce("1", 1, ["explore", "m0.lp", 1, []])
    return RaceWatcher([plan]).status(0)


def test_it_shows_the_best_gain_and_the_time_left(tmp_path):
    found = status(tmp_path, 480)
    assert found.text.endswith("searching (so far 2.5 times faster), at most 2 min left")
    assert not found.notices


def test_it_says_why_a_small_budget_leaves_cores_idle(tmp_path):
    found = status(tmp_path, 135)
    assert found.text.endswith("at most 62 s left")
    assert "uses only 2 cores" in found.notices[0]


def test_an_automatic_budget_says_at_the_start_how_far_it_may_go(tmp_path):
    instances = write_models(tmp_path / "models", 2)
    plan = make_plan(experiment(budget="auto", samples=None, instances=instances), tmp_path)
    assert "goes on for up to 3 times that" in announce(plan)[-1]
