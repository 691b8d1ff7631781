"""Timed solves: their clock, their caps and their course."""

import os
import signal
import threading
import time

import psutil
import pytest
from programs import highs, lp, packing_lp, timed
from pyscipopt import SCIP_EVENTTYPE, SCIP_STAGE, Model

from branchtune._common.clock import Clock
from branchtune._compare.goals import Goal
from branchtune._rules.outcome import Point, integral
from branchtune._rules.stopwatch import Limits, Stopwatch
from branchtune._scip.model import build
from branchtune._scip.run import status_of

HARD = lp(packing_lp(0, 150, 25))


def test_the_course_closes_in_on_the_optimum():
    text = packing_lp(1, 25, 5)
    result, (_, optimum) = timed(lp(text)), highs(text)
    primals = [point.primal for point in result.course if point.primal is not None]
    duals = [point.dual for point in result.course if point.dual is not None]
    assert (primals, duals) == (sorted(primals), sorted(duals, reverse=True))
    assert (primals[-1], duals[-1], result.sense) == pytest.approx((optimum, optimum, -1))
    assert 0 < result.integral <= 100 * result.seconds * 1.001


def test_the_watch_notes_each_move_of_a_bound():
    class Noting(Stopwatch):
        def eventexec(self, event):
            super().eventexec(event)
            points.append(self._state[0])

    points, watch = [], Noting(Clock(), Limits(cap=60), None)
    with build(lp(packing_lp(1, 25, 5))) as (model, _), watch.running(model):
        model.optimize()
    assert len({point.primal for point in points}) > 2 < len({point.dual for point in points})


def test_a_solve_that_is_held_up_still_gets_its_cpu_time():
    def hold_up():
        while not (new := set(psutil.Process().children()) - before):
            time.sleep(0.005)
        [child] = new
        while sum(child.cpu_times()[:2]) < 0.1:
            time.sleep(0.005)
        os.kill(child.pid, signal.SIGSTOP)
        time.sleep(1.5)
        os.kill(child.pid, signal.SIGCONT)

    before = set(psutil.Process().children())
    threading.Thread(target=hold_up, daemon=True).start()
    result = timed(HARD, {}, 0.5, seconds=0.5)
    assert (result.status, result.seconds) == ("time_limit", 0.5)
    assert result.cpu_seconds >= 0.5
    assert result.integral <= 100 * 0.5
    assert result.bound is None or result.bound > result.objective  # None is infinite > 0


def test_a_solve_stops_when_its_integral_passes_the_cap():
    result = timed(HARD, {}, 50, seconds=50, integral_cap=1.5)
    assert result.status == "capped"
    assert result.seconds < 50
    assert result.integral == integral(result.course, result.seconds) >= 1.4


def test_a_limit_that_passes_between_presolving_and_the_root_still_stops_the_solve(capfd):
    class SlowToStart(Stopwatch):
        def eventinitsol(self):
            while self.stopped_at is None:
                pass
            time.sleep(0.1)

    clock = Clock()
    watch = SlowToStart(clock, Limits(seconds=0.3), None)
    with build(HARD) as (model, _):
        model.setParam("limits/totalnodes", 2000)  # which ends a solve that nothing stops
        clock.start()
        with watch.running(model):
            model.optimizeNogil()
        assert status_of(model) == "userinterrupt"
    assert capfd.readouterr().err == ""


def test_a_solve_that_is_stopped_in_a_restart_prints_no_error(monkeypatch, capfd):
    def restart_and_stop(model, event):
        if event.getType() == SCIP_EVENTTYPE.NODEBRANCHED:
            model.restartSolve()
        elif model.getNRuns() > 1:
            model.interruptSolve()

    def optimize(model, **_):
        events = [SCIP_EVENTTYPE.NODEBRANCHED, SCIP_EVENTTYPE.PRESOLVEROUND]
        model.attachEventHandlerCallback(restart_and_stop, events)
        model.optimize()
        assert model.getStage() == SCIP_STAGE.PRESOLVING

    monkeypatch.setattr("branchtune._rules.solve.optimize", optimize)
    monkeypatch.setattr("branchtune._rules.solve.status_of", lambda _: "time_limit")
    assert timed(HARD, {}, 50).lp_iterations > 0
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("nodes", "status"), [(-1, "optimal"), (1, "unknown")])
def test_a_closed_gap_is_optimal_even_if_scip_gives_no_status(tmp_path, nodes, status):
    class Silent(Model):
        def getStatus(self):
            return "unknown"

    (path := tmp_path / "model.lp").write_text(packing_lp(1, 25, 5))
    (model := Silent()).hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/totalnodes": nodes, "separating/maxroundsroot": 0})
    model.optimize()
    assert status_of(model) == status


def test_a_solve_that_cannot_be_interrupted_is_killed_and_keeps_its_course(monkeypatch):
    def deaf(model, **_):
        model.setParam("limits/nodes", 1)
        model.optimizeNogil()
        while True:
            time.process_time()

    monkeypatch.setattr("branchtune._rules.solve.optimize", deaf)
    result = timed(lp(packing_lp(1)), {"separating/maxroundsroot": 0}, 0.4)
    assert (result.status, result.seconds, result.nodes) == ("capped", 0.4, None)
    assert Point(0, result.objective, result.bound).gap < 1


@pytest.mark.parametrize("goal", ["gap=5%", "first-solution"])
def test_scip_stops_at_the_goal(goal):
    result = timed(HARD, Goal.parse(goal).parameters)
    assert Goal.parse(goal).is_reached(result)
    assert not Goal().is_reached(result._replace(status="sol_limit"))
    assert result.bound is None or result.bound > result.objective  # None is infinite
    assert goal == "first-solution" or 0 < result.gap <= 0.05


def test_an_infeasible_model_reaches_every_goal():
    problem = lp("Minimize\n x\nSubject To\n 2 x = 1\nGeneral\n x\nEnd\n")
    result = timed(problem)
    assert all(Goal.parse(goal).is_reached(result) for goal in ("time", "gap=1%", "first-solution"))
