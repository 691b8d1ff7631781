"""What a solve costs under each goal."""

import pytest
from simulation import knobs, quiet, race, winner

from branchtune._compare import goals
from branchtune._compare.goals import Goal, GoalCosts
from branchtune._compare.trials import Trial
from branchtune._race.search.history import History
from branchtune._rules.outcome import Outcome, Point, integral


def trial(status="time_limit", seconds=10.0, cap=10.0, **found):
    return Trial("m", 0, (), cap, Outcome(status, seconds, seconds, **found), stage="explore")


def gaps(measure, *ends, sense=1):
    trials = [trial(objective=p, bound=d, sense=sense, integral=1) for p, d in ends]
    costs = GoalCosts(Goal(), measure, History(trials))
    return pytest.approx([costs.known(each) - goals.GAP_SHIFT for each in trials])


def test_the_integral_by_hand():
    course = [Point(1, None, 5), Point(2, 10, 5), Point(4, 10, 9)]
    assert integral(course, 6) == pytest.approx(2 * 100 + 2 * 50 + 2 * 10)
    assert integral(course, 3) == pytest.approx(250)


def test_each_side_is_measured_against_the_best_of_the_other():
    assert gaps(goals.OBJECTIVE_GAP, (110, 90), (100, 80)) == [0.2, 0.1]
    assert gaps(goals.BOUND_GAP, (110, 90), (100, 80)) == [0.1, 0.2]
    assert gaps(goals.OBJECTIVE_GAP, (80, 100), (90, 110), sense=-1) == [0.2, 0.1]
    assert gaps(goals.BOUND_GAP, (-80, -40), (-100, -60), sense=-1) == [0.5, 0.25]


def test_an_optimum_of_zero_and_solves_with_no_solution():
    assert gaps(goals.OBJECTIVE_GAP, (3, 0), (0, 0), (None, 0)) == [3, 0, 6]
    assert gaps(goals.OBJECTIVE_GAP, (None, 5), (None, 6)) == [1, 1]
    assert gaps(goals.BOUND_GAP, (None, 5), (None, 10), (None, None)) == [1.5, 1, 3]


@pytest.mark.parametrize("goal", ["time", "gap=1%", "first-solution"])
def test_giving_up_is_never_a_quick_finish(goal):
    found = {"objective": 5.0, "gap": 0.3} if goal != "first-solution" else {}
    costs = GoalCosts(Goal.parse(goal), goals.SECONDS, History())
    for status in ("node_limit", "sol_limit", "stallnode_limit", "bestsol_limit", "mem_limit"):
        quitter = trial(status, 0.1, **found)
        assert costs.penalised(quitter) == 20
    assert costs.penalised(trial("infeasible", 0.1)) == 0.1
    assert not Goal.parse("gap=1%").is_reached(Outcome("gap_limit", 1, 1, gap=0.05))


def unfinished(better, **found):
    def answer(setting, _):
        return {"status": "time_limit", "bound": 0.0, "integral": 40.0, **found} | (
            better if "k2: on" in setting else {}
        )

    return quiet(lambda *_: 0, between_seeds=0, between_models=0, answer=answer)


def test_unfinished_models_are_raced_on_the_integral_which_caps_challengers():
    found = (world := unfinished({"integral": 10.0})).run(race(knobs(4), 20, 60, time_limit=1))
    assert (found["cost"], winner(found)) == ("primal_dual_integral", ("k2: on",))
    assert found["held_out"]["speedup"] == pytest.approx(4)
    assert min(request.integral_cap for request in world.requests) < 20
    assert all(request.integral_cap > 1e9 for request in world.requests[-4:]), (
        "but not in the check"
    )


@pytest.mark.parametrize(("goal", "gain"), [("objective", True), ("bound", False)])
def test_a_better_solution_serves_only_that_goal(goal, gain):
    world = unfinished({"objective": 101.0}, objective=104.0, bound=100.0)
    found = world.run(race(knobs(4), 20, 60, time_limit=1, goal=Goal(goal)))
    assert (found["verdict"] == "gain") == gain
    if gain:
        held_out = found["held_out"]
        assert (held_out["baseline"], held_out["tuned"]) == pytest.approx((4 / 101, 1 / 101))


def test_one_model_that_ends_at_once_does_not_stand_for_those_that_do_not():
    def answer(_, model):
        return {"integral": 1.0} if model == 2 else {"status": "time_limit", "integral": 40.0}

    world = quiet(lambda _, model: -4 * (model == 2) - 0.01, between_seeds=0, between_models=0)
    world.answer = answer
    world.run(race(knobs(30), 10, 60, time_limit=1))
    models = [trial.model for trial in world.history.training]
    assert 0 < models.count(2) <= 1.2 * models.count(0)
