"""What a sweep needs solved, and how much of that is on disk."""

import math
from functools import cached_property, partial
from itertools import groupby, product
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.plan import Plan, held_out
from branchtune._models import Name
from branchtune._rules.setup import Setup
from branchtune._rules.solve import untouched_scip
from branchtune._store.keys import code_digest, digest, solving_version
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.parts import Part, parts_of
from branchtune._sweep.shards import Shard, Task, read_shard
from branchtune._sweep.values.arguments import check_arguments
from branchtune._sweep.values.numbers import in_words

MAX_ROWS = 100_000_000
MAX_TASKS = 1_000_000
"""The limit on instances times repeats times values, as each of those is stored in a file."""


class SweepPlan(Plan):
    experiment: SweepExperiment
    keys = SweepExperiment

    @property
    def held_out(self) -> list[Name]:
        return held_out(list(self.identities))

    @property
    def points(self) -> int:
        return sum(sweep.size for sweep in self.experiment.sweeps_or_fixed)

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.experiment)

    def points_of(self, task: Task) -> int:
        return 1 if task.baseline else len(self.parts[task.part].points)

    @cached_property
    def tasks(self) -> list[Task]:
        experiment = self.experiment
        common: list[Any] = [solving_version("sweep"), self.solver]
        common.append((experiment.node_limit, experiment.time_limit))
        if self.code.dependencies:
            common.append(self.code.dependencies)
        limit = experiment.baseline_samples
        with_baseline = set(self.identities if limit is None else self.held_out[:limit])
        scips = experiment.scips_setup
        scips_recipe = [scips.model_dump(), experiment.code] if scips else True
        grids = [(_recipes(experiment, part), in_words(part.values)) for part in self.parts]
        tasks = []
        for name, (repeat, seed) in product(self.identities, enumerate(_seeds(experiment))):
            key = partial(digest, common, self.identities[name], seed)
            for part, (recipes, label) in enumerate(grids):
                tasks.append(
                    Task(name, repeat, "runs", seed, tuple(map(key, recipes)), part, label)
                )
            if name in with_baseline:
                tasks.append(Task(name, repeat, "baseline", seed, (key(True),)))
            if name in with_baseline and self._has_scips_rule:
                tasks.append(Task(name, repeat, "scips_rule", seed, (key(scips_recipe),)))
        return tasks

    @property
    def _has_scips_rule(self) -> bool:
        experiment = self.experiment
        if not any(experiment.swept.values()) or experiment.common_values is None:
            return False
        if experiment.scips_rule is not None:
            return experiment.scips_rule
        return not (experiment.has_knapsacks or (self.first_family and experiment.scips_setup))

    def setup_of(self, task: Task) -> Setup:
        if task.table == "runs":
            return self.parts[task.part].setup
        scips = self.experiment.scips_setup if task.table == "scips_rule" else None
        return scips or untouched_scip()

    def stored(self, task: Task) -> Shard | None:
        """The task's stored solves, unless they are missing, damaged or lack the cost."""
        shard = read_shard(self.folder, task)
        return None if shard is None or self.experiment.cost in shard.unmeasured else shard

    @cached_property
    def pending(self) -> set[Task]:
        return {task for task in self.tasks if self.stored(task) is None}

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

    def validate(self) -> None:
        super().validate()
        rows = len(self.identities) * self.experiment.repeats * self.points
        if rows > MAX_ROWS:
            raise BranchtuneError(
                f"samples, repeats and step give {rows:,} rows, over the limit of {MAX_ROWS:,}"
            )
        tasks = len(self.identities) * self.experiment.repeats * len(self.parts)
        if len(self.parts) > 1 and tasks > MAX_TASKS:
            raise BranchtuneError(
                f"samples, repeats and values give {tasks:,} combinations, "
                f"over the limit of {MAX_TASKS:,}"
            )
        check_arguments(self.experiment)


def _seeds(experiment: SweepExperiment) -> list[int]:
    """SCIP's seed in each repeat."""
    later = (int(digest(experiment.seed, repeat), 16) for repeat in range(1, experiment.repeats))
    return [0, *(1 + number % 10**9 for number in later)]


def _recipes(experiment: SweepExperiment, part: Part) -> list[str]:
    """A hash of how a part of the grid is solved, and one for a part that may be given up."""
    sweeps = [(sweep.mixes, sweep.step) for sweep in part.sweeps if sweep.mixes]
    setup = part.setup.model_dump()
    if part.setup.arguments:  # so that a finer range, which has 1.0 for 1, finds its solves
        setup["arguments"] = {name: float(value) for name, value in setup["arguments"].items()}
    recipe: list[Any] = [setup, sweeps, experiment.reuse]
    if experiment.code:
        recipe.append(experiment.code)
    return list(dict.fromkeys([digest(*recipe, None), digest(*recipe, experiment.give_up_after)]))
