"""Runs one worker's part in one stage of a race, on SCIP."""

import socket
from pathlib import Path

from branchtune._common.claims import Board
from branchtune._compare.solver import Solver
from branchtune._experiment.plan import watch_the_code
from branchtune._race.plan import RacePlan
from branchtune._race.search.stages import run_stage
from branchtune._race.search.worker import RaceWorker, SolveRequest
from branchtune._race.space import setup_of
from branchtune._rules.outcome import Outcome
from branchtune._rules.solve import Limits
from branchtune._store.claims import FileBoard


class _ThisMachine:
    """Solves on SCIP, and reaches the other workers through files."""

    def __init__(self, plan: RacePlan, worker: int) -> None:
        journal = plan.journal()
        self.name = socket.gethostname()
        self.board: Board = FileBoard(plan.folder, worker)
        self.record, self.new_events = journal.record, journal.new_events
        self._race, self._solver = plan.race, Solver(plan, watch_the_code(plan))

    def solve(self, request: SolveRequest) -> Outcome:
        """Makes one timed solve."""
        setup = setup_of(self._race.space, request.setting)
        caps = Limits(cap=request.cap, integral_cap=request.integral_cap)
        # With few models, permuted copies stand in for the other models that there might be.
        permute = request.permute or not self._race.held_out
        name = ", ".join(request.setting) or "no change"
        return self._solver.solve(request.model, name, setup, request.seed, caps, permute)


def race_stage(plan: RacePlan, stage: str, worker: int, events: Path) -> None:
    """Runs one worker's part in a stage of tuning, and copies the log so far to the file
    `events`."""
    run_stage(RaceWorker(plan.race, stage, worker, _ThisMachine(plan, worker)))
    plan.journal().log.copy_to(events)
