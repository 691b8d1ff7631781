"""What a sweep needs solved, and how much of that is on disk."""

import math
from functools import cached_property, partial
from itertools import groupby, product, starmap
from typing import Any

from branchtune._common.errors import BranchtuneError
from branchtune._experiment.folder import Jobs, Resolved
from branchtune._experiment.plan import Plan, held_out
from branchtune._models import Name
from branchtune._rules.setup import Setup
from branchtune._rules.solve import Limits, untouched_scip
from branchtune._store.keys import code_digest, digest, solving_version
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.corrections import corrections
from branchtune._sweep.other_limits import as_draft, still_holds, valid_part
from branchtune._sweep.parts import Part, parts_of
from branchtune._sweep.shards import Draft, Shard, Task, read_draft, read_shard
from branchtune._sweep.values.arguments import check_arguments
from branchtune._sweep.values.numbers import in_words

MAX_ROWS = 100_000_000
MAX_TASKS = 1_000_000
"""The limit on instances times repeats times values, as each of those is stored in a file."""


class SweepPlan(Plan):
    """A sweep's tasks, and what is stored of them."""

    experiment: SweepExperiment
    keys = SweepExperiment

    @property
    def held_out(self) -> list[Name]:
        """The instances that no weight is chosen on."""
        return held_out(list(self.identities))

    @property
    def points(self) -> int:
        """The number of grid points in all of its sweeps."""
        return sum(sweep.size for sweep in self.experiment.sweeps_or_fixed)

    @cached_property
    def parts(self) -> list[Part]:
        """Its grid points, grouped by the values that they share."""
        return parts_of(self.experiment)

    def points_of(self, task: Task) -> int:
        """The number of grid points that a task solves, which is 1 for a reference solve."""
        return 1 if task.baseline else len(self.parts[task.part].points)

    def points_left(self, task: Task) -> int:
        """The number of a task's grid points that cannot reuse a solve from under other limits."""
        runs = self.draft(task).runs if len(self.all_limits) > 1 else []
        return self.points_of(task) - sum(len(answered) for _, answered in runs)

    @cached_property
    def tasks(self) -> list[Task]:
        """A task for each instance, repeat and group of grid points, and each baseline solve."""
        experiment = self.experiment
        limit = experiment.baseline_samples
        with_baseline = set(self.identities if limit is None else self.held_out[:limit])
        labels = [in_words(part.values) for part in self.parts]
        tasks = []
        for name, (repeat, seed) in product(self.identities, enumerate(_seeds(experiment))):
            for part, label in enumerate(labels):
                tasks.append(Task(name, repeat, "runs", seed, (), part, label))
            if name in with_baseline:
                tasks.append(Task(name, repeat, "baseline", seed, ()))
            if name in with_baseline and self._has_scips_rule:
                tasks.append(Task(name, repeat, "scips_rule", seed, ()))
        return [self.under(experiment.limits, task) for task in tasks]

    def under(self, limits: Limits, task: Task) -> Task:
        """A copy of a task with the storage keys that its results have under the given limits."""
        common: list[Any] = [solving_version("sweep"), self.solver, (limits.nodes, limits.seconds)]
        if self.code.dependencies:
            common.append(self.code.dependencies)
        key = partial(digest, common, self.identities[task.instance], task.seed)
        return task._replace(keys=tuple(map(key, self._recipes[task.table, task.part])))

    @cached_property
    def _recipes(self) -> dict[tuple[str, int], list[Any]]:
        """The description of a set-up and grid that is hashed into a task's keys, by table and
        part."""
        experiment, scips = self.experiment, self.experiment.scips_setup
        recipes: dict[tuple[str, int], list[Any]] = {
            ("runs", position): _grid_recipes(experiment, part)
            for position, part in enumerate(self.parts)
        }
        recipes["baseline", 0] = [True]
        recipes["scips_rule", 0] = [[scips.model_dump(), experiment.code] if scips else True]
        return recipes

    @cached_property
    def all_limits(self) -> list[Limits]:
        """Today's limits, and then those of the folder's earlier runs."""
        record = self.resolved or self.earlier
        last = record.experiment.get("node_limit"), record.experiment.get("time_limit")
        earlier = [last, *record.limits] if record.experiment else []
        return list(dict.fromkeys([self.experiment.limits, *starmap(Limits, earlier)]))

    def resolve(self, jobs: Jobs) -> Resolved:
        """The content of survey.json, with all limits under which the folder has stored solves."""
        limits = [(each.nodes, each.seconds) for each in self.all_limits]
        return super().resolve(jobs).model_copy(update={"limits": limits})

    @property
    def _has_scips_rule(self) -> bool:
        """Whether to add reference solves with the same set-up, but SCIP's own rule for each swept
        decision."""
        experiment = self.experiment
        if not any(experiment.swept.values()) or experiment.common_values is None:
            return False
        if experiment.scips_rule is not None:
            return experiment.scips_rule
        keeps_its_baselines = bool(self.drawn_as and experiment.scips_setup)
        return not (experiment.has_knapsacks or keeps_its_baselines)

    def setup_of(self, task: Task) -> Setup:
        """The set-up that a task is solved with."""
        if task.table == "runs":
            return self.parts[task.part].setup
        scips = self.experiment.scips_setup if task.table == "scips_rule" else None
        return scips or untouched_scip()

    def stored(self, task: Task) -> Shard | None:
        """A task's stored result, from a run under any limits, if it is valid under the current
        ones."""
        if shard := self.stored_under(self.experiment.limits, task):
            return shard
        for limits in self.all_limits[1:]:
            if shard := self.stored_under(limits, task):
                outcomes = self._as_draft(shard, task).outcomes
                if all(still_holds(each, limits, self.experiment.limits) for each in outcomes):
                    return shard
        return None

    def stored_under(self, limits: Limits, task: Task) -> Shard | None:
        """The task's solves under these limits, unless they are missing or damaged."""
        if limits != self.experiment.limits:
            task = self.under(limits, task)
        return read_shard(self.folder, task)

    def draft(self, task: Task) -> Draft:
        """The solves from which an unfinished task can resume.

        They are the largest valid set that a killed run, or one under other limits, has left.
        """
        drafts = [read_draft(self.folder, task)]
        for limits in self.all_limits[1:]:
            if shard := self.stored_under(limits, task):
                earlier = self._as_draft(shard, task)
            else:
                earlier = read_draft(self.folder, self.under(limits, task))
            drafts.append(valid_part(earlier, limits, self.experiment.limits))
        return max(drafts, key=lambda draft: len(draft.outcomes))

    def _as_draft(self, shard: Shard, task: Task) -> Draft:
        return as_draft(shard, [0] if task.baseline else self.parts[task.part].on_the_grid)

    @cached_property
    def pending(self) -> set[Task]:
        """The tasks that have no stored result yet."""
        return {task for task in self.tasks if self.stored(task) is None}

    def tasks_of_job(self, job: int, jobs: int) -> list[Task]:
        """The tasks of job number `job` among `jobs`: an equal share of the instances and
        repeats."""
        groups = groupby(sorted(self.tasks), key=lambda task: (task.instance, task.repeat))
        units = [list(tasks) for _, tasks in groups]
        start, end = (math.ceil(len(units) * part / jobs) for part in (job, job + 1))
        return [task for unit in units[start:end] for task in unit]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that its tables depend on."""
        tasks = [(task.instance, task.keys) for task in self.tasks]
        return digest(tasks, self.experiment.as_config(), vars(self.survey), code_digest())

    def validate(self) -> None:
        """Raises for a bad model, a sweep past our limits, or arguments that no function takes."""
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


def _grid_recipes(experiment: SweepExperiment, part: Part) -> list[str]:
    """The hashes of the set-up and sweeps of one part of the grid, for its tasks' storage keys.

    The first is for a complete result. With `give_up_after`, a second is for one that was given up.
    """
    sweeps = [(sweep.mixes, sweep.step) for sweep in part.sweeps if sweep.mixes]
    setup = part.setup.model_dump()
    if part.setup.arguments:  # so that a finer range, which has 1.0 for 1, finds its solves
        setup["arguments"] = {name: float(value) for name, value in setup["arguments"].items()}
    recipe: list[Any] = [setup, sweeps, experiment.reuse]
    if experiment.code:
        recipe.append(experiment.code)
    recipe += corrections(experiment, part.setup)
    return list(dict.fromkeys([digest(*recipe, None), digest(*recipe, experiment.give_up_after)]))
