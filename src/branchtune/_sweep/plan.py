"""What a sweep needs solved, and how much of that is on disk already."""

import math
from functools import cached_property
from itertools import groupby

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Plan, held_out
from branchtune._models import Files, Name
from branchtune._rules.cuts import READINGS
from branchtune._store.keys import code_digest, digest
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.shards import Task, read_shard, tasks_of

MAX_ROWS = 100_000_000
MAX_JOBS = 250
JOBS_FOR_UNSEEN_MODELS = 16
"""Where an earlier rule makes the models, so that their number is not known."""


class SweepPlan(Plan):
    experiment: SweepExperiment
    determined_by = (
        *("instances", "seed", "cuts", "branching", "nodes", "scip", "sweeps"),
        *("node_limit", "time_limit", "depth_limit", "reuse", "give_up_after"),
        *READINGS["text"],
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
        config, finished = self.earlier["experiment"], self.manifest().get("config", {})
        if not self.changes() and any(
            finished.get(key) != config[key] for key in config.keys() - {"cost"}
        ):
            return set()  # it was interrupted
        had = self.earlier.get("survey", {}).get("identities") or range(config["samples"] or 0)
        grids = (task for task in self.pending if not task.baseline)
        repeats = config.get("repeats", 1)
        return {task.instance for task in grids if task.instance in had and task.repeat < repeats}

    @property
    def jobs(self) -> int:
        """How many share the solves. It takes no reading of models, so rules can have it."""
        experiment, family = self.experiment, self.experiment.instances
        if isinstance(family, Files):
            unknown = JOBS_FOR_UNSEEN_MODELS if family.is_made_by_a_rule else len(family.listing())
            units = min(experiment.samples or unknown, unknown) * experiment.repeats
        else:
            units = len(self.identities) * experiment.repeats
        # A small instance takes seconds, so start-up and balance weigh alike. A user's model, or
        # a grid without reuse, may take hours.
        if experiment.reuse and not isinstance(family, Files):
            units = min(units, math.ceil(math.sqrt(units)) + 1)
        return min(max(units, 1), MAX_JOBS)

    def tasks_of_job(self, job: int, jobs: int) -> list[Task]:
        """An equal share of the instances and repeats, in the order of the tables."""
        groups = groupby(sorted(self.tasks), key=lambda task: (task.instance, task.repeat))
        units = [list(tasks) for _, tasks in groups]
        start, end = (math.ceil(len(units) * part / jobs) for part in (job, job + 1))
        return [task for unit in units[start:end] for task in unit]

    @cached_property
    def fingerprint(self) -> str:
        tasks = [(task.instance, task.keys) for task in self.tasks]
        return digest(tasks, self.experiment.as_config(), vars(self.survey), code_digest())

    def check(self, cores: int | None = None) -> None:
        super().check(cores)
        if (rows := len(self.identities) * self.experiment.repeats * self.points) > MAX_ROWS:
            raise BranchtuneError(
                f"samples, repeats and step give {rows:,} rows, over the limit of {MAX_ROWS:,}"
            )
