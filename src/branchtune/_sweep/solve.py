"""Solves a sweep's tasks into shards."""

import math
import random
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from branchtune._common.clock import cpu_seconds
from branchtune._common.errors import BranchtuneError
from branchtune._common.job import DONE, STARTING
from branchtune._common.numbers import count, is_worse
from branchtune._common.processes import Send
from branchtune._common.workers import NoWork, Work, run_worker
from branchtune._experiment.folder import Jobs
from branchtune._experiment.plan import watch_the_code
from branchtune._experiment.references import reference_for
from branchtune._models import Problem
from branchtune._models.workspace import load_afresh
from branchtune._rules.in_child import Solved, solve_in_children
from branchtune._rules.outcome import TIMED_OUT, Outcome
from branchtune._rules.scorer import Scorer
from branchtune._rules.solve import Limits, solve
from branchtune._rules.spelling import parse_setup
from branchtune._rules.warm_up import warm_up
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
    """Solves the tasks of job number `job`, and writes their rows to the Parquet file `path`."""
    solver = ShardSolver(plan)
    share = plan.tasks_of_job(job, jobs.number)
    if jobs.are_local and jobs.number > 1:
        _solve_together(solver, job, share)
    for task in share:
        solver.shard(task)
    write_solves(plan, ((task, solver.shard(task)) for task in share), path)


class ShardSolver:
    """Solves one job's tasks, and holds what they share."""

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self.watch = watch_the_code(plan)
        self.checked_calls = Counter[str]()
        """How often each of the user's scores has been seen to repeat its answer."""

    def shard(self, task: Task) -> Shard:
        """Returns a task's stored result, after solving and storing it if there is none."""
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


def _solve_together(solver: ShardSolver, job: int, share: list[Task]) -> None:
    """Solves a job's own tasks, and then helps the other local jobs with theirs.

    It takes theirs from the end, and returns once its own `share` is stored.
    """
    plan, claims = solver.plan, claims_in(solver.plan.folder, job)
    untried = deque([*share, *sorted(plan.tasks, reverse=True)])
    awaited = list(share)

    def is_free(task: Task) -> bool:
        return not claims.is_taken(task.keys[0]) and not plan.stored(task)

    def work_on(task: Task) -> Work:
        return Work(task.keys[0], math.inf, partial(solver.shard, task))

    def next_work() -> Work | NoWork:
        while untried:
            if is_free(task := untried.popleft()):
                return work_on(task)
        awaited[:] = [task for task in awaited if not plan.stored(task)]
        if task_left := next(filter(is_free, awaited), None):
            return work_on(task_left)
        return NoWork.WAIT if awaited else NoWork.STOP

    run_worker(claims, refresh=lambda: None, next_work=next_work)


class _Details(NamedTuple):
    """What a sweep takes from a solve beside its row."""

    seen: set[str]
    calls: Counter[str]
    checksum: int
    carried: Any


class _GivenUp(Exception):
    pass


