"""Solves a sweep's tasks into shards."""

import math
import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from branchtune._common.clock import cpu_seconds
from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.numbers import count, is_worse
from branchtune._common.processes import run_in_child
from branchtune._experiment.folder import Jobs
from branchtune._experiment.plan import watch_the_code
from branchtune._experiment.references import reference_for
from branchtune._models import Problem
from branchtune._models.user_files import load_afresh
from branchtune._rules.outcome import TIMED_OUT, Outcome
from branchtune._rules.scorekeeper import Scorekeeper
from branchtune._rules.solve import Limits, solve
from branchtune._rules.spelling import parse_setup
from branchtune._sharing import Chooser, Piece, joined, sweep_grid, sweep_line
from branchtune._store.claims import claims_in
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.running import NodeReport, end_report
from branchtune._sweep.shards import GIVEN_UP, Shard, Task, write_draft, write_shard
from branchtune._sweep.tables import write_solves

KEEP_EVERY = 1
"""The seconds after which a task's finished solves are stored before the next one begins."""
SECOND_OPINION_NODES = 100_000
"""The limit of a second opinion where the sweep has none, as it may never finish without cuts."""
CHECKED_CALLS = 100
"""A job repeats solves until it has seen each of the user's scores answer so many calls alike."""


def solve_share(plan: SweepPlan, job: int, jobs: Jobs, path: Path) -> None:
    """Solves one job's tasks, and writes their rows."""
    worker = Worker(plan)
    share = plan.tasks_of_job(job, jobs.number)
    if jobs.are_local and jobs.number > 1:
        _solve_together(worker, job, share)
    for task in share:
        worker.shard(task)
    write_solves(plan, ((task, worker.shard(task)) for task in share), path)


class Worker:
    """What one job keeps between its tasks."""

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self.watch = watch_the_code(plan)
        self.checked_calls = Counter[str]()
        """How often each of the user's scores has been seen to repeat its answer."""

    def shard(self, task: Task) -> Shard:
        """The stored one, or else a new one, which is stored at once."""
        if shard := self.plan.stored(task):
            return shard
        print(f"{STARTING}{task}", flush=True)
        try:
            shard = TaskSolver(self, task).solve()
            write_shard(self.plan.folder, task, shard)
            end_report(self.plan.folder, task)
        except Exception as error:
            raise BranchtuneError(f"{self.plan.experiment.name}: {task}: {error}") from error
        print(f"{DONE}{count(shard.solves, 'solve')} in {shard.cpu_seconds:.1f} s", flush=True)
        return shard


def _solve_together(worker: Worker, job: int, share: list[Task]) -> None:
    """Solves a job's own tasks and then the others', from the end, so that no core waits."""
    plan, claims = worker.plan, claims_in(worker.plan.folder, job)

    def is_done(task: Task) -> bool:
        if plan.stored(task):
            return True
        claims.look()
        if claims.is_taken(task.keys[0]) or not claims.take(task.keys[0], math.inf):
            return False
        worker.shard(task)
        claims.release()
        return True

    for task in [*share, *sorted(plan.tasks, reverse=True)]:
        is_done(task)
    for task in share:
        while not is_done(task):
            claims.wait()


class _Solved(NamedTuple):
    outcome: Outcome
    seen: set[str]
    calls: Counter[str]
    checksum: int
    carried: Any


class _GivenUp(Exception):
    pass


