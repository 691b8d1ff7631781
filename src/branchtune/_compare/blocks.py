"""Which solves a comparison makes, and one worker's part in them.

A *block* is one model and seed, solved by every contender on one machine under one cap. Round 0 has
a block for each model as it is, and later rounds permute them.
"""

import math
import socket
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from branchtune._common.workers import NoWork, Work, run_worker
from branchtune._compare.goals import Goal
from branchtune._compare.paired import is_cut_off
from branchtune._compare.plan import AUTO_BLOCKS, SHARE_SLACK, Comparison
from branchtune._compare.solver import Solver
from branchtune._compare.trials import AUTO_CAP, SEEDS, ModelName, Trial, Trials
from branchtune._experiment.plan import watch_the_code
from branchtune._rules.solve import Limits
from branchtune._store.claims import claims_in

MAX_BLOCKS = 60
"""The number of blocks at which a budget ends early, as more would narrow the interval little."""
FEWEST_BLOCKS = 4
"""A budget buys at least so many blocks, which sets the cap that every solve is entitled to."""
MARGIN = 3
"""A block is begun under a lower cap only if that is this many times what it should take."""

Case = tuple[ModelName, int]
"""A model and a seed."""
Block = list[Trial]
"""Each contender's trial of one case."""


def fair_cap(comparison: Comparison) -> float:
    """The time cap that every solve of a comparison is entitled to, from its time limit and its
    budget.

    The cap does not depend on the number of workers.
    """
    limit = comparison.plan.time_limit
    goal = Goal.parse(comparison.plan.experiment.goal)
    if goal.takes_the_time_limit or comparison.budget == math.inf:
        return limit or AUTO_CAP
    return min(limit or math.inf, comparison.budget / len(comparison.contenders) / FEWEST_BLOCKS)


def whole_blocks(comparison: Comparison, trials: Iterable[Trial]) -> dict[Case, Block]:
    """For each model and seed, the latest block: one trial of every contender under the same
    cap."""
    begun = defaultdict[tuple[Case, float], dict[int, Trial]](dict)
    blocks = {}
    for trial in sorted(trials, key=lambda trial: trial.started):
        case = trial.model, trial.seed
        solved = begun[case, trial.cap]
        solved[int(trial.setting[0])] = trial
        if len(solved) == len(comparison.contenders) and trial.model in comparison.models:
            blocks[case] = [solved[position] for position in sorted(solved)]
    return blocks


def has_cut_off_solve(block: Block) -> bool:
    """Whether branchtune's time cap stopped any contender's solve of this model and seed."""
    return any(map(is_cut_off, block))


def fair_blocks(comparison: Comparison, trials: Iterable[Trial]) -> list[Block]:
    """The blocks (all contenders' trials of one model and seed) that count in the results.

    A block is left out if a solve was cut off at less than half of `fair_cap`, as happens at the
    end of a budget.
    """
    blocks = list(whole_blocks(comparison, trials).values())
    if comparison.seeds:  # an earlier run may have stored more
        seeds = {seed_of(comparison, number) for number in range(comparison.seeds)}
        blocks = [block for block in blocks if block[0].seed in seeds]
    least = fair_cap(comparison) / 2
    return [block for block in blocks if block[0].cap >= least or not has_cut_off_solve(block)]


class PlannedBlock(NamedTuple):
    """A block that is still to be solved."""

    model: ModelName
    round: int
    cap: float

    @property
    def name(self) -> str:
        """The name under which a worker reserves this block: its round and its model."""
        return f"{self.round} {self.model}"


class Schedule:
    """The blocks that are worth solving next, given those so far and the seconds that are left."""

    def __init__(self, comparison: Comparison, trials: Trials, reserved: float) -> None:
        self._comparison = comparison
        self._fair = fair_cap(comparison)
        self._blocks = whole_blocks(comparison, trials.trials)
        left = comparison.budget - trials.spent - reserved
        self._affordable = left / len(comparison.contenders)

    def __iter__(self) -> Iterator[PlannedBlock]:
        """Yields the blocks still to solve, round by round, the most useful of each round first."""
        wanted = AUTO_BLOCKS if self._comparison.budget == math.inf else MAX_BLOCKS
        rounds = self._comparison.seeds or math.ceil(wanted / len(self._comparison.models))
        for number in range(rounds):
            yield from self._round(number)

    def _round(self, number: int) -> Iterator[PlannedBlock]:
        """Yields the blocks to solve with the seed of round `number`: those that are missing, and
        those that were cut off and can get a longer cap."""
        seed = seed_of(self._comparison, number)
        blocks = {model: self._blocks.get((model, seed)) for model in self._comparison.models}
        cut_off = {m: b[0].cap for m, b in blocks.items() if b and has_cut_off_solve(b)}
        for model, cap in cut_off.items():
            if cap < self._fair / 2 and self._affordable >= self._fair:
                yield PlannedBlock(model, number, self._fair)
        for model, block in blocks.items():
            if not block and (cap := self._first_cap(model)):
                yield PlannedBlock(model, number, cap)
        longer = self._longer_cap(len(cut_off))
        for model, cap in cut_off.items():
            if longer > 2 * cap:
                yield PlannedBlock(model, number, longer)

    def _first_cap(self, model: ModelName) -> float:
        """The time cap for a model's next new block of solves, or 0 if the budget has no room."""
        plan = self._comparison.plan
        needed = self._fair
        if self._blocks and not Goal.parse(plan.experiment.goal).takes_the_time_limit:
            own = [block for (name, _), block in self._blocks.items() if name == model]
            known = own or self._blocks.values()
            slowest = [max(trial.result.seconds for trial in block) for block in known]
            needed = min(MARGIN * median(slowest) + 0.01, self._fair)
        if needed > self._affordable:
            return 0
        return max(needed, min(self._fair, self._affordable / plan.workers))

    def _longer_cap(self, cut_off: int) -> float:
        """The longer time cap with which the remaining budget can repeat `cut_off` blocks that were
        cut off, or 0 if it cannot."""
        if self._affordable == math.inf or not cut_off:
            return 0
        a_workers_share = _worker_share(self._comparison) / len(self._comparison.contenders)
        limit = self._comparison.plan.time_limit or math.inf
        longer = min(limit, self._affordable / cut_off, a_workers_share)
        return longer if longer >= self._fair else 0