class TaskSolver:
    """The solves of one task. They go into a draft, which is stored every so often."""

    def __init__(self, job: ShardSolver, task: Task) -> None:
        self._job, self._task = job, task
        self._folder, self._experiment = job.plan.folder, job.plan.experiment
        self._setup = job.plan.setup_of(task)
        self._part = job.plan.parts[task.part]
        self._problem = job.plan.problem(task.instance)
        time_limit = self._experiment.limits.seconds
        self._reference = reference_for(job.plan, task.instance, self._setup, time_limit)
        if not task.baseline:
            problems = map(job.plan.problem, job.plan.identities)
            warm_up(self._setup, problems, self._experiment.limits, self._experiment.every_score)
        self._draft = job.plan.draft(task)
        self._start, self._kept = cpu_seconds() - self._draft.cpu_seconds, time.monotonic()

    def solve(self) -> Shard:
        """Makes the solves that the task still lacks, and returns its result."""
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
        """Solves the task's grid, and returns each exact sweep's pieces and each point's
        outcome."""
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
        """Solves the exact sweeps, and returns their pieces and the outcomes at their
        grid points."""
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
        """Makes one solve at the chooser's weights, or raises `_GivenUp` if the instance is
        hopeless.

        Afterwards the chooser holds the settings that would have built the same tree.
        """
        if _is_hopeless(self._experiment, self._draft.outcomes):
            raise _GivenUp
        self._store_draft()
        has_users_code = bool(self._experiment.functions())
        outcome, details = (self._solve_in_child if has_users_code else self._solve_here)(chooser)
        self._job.watch.require_unchanged()
        if details:
            self._draft.seen = sorted({*self._draft.seen, *details.seen})
        return outcome

    def _solve_here(self, chooser: Chooser, is_alone: bool = False) -> Solved[_Details]:
        """Makes the next solve in this process."""
        scorer = Scorer(is_alone=is_alone)
        scorer.is_watching = not self._task.baseline
        scorer.on_nodes = NodeReport(self._folder, self._task, len(self._draft.outcomes)).update
        if "timings" in self._experiment.optional_tables:
            chooser.use_the_same_scores()  # so that no setting is timed with another's
        seed, limits = self._task.seed, self._experiment.limits
        solver = solver_for(self._experiment)
        if self._setup.cuts.is_users:
            solver = partial(solve, reference=self._reference)
        outcome = solver(self._problem, self._setup, seed, limits, chooser=chooser, scorer=scorer)
        details = _Details(scorer.seen, scorer.calls, scorer.checksum, chooser.carried())
        return Solved(outcome._replace(course=()), details)

    def _solve_in_child(self, chooser: Chooser) -> Solved[_Details]:
        """Solves in a child process, so that the user's code remembers nothing of other solves."""
        for function in self._experiment.functions():
            function.load()
        [solved] = solve_in_children([lambda _: self._solve_here(chooser, is_alone=True)], 1)
        if solved.details is None:
            chooser.carry_none()
            return Solved(solved.outcome._replace(nodes=0, lp_iterations=0))
        checked_calls = self._job.checked_calls
        if any(checked_calls[name] < CHECKED_CALLS for name in solved.details.calls):
            self._require_repeatable(chooser, solved.outcome, solved.details)
            checked_calls.update(solved.details.calls)
        chooser.carry(solved.details.carried)
        return solved

    def _require_repeatable(self, chooser: Chooser, outcome: Outcome, details: _Details) -> None:
        """Repeats a solve with the user's code reloaded, and raises if its scores come out
        otherwise."""

        def anew(_: Send) -> Solved[_Details]:
            load_afresh()
            random.seed()
            np.random.seed()
            return self._solve_here(Chooser(chooser.setting), is_alone=True)

        [again] = solve_in_children([anew], 1)
        is_the_same = again.details and again.details.checksum == details.checksum
        if not is_the_same and TIMED_OUT not in (outcome.status, again.outcome.status):
            raise BranchtuneError(
                f"{' or '.join(details.calls)} gave other answers when the same solve was "
                "repeated; a sweep needs functions that are deterministic"
            )

    def _store_draft(self) -> None:
        """Stores the solves so far, unless that was done a moment ago."""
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


def _is_hopeless(experiment: SweepExperiment, outcomes: list[Outcome]) -> bool:
    """Whether an instance's first solves have all hit the node limit, so that it is given up."""
    are_capped = all(outcome.status == "node_limit" for outcome in outcomes)
    return are_capped and len(outcomes) == experiment.give_up_after


def _second_opinion(problem: Problem, outcomes: list[Outcome], limits: Limits) -> float | None:
    """If an instance's solves disagree on its optimum, solves it again by plain branch-and-bound.

    It returns the verified objective value, or None. Cuts and presolving are off, as they are the
    usual cause where SCIP contradicts itself.
    """
    optima = [outcome.objective or 0 for outcome in outcomes if outcome.status == "optimal"]
    is_infeasible = any(outcome.status == "infeasible" for outcome in outcomes)
    if not optima:
        return None
    if not (is_infeasible or is_worse(max(optima), min(optima), 1, outcomes[0].constant)):
        return None
    limits = limits._replace(nodes=limits.nodes or SECOND_OPINION_NODES)
    outcome = solve(problem, parse_setup({"cuts": "none", "preset": "bare"}), limits=limits)
    return outcome.objective if outcome.verified else None
