"""Runs one worker's part in one stage of a race, on SCIP."""

import socket
import time
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.processes import MishapError
from branchtune._models.user_code import Built
from branchtune._race.plan import RacePlan, TimedPlan
from branchtune._race.search.goals import Goal
from branchtune._race.search.history import Model, Result
from branchtune._race.search.race import Order, Worker
from branchtune._race.search.stages import run_stage
from branchtune._race.space import stop_at
from branchtune._race.timed import Solve, solve_timed
from branchtune._rules.setup import Setup
from branchtune._scip.parameters import Value


class Solver:
    """Times solves of a plan's models, and makes one that meets a mishap once more."""

    def __init__(self, plan: TimedPlan) -> None:
        self._plan, self._problem = plan, lru_cache(maxsize=8)(plan.problem)
        self._fixed = plan.experiment.scip.parameters
        self._goal = stop_at(Goal.parse(plan.experiment.goal))

    def solve(
        self, order: Order, parameters: Mapping[str, Value], setup: Setup | None = None
    ) -> Result:
        setting, model, seed, cap, integral_cap, permute = order
        limit = self._plan.time_limit
        parameters = {**self._fixed, **parameters, **self._goal}
        solve = Solve(parameters, seed, cap, permute, limit, integral_cap, setup)
        for function in setup.own_functions() if setup else ():
            function.load()  # once, and not within the time of each solve
        print(f"{STARTING}instance {model} with {', '.join(setting) or 'no change'}", flush=True)
        try:
            result = self._attempt(model, solve)
        except MishapError:
            time.sleep(1)  # a signal that is meant for the whole job arrives first
            try:
                result = self._attempt(model, solve)
            except MishapError as again:
                raise BranchtuneError(f"a solve of {model} failed twice: {again}") from None
        print(f"{DONE}{result.status} in {result.seconds:.2f} s", flush=True)
        return result

    def _attempt(self, model: Model, solve: Solve) -> Result:
        problem = self._problem(model)
        try:
            return solve_timed(problem, solve)
        finally:
            self._plan.require_unchanged()
            if isinstance(problem, Built):  # it reads its file in each solve
                self._plan.problem(model)  # which raises if that has changed


class _ThisMachine:
    def __init__(self, plan: RacePlan) -> None:
        plan.watch_the_code()
        journal = plan.journal()
        self.name, self.now, self.pause = socket.gethostname(), time.time, time.sleep
        self.record, self.news = journal.record, journal.news
        self._race, self._solver = plan.race, Solver(plan)

    def solve(self, order: Order) -> Result:
        # With few models, permuted copies stand in for the other models that there might be.
        order = order._replace(permute=order.permute or not self._race.held_out)
        return self._solver.solve(order, self._race.space.parameters(order.setting))


def race_stage(plan: RacePlan, stage: str, worker: int, events: Path) -> None:
    run_stage(Worker(plan.race, stage, worker, _ThisMachine(plan)))
    plan.journal().log.copy_to(events)