class TaskSolver:
    """The solves of one task. They go into a draft, which is stored every so often."""

    def __init__(self, worker: Worker, task: Task) -> None:
        self._worker, self._task = worker, task
        self._folder, self._experiment = worker.plan.folder, worker.plan.experiment
        self._setup = worker.plan.setup_of(task)
        self._part = worker.plan.parts[task.part]
        self._problem = worker.plan.problem(task.instance)
        time_limit = self._experiment.limits.seconds
        self._reference = reference_for(worker.plan, task.instance, self._setup, time_limit)
        self._draft = worker.plan.draft(task)
        self._start, self._kept = cpu_seconds() - self._draft.cpu_seconds, time.monotonic()

    def solve(self) -> Shard:
        pieces: list[list[Piece[Outcome]]] = []
        if self._task.baseline:
            by_point = [self._run(Chooser(self._setup.setting()))]
        else:
            pieces, by_point = self._sweep()
        distinct: dict[Outcome, int] = {}
        answers = [distinct.setdefault(outcome, len(distinct)) for outcome in by_point]
        return Shard(
            outcomes=list(distinct),
            answers=answers,
            pieces=pieces,
            solves=1 if self._task.baseline else len(self._draft.outcomes),
            second_opinion=_second_opinion(self._problem, by_point, self._experiment.limits),
            cpu_seconds=cpu_seconds() - self._start,
            seen=self._draft.seen,
        )

    def _sweep(self) -> tuple[list[list[Piece[Outcome]]], list[Outcome]]:
        """The pieces of each exact sweep, and the outcome of each grid point."""
        experiment, points = self._experiment, self._part.points
        pieces, known = self._sweep_exactly()
        on_the_grid = [points[position] for position in self._part.on_the_grid]
        settings = [experiment.grid[point][1] for point in on_the_grid]
        far_apart = experiment.give_up_after or 0
        with suppress(_GivenUp):
            sweep_grid(self._run, settings, experiment.reuse, self._draft.runs, far_apart)
        for outcome, answered in self._draft.runs:
            known |= {on_the_grid[position]: outcome for position in answered}
        given_up = Outcome(GIVEN_UP, nodes=experiment.node_limit, lp_iterations=0)
        return pieces, [known.get(point, given_up) for point in points]

    def _sweep_exactly(self) -> tuple[list[list[Piece[Outcome]]], dict[int, Outcome]]:
        """The pieces of each exact sweep, and the outcomes of the grid points that lie in them."""
        experiment, draft = self._experiment, self._draft
        exact_sweeps = self._part.exact_sweeps
        draft.pieces += [[] for _ in range(len(exact_sweeps) - len(draft.pieces))]
        lines, known = [], {}
        for sweep, solved in zip(exact_sweeps, draft.pieces, strict=True):
            [(decision, (first, second))] = sweep.mixes.items()
            fixed = experiment.setup.setting()
            sweep_line(self._run, fixed, decision, (first, second), experiment.max_pieces, solved)
            lines.append(joined(replace(piece, result=piece.result.untimed()) for piece in solved))
            for point in self._part.points:
                owner, setting = experiment.grid[point]
                if owner is sweep:
                    mu = setting[decision][first]
                    known[point] = next(piece.result for piece in solved if mu in piece)
        return lines, known

    def _run(self, chooser: Chooser) -> Outcome:
        if _is_hopeless(self._experiment, self._draft.outcomes):
            raise _GivenUp
        self._keep()
        solved = self._apart(chooser) if self._experiment.functions() else self._here(chooser)
        self._worker.watch.require_unchanged()
        self._draft.seen = sorted({*self._draft.seen, *solved.seen})
        return solved.outcome

    def _here(self, chooser: Chooser, is_alone: bool = False) -> _Solved:
        keeper = Scorekeeper(is_alone=is_alone)
        keeper.is_watching = not self._task.baseline
        keeper.on_nodes = NodeReport(self._folder, self._task, len(self._draft.outcomes)).update
        if "timings" in self._experiment.optional_tables:
            chooser.use_the_same_scores()  # so that no setting is timed with another's
        seed, limits = self._task.seed, self._experiment.limits
        solver = solver_for(self._experiment)
        if self._reference:
            solver = partial(solve, reference=self._reference)
        outcome = solver(self._problem, self._setup, seed, limits, chooser=chooser, keeper=keeper)
        outcome = outcome._replace(course=())
        return _Solved(outcome, keeper.seen, keeper.calls, keeper.checksum, chooser.carried())

    def _apart(self, chooser: Chooser) -> _Solved:
        """Solves in a child process, so that the user's code remembers nothing of other solves."""
        for function in self._experiment.functions():
            function.load()
        solved = _in_child(lambda: self._here(chooser, is_alone=True))
        checked_calls = self._worker.checked_calls
        if any(checked_calls[name] < CHECKED_CALLS for name in solved.calls):
            self._require_repeatable(chooser, solved)
            checked_calls.update(solved.calls)
        chooser.carry(solved.carried)
        return solved

    def _require_repeatable(self, chooser: Chooser, solved: _Solved) -> None:
        def anew() -> _Solved:
            load_afresh()
            random.seed()
            np.random.seed()
            return self._here(Chooser(chooser.setting), is_alone=True)

        again = _in_child(anew)
        was_stopped = TIMED_OUT in (solved.outcome.status, again.outcome.status)
        if again.checksum != solved.checksum and not was_stopped:
            raise BranchtuneError(
                f"{' or '.join(solved.calls)} gave other answers when the same solve was "
                "repeated; a sweep needs functions that are deterministic"
            )

    def _keep(self) -> None:
        if not self._draft.outcomes or time.monotonic() - self._kept < KEEP_EVERY:
            return
        self._draft.cpu_seconds = cpu_seconds() - self._start
        write_draft(self._folder, self._task, self._draft)
        self._kept = time.monotonic()


def solver_for(experiment: SweepExperiment) -> Callable[..., Outcome]:
    """The function that makes one of the experiment's solves."""
    if experiment.solver == "cplex":
        from branchtune._cplex.solve import solve as solve_on_cplex  # an optional extra

        return solve_on_cplex
    return solve


def _in_child(work: Callable[[], _Solved]) -> _Solved:
    news = run_in_child(lambda tell: tell(work())).news
    if not news:
        raise BranchtuneError("SCIP or your own code crashed")
    return cast(_Solved, news[0])


def _is_hopeless(experiment: SweepExperiment, outcomes: list[Outcome]) -> bool:
    """Whether an instance's first solves have all hit the node limit, so that it is given up."""
    are_capped = all(outcome.status == "node_limit" for outcome in outcomes)
    return are_capped and len(outcomes) == experiment.give_up_after


def _second_opinion(problem: Problem, outcomes: list[Outcome], limits: Limits) -> float | None:
    """Solves without cuts and presolve, the usual cause where SCIP contradicts itself."""
    optima = [outcome.objective or 0 for outcome in outcomes if outcome.status == "optimal"]
    is_infeasible = any(outcome.status == "infeasible" for outcome in outcomes)
    if not optima or not (is_infeasible or is_worse(max(optima), min(optima), 1)):
        return None
    limits = limits._replace(nodes=limits.nodes or SECOND_OPINION_NODES)
    outcome = solve(problem, parse_setup({"cuts": "none", "preset": "bare"}), limits=limits)
    return outcome.objective if outcome.verified else None
