"""The CPU time that a sweep will take, from its stored solves and from our own measurements."""

import json
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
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


Kind = tuple[str, int]
"""A table and a number of grid points. Tasks that agree in both take about as long."""


class Estimate(NamedTuple):
    """The CPU time that each kind of a sweep's tasks should take."""

    plan: SweepPlan
    by_kind: dict[Kind, float]
    """The mean CPU seconds of a task, for each kind of which that is known."""
    longest: float
    """The CPU seconds of the longest task that is known."""
    parts: set[int]
    """The parts of the grid that have stored solves."""
    stored: int
    """The instances with stored solves that it rests on."""
    is_measured: bool
    """Whether it rests on our own measurement too."""

    def seconds(self, tasks: Iterable[Task]) -> float:
        """The CPU time that some tasks should take together."""
        # A baseline that was never timed is one solve, which is little beside a grid.
        return sum(self.by_kind.get(_kind(self.plan, task), 0) for task in tasks)

    def is_borrowed(self, task: Task) -> bool:
        """Whether a task's time is estimated only from solves at other values of a swept number."""
        return not (task.baseline or self.is_measured or task.part in self.parts)


def _kind(plan: SweepPlan, task: Task) -> Kind:
    """A task's table and number of grid points, by which tasks are grouped to estimate times."""
    return task.table, plan.points_of(task)


def cost_key(experiment: SweepExperiment) -> str:
    """A hash of all that the expected time of one instance depends on."""
    sweeps = [sweep.model_dump(mode="json", exclude={"name"}) for sweep in experiment.sweeps]
    limits = (experiment.node_limit, experiment.time_limit, experiment.give_up_after)
    family, setup = experiment.instances.model_dump(mode="json"), experiment.setup.model_dump()
    return digest(experiment.solver, family, setup, sweeps, limits, experiment.reuse)


def draws_key(experiment: SweepExperiment) -> str:
    """A hash of all that the time of an experiment's very instances depends on."""
    return digest(cost_key(experiment), experiment.seed, experiment.samples)


@cache
def _measurements() -> dict[str, dict[str, Any]]:
    """The CPU times of the paper's experiments that ship in measured.json."""
    return dict(json.loads(MEASUREMENTS.read_bytes()))


def _measurement(experiment: SweepExperiment) -> dict[str, Any]:
    """Our measurement of the very same instances, or else of the most instances like them."""
    # A few hard instances take most of the time, so the mean says little of a small run.
    known = _measurements()
    return known.get(draws_key(experiment)) or known.get(cost_key(experiment), {})


def estimate(plan: SweepPlan) -> Estimate | None:
    """Estimates the CPU time of a sweep's tasks from stored solves and our shipped measurements.

    It is None where neither covers the sweep's grid.
    """
    measured = _measurement(plan.experiment)
    tasks: defaultdict[Kind, list[Task]] = defaultdict(list)
    for task in plan.tasks:
        tasks[_kind(plan, task)].append(task)
    by_kind, longest, solved = {}, measured.get("longest", 0.0), set()
    for (table, points), alike in tasks.items():
        stored = _stored_seconds(plan, alike[:_MOST_READ])
        seconds = list(stored.values())
        longest = max([longest, *seconds])
        solved |= {task for task in stored if not task.baseline}
        if table in measured:
            seconds += [measured[table]] * _WORTH_OF_A_MEASUREMENT
        if seconds:
            by_kind[table, points] = sum(seconds) / len(seconds)
        elif table == "runs":
            return None
    parts, instances = {task.part for task in solved}, {task.instance for task in solved}
    return Estimate(plan, by_kind, longest, parts, len(instances), bool(measured))


def _stored_seconds(plan: SweepPlan, tasks: list[Task]) -> dict[Task, float]:
    """The CPU time of each of the tasks that has a stored result under the current limits."""
    shards = {task: plan.stored_under(plan.experiment.limits, task) for task in tasks}
    return {task: shard.cpu_seconds for task, shard in shards.items() if shard}
