"""One worker of a race: what it knows, what the others are solving, and how it solves."""

import math
import random
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from branchtune._common.claims import Board, Claims
from branchtune._common.workers import NoWork, Work, run_worker
from branchtune._compare.trials import ModelName, Trial
from branchtune._race.search.budget import BudgetEstimate, worker_share
from branchtune._race.search.history import Event, History
from branchtune._race.search.race import Race
from branchtune._race.search.space import Changes
from branchtune._rules.outcome import Outcome


class SolveRequest(NamedTuple):
    """A solve that a race wants made."""

    setting: Changes
    model: ModelName
    seed: int
    cap: float
    """The most CPU seconds that the solve may take."""
    integral_cap: float = math.inf
    permute: bool = False


class RunningSolve(NamedTuple):
    """What another worker has claimed, so that this one takes something else."""

    model: ModelName
    seed: int
    setting: Changes
    seconds: float


class Machine(Protocol):
    """Where a worker solves, and how it reaches the other workers."""

    name: str
    board: Board

    def solve(self, request: SolveRequest) -> Outcome:
        """Makes one solve."""

    def record(self, event: Event) -> None:
        """Stores an event, such as a finished solve, where all workers can read it."""

    def new_events(self) -> Iterable[Event]:
        """The events that others have recorded since the last call, which at first are all."""


class RaceWorker:
    """One worker in one stage of a race."""

    def __init__(self, race: Race, stage: str, number: int, machine: Machine) -> None:
        self.race, self.stage, self.number, self.machine = race, stage, number, machine
        self.history = History()
        self._claims = Claims(machine.board, number)
        self._spent = 0.0
        self.refresh()

    def refresh(self) -> None:
        """Reads what the other workers have recorded, and estimates the budget anew."""
        for event in self.machine.new_events():
            self.history.add(event)
        self.budget = BudgetEstimate(self.race, self.history)

    def run(self, next_work: Callable[[], Work | NoWork]) -> None:
        """Does the work that `next_work` chooses, until it has no more."""
        self._claims.release()  # what it was solving when an earlier run was killed
        run_worker(self._claims, self.refresh, next_work)

    def work(self, request: SolveRequest, seconds: float, run: Callable[[], object]) -> Work:
        """Wraps `run` as a piece of work of up to `seconds`, which workers identify by the seed of
        `request`, its first solve."""
        known = len(self.history.trials)

        def is_needed() -> bool:
            return all(trial.seed != request.seed for trial in self.history.trials[known:])

        details = [self.stage, request.model, request.seed, list(request.setting)]
        return Work(str(request.seed), seconds, run, is_needed, details)

    def record(self, event: Event) -> None:
        """Stores an event, such as a finished solve, and adds it to this worker's history."""
        self.machine.record(event)
        self.history.add(event)

    @property
    def others(self) -> list[RunningSolve]:
        """What the other workers of this stage are solving."""
        running = []
        for claim in self._claims.others:
            stage, model, seed, setting = claim.details
            if stage == self.stage:
                running.append(RunningSolve(model, seed, tuple(setting), claim.seconds))
        return running

    def is_last(self) -> bool:
        """Reads the other workers' latest solves, and returns whether none of them is still
        solving."""
        self._claims.read_others()
        self.refresh()
        return not self.others

    def left(self, of: float) -> float:
        """The seconds that remain of the budget `of`, after those spent or reserved by other
        workers."""
        return of - self.history.spent - sum(solve.seconds for solve in self.others)

    @property
    def is_needed(self) -> bool:
        """Whether the baseline has been timed, and the budget has room for this worker."""
        return bool(self.budget.probes) and self.number < self.budget.workers

    @property
    def has_had_its_share(self) -> bool:
        """Whether this worker has used its share of the budget, and should leave the rest to
        others."""
        return self._spent > worker_share(self.budget.extended, self.budget.workers)

    def random(self) -> random.Random:
        """A random stream that depends only on the history, so that a resumed race repeats it."""
        return random.Random(f"{self.race.seed} {self.number} {len(self.history.training)}")

    def solve(self, request: SolveRequest, stage: str | None = None) -> Trial:
        """Makes a solve within the time limit, and records it under this or the given stage."""
        request = request._replace(cap=min(request.cap, self.race.time_limit or math.inf))
        # An automatic budget is not known until the baseline has been timed.
        budget = (self.race.budget or 0) if self.stage == "probe" else self.budget.total
        started = self.machine.board.now()
        result = self.machine.solve(request)
        trial = Trial(
            request.model,
            request.seed,
            request.setting,
            request.cap,
            result,
            worker=self.number,
            machine=self.machine.name,
            started=started,
            stage=stage or self.stage,
            budget=budget,
        )
        self.record(trial)
        self._spent += result.cpu_seconds
        return trial
