"""What a sweep needs solved, and how much of that is on disk already."""

import math
from functools import cached_property
from itertools import groupby

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Plan, held_out
from branchtune._models import Files, Name
from branchtune._store.keys import code_digest, digest
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.shards import read_shard
from branchtune._sweep.tasks import Task, tasks_of

MAX_ROWS = 100_000_000
MAX_JOBS = 250


class SweepPlan(Plan):
    experiment: SweepExperiment
    determined_by = (
        *("instances", "seed", "cuts", "branching", "nodes", "scip", "sweeps"),
        *("node_limit", "time_limit", "depth_limit", "reuse", "give_up_after"),
    )

    @property
    def held_out(self) -> list[Name]:
        return held_out(list(self.identities))

    @property
    def points(self) -> int:
        return sum(sweep.size for sweep in self.experiment.sweeps_or_fixed)

    @cached_property
    def tasks(self) -> list[Task]:
        return tasks_of(self.experiment, self.identities, self.solver)

    @cached_property
    def pending(self) -> set[Task]:
        return {task for task in self.tasks if read_shard(self.folder, task) is None}

    def redone(self) -> set[Name]:
        """The instances of the last run whose stored solves cannot be used."""
        if not self.earlier or not any(self.folder.glob("shards/*")):
            return set()
        if not self.changes() and self.manifest().get("config") != self.earlier["experiment"]:
            return set()  # it was interrupted
        config = self.earlier["experiment"]
        had = self.earlier.get("survey", {}).get("identities") or range(config["samples"] or 0)
        grids = (task for task in self.pending if not task.baseline)
        return {t.instance for t in grids if t.instance in had and t.repeat < config["repeats"]}

    @cached_property
    def jobs(self) -> list[list[Task]]:
        """They do not depend on what is pending, as a cluster job finds its own by number."""
        groups = groupby(self.tasks, key=lambda task: (task.instance, task.repeat))
        units = [list(tasks) for _, tasks in groups]
        # A generated instance takes seconds, so start-up and balance weigh alike. A user's model,
        # or a grid without reuse, may take hours.
        quick = self.experiment.reuse and not isinstance(self.experiment.instances, Files)
        size = math.ceil(max(len(units) / MAX_JOBS, math.sqrt(len(units)) if quick else 1))
        return [
            [task for unit in units[start : start + size] for task in unit]
            for start in range(0, len(units), size)
        ]

    @property
    def pending_jobs(self) -> list[int]:
        return [n for n, job in enumerate(self.jobs) if not self.pending.isdisjoint(job)]

    @cached_property
    def fingerprint(self) -> str:
        tasks = [(task.instance, task.keys) for task in self.tasks]
        return digest(tasks, self.experiment.model_dump(), vars(self.survey), code_digest())

    def is_current(self) -> bool:
        exact = any(sweep.step == "exact" for sweep in self.experiment.sweeps)
        has_pieces = (self.folder / "pieces.parquet").exists()
        return super().is_current() and not self.pending and has_pieces == exact

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        if (rows := len(self.identities) * self.experiment.repeats * self.points) > MAX_ROWS:
            raise BranchtuneError(
                f"samples, repeats and step give {rows:,} rows, over the limit of {MAX_ROWS:,}"
            )
