"""Solves tasks into shards."""

import time
from collections.abc import Iterable
from pathlib import Path

from branchtune._config import Experiment
from branchtune._errors import BranchtuneError
from branchtune._planning.tasks import Task
from branchtune._scip import Outcome, solve
from branchtune._store.shards import Shard, read_shard, write_shard
from branchtune._sweep import Chooser, Piece, sweep_grid, sweep_line

STARTING = "solving "
"""Starts a line of the log. Where it is the last line, the job died on that task."""


def solve_tasks(experiment: Experiment, tasks: Iterable[Task], folder: Path) -> None:
    for task in tasks:
        if read_shard(folder, task.key) is None:
            print(f"{STARTING}{task}", flush=True)
            try:
                shard = solve_task(experiment, task)
                write_shard(folder, task.key, shard)
            except Exception as error:
                raise BranchtuneError(f"{experiment.name}: {task}: {error}") from error
            print(f"  {shard.solves} solves in {shard.cpu_seconds:.1f} s", flush=True)


def solve_task(experiment: Experiment, task: Task) -> Shard:
    start = time.process_time()
    # From the family itself and not from instances.parquet, so that no stale table can be solved.
    problem = experiment.instances.load(experiment.seed, task.instance, task.identity)
    if task.baseline:
        outcome = solve(problem, None, None, experiment.limits, task.seed)
        return Shard([outcome], [0], [], 1, time.process_time() - start)

    def run(chooser: Chooser) -> Outcome:
        return solve(problem, experiment.setup, chooser, experiment.limits, task.seed)

    pieces: list[list[Piece[Outcome]]] = []
    known: dict[int, Outcome] = {}
    solves, fixed = 0, experiment.setup.setting()
    for sweep in experiment.sweeps:
        if sweep.step == "exact":
            [(decision, (first, second))] = sweep.mixes.items()
            found, runs = sweep_line(run, fixed, decision, (first, second), experiment.max_pieces)
            pieces.append(found)
            solves += runs
            for point, (owner, setting) in enumerate(experiment.grid):
                if owner is sweep and experiment.reuse:
                    mu = setting[decision][first]
                    known[point] = next(piece.result for piece in found if mu in piece)

    rest = {point: s for point, (_, s) in enumerate(experiment.grid) if point not in known}
    results, answers = sweep_grid(run, list(rest.values()), experiment.reuse)
    known |= {point: results[answer] for point, answer in zip(rest, answers, strict=True)}
    distinct: dict[Outcome, int] = {}
    positions = [distinct.setdefault(known[point], len(distinct)) for point in sorted(known)]
    seconds = time.process_time() - start
    return Shard(list(distinct), positions, pieces, solves + len(results), seconds)
