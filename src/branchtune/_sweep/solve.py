"""Solves a sweep's tasks into shards."""

import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.numbers import count, is_worse
from branchtune._common.processes import Forks, cpu_seconds, run_in_child
from branchtune._experiment.plan import Jobs
from branchtune._models import Problem
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._models.user_code import load_afresh
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, Outcome, solve
from branchtune._sharing import Chooser, Piece, sweep_grid, sweep_line
from branchtune._sharing.grid import GridChooser
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import (
    GIVEN_UP,
    Draft,
    Shard,
    Task,
    read_draft,
    write_draft,
    write_shard,
)
from branchtune._sweep.tables import write_solves

KEEP_EVERY = 60
"""The seconds after which a task's finished solves are stored before the next one begins."""


CHECKED_CALLS = 100
"""A job repeats solves until it has seen each of the user's scores answer so many calls alike."""


class _Solved(NamedTuple):
    outcome: Outcome
    seconds: float
    seen: set[str]
    calls: Counter[str]
    checksum: int
    carried: dict[str, Any]


class _GivenUp(Exception):
    pass


def solve_share(plan: SweepPlan, job: int, jobs: Jobs, path: Path) -> None:
    """Solves one job's tasks, and writes their rows."""
    plan.watch_the_code()
    own = plan.tasks_of_job(job, jobs.number)
    if jobs.are_local and jobs.number > 1:
        _solve_together(plan, own)
    for task in own:
        _shard(plan, task)
    write_solves(plan, ((task, _shard(plan, task)) for task in own), path)


def _solve_together(plan: SweepPlan, own: list[Task]) -> None:
    """Solves a job's own tasks and then the others', from the end, so that no core waits.

    A job claims a task by locking one byte of a file. The claim ends with the process.
    """
    import fcntl  # which Windows lacks

    tasks = sorted(plan.tasks)
    places = {task.keys: place for place, task in enumerate(tasks)}
    with suppress(OSError), (plan.folder / ".claims").open("w") as claims:
        for some, patience in (([*own, *reversed(tasks)], fcntl.LOCK_NB), (own, 0)):
            for task in some:
                with suppress(BlockingIOError, PermissionError):
                    fcntl.lockf(claims, fcntl.LOCK_EX | patience, 1, places[task.keys])
                    _shard(plan, task)
                    fcntl.lockf(claims, fcntl.LOCK_UN, 1, places[task.keys])


def _shard(plan: SweepPlan, task: Task) -> Shard:
    """The stored one, or else a new one, which is stored at once."""
    if shard := plan.stored(task):
        return shard
    print(f"{STARTING}{task}", flush=True)
    try:
        write_shard(plan.folder, task, shard := solve_task(plan, task))
    except Exception as error:
        raise BranchtuneError(f"{plan.experiment.name}: {task}: {error}") from error
    print(f"{DONE}{count(shard.solves, 'solve')} in {shard.cpu_seconds:.1f} s", flush=True)
    return shard


class _Runs:
    """The solves of one task. They go into a draft, which is stored every so often."""

    def __init__(self, plan: SweepPlan, task: Task) -> None:
        self._plan, self._task, self._experiment = plan, task, plan.experiment
        self.problem = plan.problem(task.instance)
        self.draft = read_draft(plan.folder, task)
        self._start, self._kept = cpu_seconds() - self.draft.cpu_seconds, time.monotonic()
        self._forks = Forks(self._add_copy)

    @property
    def cpu_seconds(self) -> float:
        return cpu_seconds() - self._start

    def __call__(self, chooser: Chooser | None) -> Outcome:
        experiment, timed = self._experiment, self.draft.timed
        may_give_up = experiment.give_up_after and all(o.status == "node_limit" for o, _ in timed)
        if may_give_up and len(timed) == experiment.give_up_after:
            raise _GivenUp
        self._keep()
        if isinstance(chooser, GridChooser) and experiment.can_fork and not may_give_up:
            chooser.fork = self._forks.fork
        solved = None
        try:
            solved = self._apart(chooser) if experiment.functions() else self._solve(chooser)
        finally:
            self._forks.end_copy(solved)
        self._plan.require_unchanged()
        self._add(solved, solved.seconds)
        return solved.outcome

    def _solve(self, chooser: Chooser | None) -> _Solved:
        experiment, began = self._experiment, time.process_time()
        keeper = Scorekeeper(experiment.time_limit)
        keeper.is_watching = not self._task.baseline
        if chooser and "timings" in experiment.optional_tables:
            chooser.use_the_same_scores()  # so that no setting is timed with another's
        setup = {"runs": experiment.setup, "scips_rule": experiment.scips_setup}.get(
            self._task.table
        )
        own = chooser or (Chooser(setup.setting()) if setup else None)
        outcome = solve(self.problem, setup, own, experiment.limits, self._task.seed, None, keeper)
        record = keeper.seen, keeper.calls, keeper.checksum, chooser.carried() if chooser else {}
        return _Solved(outcome, round(time.process_time() - began, 5), *record)

    def _apart(self, chooser: Chooser | None) -> _Solved:
        """Solves in a child process, so that the user's code remembers nothing of other solves."""

        def in_child(work: Callable[[], _Solved]) -> _Solved:
            if not (news := run_in_child(lambda tell: tell(work())).news):
                raise BranchtuneError("SCIP or your own code crashed")
            return cast(_Solved, news[0])

        def anew() -> _Solved:
            load_afresh()
            random.seed()
            np.random.seed()
            return self._solve(chooser and Chooser(chooser.setting))

        for function in self._experiment.functions():
            function.load()
        solved, checked = in_child(lambda: self._solve(chooser)), self._plan.checked_calls
        if any(checked[name] < CHECKED_CALLS for name in solved.calls):
            again = in_child(anew)
            checked.update(solved.calls)
            was_stopped = "time_limit" in (solved.outcome.status, again.outcome.status)
            if again.checksum != solved.checksum and not was_stopped:
                raise BranchtuneError(
                    f"{' or '.join(solved.calls)} gave other scores when the same solve was "
                    "repeated; a sweep needs scores that are deterministic"
                )
        if chooser:
            vars(chooser).update(solved.carried)
        return solved

    def _add(self, solved: _Solved, seconds: float) -> None:
        self.draft.timed.append((solved.outcome, seconds))
        self.draft.seen = sorted({*self.draft.seen, *solved.seen})

    def _add_copy(self, solved: _Solved) -> None:
        self.draft.runs.append((solved.outcome, solved.carried["points"].tolist()))
        self._add(solved, 0)  # a copy is only a part of a solve, so it has no time
        self._keep()

    def _keep(self) -> None:
        if self.draft.timed and time.monotonic() - self._kept >= KEEP_EVERY:
            self.draft.cpu_seconds, self._kept = self.cpu_seconds, time.monotonic()
            write_draft(self._plan.folder, self._task.keys[-1], self.draft)


