"""Runs one worker's part in one stage of a race, on SCIP."""

import socket
import time
from functools import lru_cache

from branchtune._experiment.logs import DONE, STARTING
from branchtune._models import Name
from branchtune._race.plan import RacePlan
from branchtune._race.search import Changes, Result, Worker, run_stage
from branchtune._race.timed import Order, solve_timed
from branchtune._scip.settings import TIME_LIMIT


class _ThisMachine:
    def __init__(self, plan: RacePlan) -> None:
        journal = plan.journal()
        self.name, self.now = socket.gethostname(), time.time
        self.record, self.news = journal.record, journal.news
        self._race, self._own = plan.race, plan.experiment.scip.parameters
        self._problem = lru_cache(maxsize=8)(plan.problem)

    def solve(self, setting: Changes, model: Name, seed: int, cap: float, profile: bool) -> Result:
        race = self._race
        parameters = {**race.space.parameters(setting), **self._own}
        if race.time_limit:
            parameters[TIME_LIMIT] = race.time_limit
        print(f"{STARTING}instance {model} with {', '.join(setting) or 'no change'}", flush=True)
        # With few models, permuted copies stand in for the other models that there might be.
        order = Order(parameters, seed, not race.held_out, cap, profile)
        result = solve_timed(self._problem(model), order)
        print(f"{DONE}{result.status} in {result.seconds:.2f} s", flush=True)
        return result


def race_stage(plan: RacePlan, stage: str, worker: int) -> None:
    run_stage(Worker(plan.race, stage, worker, _ThisMachine(plan)))