def seed_of(comparison: Comparison, round: int) -> int:
    """SCIP's seed for all solves of one round."""
    return (comparison.plan.experiment.seed * 1000 + round) % SEEDS


def _worker_share(comparison: Comparison) -> float:
    """The CPU time after which a worker leaves the rest to others, who may be in a queue."""
    total = comparison.budget
    if total == math.inf:
        blocks = len(comparison.models) * (comparison.seeds or 1) + AUTO_BLOCKS
        total = blocks * len(comparison.contenders) * fair_cap(comparison)
    return SHARE_SLACK * total / comparison.plan.workers


def solve_blocks(comparison: Comparison, worker: int, events: Path) -> None:
    """Runs one worker's part of a comparison, and writes all trials so far to `events`."""
    _ComparisonWorker(comparison, worker).run()
    comparison.journal().log.copy_to(events)


class _ComparisonWorker:
    """Solves the blocks that no other worker has claimed."""

    def __init__(self, comparison: Comparison, number: int) -> None:
        self._comparison, self._number = comparison, number
        self._journal = comparison.journal()
        self._claims = claims_in(comparison.plan.folder, number)
        watch = watch_the_code(comparison.plan)
        self._solvers = [Solver(comparison.plan_of(each), watch) for each in comparison.contenders]
        self._trials = Trials()
        self._spent = 0.0

    def run(self) -> None:
        """Solves blocks until none is left for this worker."""
        run_worker(self._claims, self._refresh, self._next_work)

    def _refresh(self) -> None:
        """Reads the trials that other workers have stored since the last call."""
        for trial in self._journal.new_events():
            self._trials.add_trial(trial)

    def _next_work(self) -> Work | NoWork:
        """The next block of solves that no other worker has reserved, or whether to wait or
        stop."""
        if self._spent > _worker_share(self._comparison):
            return NoWork.STOP
        for block in Schedule(self._comparison, self._trials, self._claims.reserved_seconds):
            if not self._claims.is_taken(block.name):
                return self._work_on(block)
        # What the others leave of a budget may buy another block.
        return NoWork.WAIT if self._comparison.budget < math.inf else NoWork.STOP

    def _work_on(self, block: PlannedBlock) -> Work:
        """Wraps the solves of a block as a piece of work, which is skipped if another worker has
        meanwhile solved its model or used up the budget."""
        seconds = block.cap * len(self._solvers)
        known = len(self._trials.trials)

        def is_needed() -> bool:
            is_outdone = any(trial.model == block.model for trial in self._trials.trials[known:])
            committed = self._trials.spent + self._claims.reserved_seconds + seconds
            return not is_outdone and committed <= 1.001 * self._comparison.budget

        return Work(block.name, seconds, partial(self._solve, block), is_needed)

    def _solve(self, block: PlannedBlock) -> None:
        """Solves one model and seed with every contender, and stores each trial at once."""
        comparison = self._comparison
        seed = seed_of(comparison, block.round)
        contenders = list(enumerate(comparison.contenders))
        # No contender always meets a cold machine.
        first = (comparison.models.index(block.model) + block.round) % len(contenders)
        for position, contender in contenders[first:] + contenders[:first]:
            started = time.time()
            result = self._solvers[position].solve(
                block.model,
                contender.name,
                contender.setup,
                seed,
                Limits(cap=block.cap),
                permute=block.round > 0,
            )
            trial = Trial(
                block.model,
                seed,
                (str(position),),
                block.cap,
                result,
                worker=self._number,
                machine=socket.gethostname(),
                started=started,
            )
            self._journal.record(trial)
            self._trials.add_trial(trial)
            self._spent += result.cpu_seconds
