"""Runs one worker's part in one stage of a race, on SCIP."""

import socket
import time
from functools import lru_cache
from pathlib import Path

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.logs import DONE, STARTING
from branchtune._models.builder import Built
from branchtune._race.isolate import MishapError
from branchtune._race.plan import RacePlan
from branchtune._race.search.history import Model, Result
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import Order, Worker
from branchtune._race.space import stop_at
from branchtune._race.timed import Solve, solve_timed


class _ThisMachine:
    def __init__(self, plan: RacePlan) -> None:
        journal = plan.journal()
        self.name, self.now, self.pause = socket.gethostname(), time.time, time.sleep
        self.record, self.news = journal.record, journal.news
        self._plan, self._race = plan, plan.race
        self._fixed = {**plan.experiment.scip.parameters, **stop_at(plan.race.goal)}
        self._problem = lru_cache(maxsize=8)(plan.problem)

    def solve(self, order: Order) -> Result:
        race, (setting, model, seed, cap, integral_cap, permute) = self._race, order
        parameters = {**race.space.parameters(setting), **self._fixed}
        print(f"{STARTING}instance {model} with {', '.join(setting) or 'no change'}", flush=True)
        # With few models, permuted copies stand in for the other models that there might be.
        solve = Solve(
            parameters, seed, cap, permute or not race.held_out, race.time_limit, integral_cap
        )
        try:
            result = self._attempt(model, solve)
        except MishapError:
            print(f"{STARTING}instance {model} again", flush=True)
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
            if isinstance(problem, Built):  # it reads its file in each solve
                self._plan.problem(model)  # which raises if that has changed


def race_stage(plan: RacePlan, stage: str, worker: int, events: Path) -> None:
    run_stage(Worker(plan.race, stage, worker, _ThisMachine(plan)))
    plan.journal().copy_to(events)
