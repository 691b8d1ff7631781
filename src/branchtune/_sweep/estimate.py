"""The CPU time that a sweep will take, from its stored solves and from our own measurements."""

import json
from collections.abc import Iterable
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from branchtune._store.keys import digest
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import Task

MEASUREMENTS = Path(__file__).with_name("measured.json")
"""The seconds of one task of the paper's experiments. `python -m benchmarks costs` writes it."""
_WORTH_OF_A_MEASUREMENT = 10
"""Ours counts as this many stored tasks. It has more instances, but is of another machine."""
_MOST_READ = 300


class Estimate(NamedTuple):
    by_table: dict[str, float]
    """The mean CPU seconds of a task, for each table of which that is known."""
    longest: float
    """The CPU seconds of the longest stored task."""
    stored: int
    """The stored grids that it rests on."""
    is_measured: bool
    """Whether it rests on our own measurement too."""

    def seconds(self, tasks: Iterable[Task]) -> float:
        # A baseline that was never timed is one solve, which is little beside a grid.
        return sum(self.by_table.get(task.table, 0) for task in tasks)


def cost_key(experiment: SweepExperiment) -> str:
    """A hash of all that the expected time of one instance depends on."""
    sweeps = [sweep.model_dump(mode="json", exclude={"name"}) for sweep in experiment.sweeps]
    limits = (experiment.node_limit, experiment.time_limit, experiment.give_up_after)
    family, setup = experiment.instances.model_dump(mode="json"), experiment.setup.model_dump()
    return digest(experiment.solver, family, setup, sweeps, limits, experiment.reuse)


@cache
def _measurements() -> dict[str, dict[str, Any]]:
    return dict(json.loads(MEASUREMENTS.read_bytes()))


def estimate(plan: SweepPlan) -> Estimate | None:
    """The estimate, or None where neither the folder nor we have solved such a grid."""
    measured = _measurements().get(cost_key(plan.experiment), {})
    stored = {table: _stored_seconds(plan, table) for table in ("runs", "baseline", "scips_rule")}
    by_table = {}
    for table, seconds in stored.items():
        if table in measured:
            seconds = seconds + [measured[table]] * _WORTH_OF_A_MEASUREMENT
        if seconds:
            by_table[table] = sum(seconds) / len(seconds)
    if "runs" not in by_table:
        return None
    longest = max(max(seconds, default=0) for seconds in stored.values())
    return Estimate(by_table, longest, len(stored["runs"]), bool(measured))


def _stored_seconds(plan: SweepPlan, table: str) -> list[float]:
    tasks = (task for task in plan.tasks if task.table == table)
    shards = map(plan.stored, islice(tasks, _MOST_READ))
    return [shard.cpu_seconds for shard in shards if shard]
