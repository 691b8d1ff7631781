"""Solves a sweep's tasks into shards."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from branchtune._common.errors import BranchtuneError
from branchtune._common.optima import is_worse
from branchtune._experiment.logs import DONE, STARTING
from branchtune._models import Problem
from branchtune._models.family import SCIP_AS_SHIPPED
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.rules.setup import Setup
from branchtune._sweep.rules.tree import Limits, Outcome, solve
from branchtune._sweep.search import Chooser, Piece, sweep_grid, sweep_line
from branchtune._sweep.shards import (
    GIVEN_UP,
    Draft,
    Shard,
    read_draft,
    read_shard,
    write_draft,
    write_shard,
)
from branchtune._sweep.tasks import Task

KEEP_EVERY = 60
"""Seconds after which a task's finished solves are stored before the next one begins."""


class _GivenUp(Exception):
    pass


def solve_tasks(plan: SweepPlan, tasks: Iterable[Task]) -> None:
    for task in tasks:
        if read_shard(plan.folder, task) is None:
            print(f"{STARTING}{task}", flush=True)
            try:
                shard = solve_task(plan, task)
                write_shard(plan.folder, task, shard)
            except Exception as error:
                raise BranchtuneError(f"{plan.experiment.name}: {task}: {error}") from error
            print(f"{DONE}{shard.solves} solves in {shard.cpu_seconds:.1f} s", flush=True)


def solve_task(plan: SweepPlan, task: Task) -> Shard:
    experiment, draft = plan.experiment, read_draft(plan.folder, task.keys[-1])
    start, kept = time.process_time() - draft.cpu_seconds, time.monotonic()
    problem = plan.problem(task.instance)

    def run(chooser: Chooser | None) -> Outcome:
        nonlocal kept
        capped = {outcome.status for outcome, _ in draft.timed} == {"node_limit"}
        if capped and len(draft.timed) == experiment.give_up_after:
            raise _GivenUp
        if draft.timed and time.monotonic() - kept >= KEEP_EVERY:
            draft.cpu_seconds, kept = time.process_time() - start, time.monotonic()
            write_draft(plan.folder, task.keys[-1], draft)
        setup, began = experiment.setup if chooser else None, time.process_time()
        outcome = solve(problem, setup, chooser, experiment.limits, task.seed)
        draft.timed.append((outcome, time.process_time() - began))
        return outcome

    pieces: list[list[Piece[Outcome]]] = []
    outcomes = [run(None)] if task.baseline else _sweep(plan, run, draft, pieces)
    distinct: dict[Outcome, int] = {}
    answers = [distinct.setdefault(outcome, len(distinct)) for outcome in outcomes]
    took = dict(draft.timed)
    seconds = [round(took.get(outcome, 0), 5) for outcome in distinct]
    opinion = _second_opinion(problem, list(distinct), experiment.limits)
    spent = time.process_time() - start
    return Shard(list(distinct), answers, pieces, len(draft.timed), spent, seconds, opinion)


def _second_opinion(problem: Problem, outcomes: list[Outcome], limits: Limits) -> float | None:
    """Where SCIP contradicts itself, all its answers may be wrong, and its cuts and presolve are
    the usual cause."""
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
) -> list[Outcome]:
    """The outcome of each grid point. Adds each exact sweep's pieces to `pieces`."""
    experiment, fixed = plan.experiment, plan.experiment.setup.setting()
    known: dict[int, Outcome] = {}
    for sweep in experiment.sweeps:
        if sweep.step == "exact":
            [(decision, (first, second))] = sweep.mixes.items()
            draft.pieces += [[]] * (len(draft.pieces) == len(pieces))
            line = (fixed, decision, (first, second), experiment.max_pieces)
            pieces.append(sweep_line(run, *line, draft.pieces[len(pieces)])[0])
            for point, (owner, setting) in enumerate(experiment.grid):
                if owner is sweep and experiment.reuse:
                    mu = setting[decision][first]
                    known[point] = next(piece.result for piece in pieces[-1] if mu in piece)

    rest = [point for point in range(len(experiment.grid)) if point not in known]
    settings = [experiment.grid[point][1] for point in rest]
    with suppress(_GivenUp):
        sweep_grid(run, settings, experiment.reuse, draft.runs, experiment.give_up_after or 0)
    known |= {rest[answered]: outcome for outcome, points in draft.runs for answered in points}
    given_up = Outcome(experiment.node_limit, 0, GIVEN_UP, None)
    return [known.get(point, given_up) for point in range(len(experiment.grid))]