def solve_task(plan: SweepPlan, task: Task) -> Shard:
    run = _Runs(plan, task)
    draft = run.draft
    pieces: list[list[Piece[Outcome]]] = []
    if task.baseline:
        run(None)
    timed = draft.timed if task.baseline else _sweep(plan, run, draft, pieces)
    distinct: dict[tuple[Outcome, float], int] = {}
    answers = [distinct.setdefault(each, len(distinct)) for each in timed]
    outcomes, seconds = map(list, zip(*distinct, strict=True))
    opinion = _second_opinion(run.problem, outcomes, plan.experiment.limits)
    spent = len(draft.timed), run.cpu_seconds
    return Shard(outcomes, answers, pieces, *spent, seconds, opinion, draft.seen)


def _second_opinion(problem: Problem, outcomes: list[Outcome], limits: Limits) -> float | None:
    """Solves without cuts and presolve, the usual cause where SCIP contradicts itself."""
    optima = [each.objective or 0 for each in outcomes if each.status == "optimal"]
    infeasible = any(each.status == "infeasible" for each in outcomes)
    if not (optima and (infeasible or is_worse(max(optima), min(optima), 1))):
        return None
    plain = {**SCIP_AS_SHIPPED, "cuts": {"candidates": "none"}, "scip": {"preset": "bare"}}
    setup = Setup.model_validate(plain)
    outcome = solve(problem, setup, Chooser(setup.setting()), limits)
    return outcome.objective if outcome.verified else None


def _sweep(
    plan: SweepPlan,
    run: Callable[[Chooser], Outcome],
    draft: Draft,
    pieces: list[list[Piece[Outcome]]],
) -> list[tuple[Outcome, float]]:
    """The outcome and seconds of each grid point. Adds each exact sweep's pieces to `pieces`."""
    experiment, fixed = plan.experiment, plan.experiment.setup.setting()
    known: dict[int, tuple[Outcome, float]] = {}
    timed = iter(draft.timed)  # which has the solves in the order in which they were made
    for sweep in experiment.sweeps:
        if sweep.step == "exact":
            [(decision, (first, second))] = sweep.mixes.items()
            if len(draft.pieces) == len(pieces):
                draft.pieces.append([])
            line = (fixed, decision, (first, second), experiment.max_pieces)
            pieces.append(sweep_line(run, *line, draft.pieces[len(pieces)])[0])
            found = [(piece, next(timed)) for piece in draft.pieces[len(pieces) - 1]]
            for point, (owner, setting) in enumerate(experiment.grid):
                if owner is sweep and experiment.reuse:
                    mu = setting[decision][first]
                    known[point] = next(each for piece, each in found if mu in piece)

    rest = [point for point in range(len(experiment.grid)) if point not in known]
    settings = [experiment.grid[point][1] for point in rest]
    with suppress(_GivenUp):
        sweep_grid(run, settings, experiment.reuse, draft.runs, experiment.give_up_after or 0)
    for (_, points), each in zip(draft.runs, timed, strict=True):
        known |= {rest[answered]: each for answered in points}
    given_up = Outcome(experiment.node_limit, 0, GIVEN_UP, None), 0
    return [known.get(point, given_up) for point in range(len(experiment.grid))]
