"""What a sweep needs solved, how much of that is on disk, and how the terminal says so."""

import math
import time
from collections import Counter, defaultdict
from functools import cached_property, partial
from itertools import groupby, product
from statistics import fmean

from branchtune._common.errors import BranchtuneError
from branchtune._common.numbers import count, duration
from branchtune._experiment.plan import Plan, Status, held_out
from branchtune._models import Files, Name
from branchtune._models.family import OwnFamily
from branchtune._rules.cuts import READINGS
from branchtune._scip.library import branching_priority, captured_output
from branchtune._scip.model import build
from branchtune._store.files import modified
from branchtune._store.keys import code_digest, digest, solving_version
from branchtune._store.released import correction
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.shards import Shard, Task, read_shard
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording import curves_answer, is_about_curves, sweep_answer

MAX_ROWS = 100_000_000
MAX_JOBS = 250
JOBS_FOR_UNSEEN_MODELS = 16
"""The most jobs where an earlier rule makes the models, so that their number is not known."""


class SweepPlan(Plan):
    experiment: SweepExperiment
    keys = SweepExperiment
    determined_by = (
        *("instances", "seed", "cuts", "branching", "nodes", "scip", "sweeps"),
        *("node_limit", "time_limit", "depth_limit", "reuse", "give_up_after"),
        *READINGS["text"],
    )

    @property
    def held_out(self) -> list[Name]:
        return held_out(list(self.identities))

    @cached_property
    def checked_calls(self) -> Counter[str]:
        """How often this job has seen each of the user's scores repeat its answer."""
        return Counter()

    @property
    def points(self) -> int:
        return sum(sweep.size for sweep in self.experiment.sweeps_or_fixed)

    @cached_property
    def tasks(self) -> list[Task]:
        experiment, limit = self.experiment, self.experiment.baseline_samples
        solver = [solving_version("sweep"), self.solver, experiment.limits]
        solver += filter(None, [self.dependencies])
        sweeps = [(sweep.mixes, sweep.step) for sweep in experiment.sweeps]
        own = [experiment.setup.model_dump(), sweeps, experiment.reuse]
        own += filter(None, [experiment.code])
        recipes = dict.fromkeys([digest(*own, None), digest(*own, experiment.give_up_after)])
        with_baseline = set(self.identities if limit is None else self.held_out[:limit])
        later = (int(digest(experiment.seed, n), 16) for n in range(1, experiment.repeats))
        seeds, tasks = [0, *(1 + number % 10**9 for number in later)], []
        scips, asked = experiment.scips_setup, experiment.scips_rule
        is_usual = not (experiment.has_knapsacks or (scips and self.is_inherited))
        has_scips = experiment.sweeps and (is_usual if asked is None else asked)
        for (name, identity), (repeat, seed) in product(self.identities.items(), enumerate(seeds)):
            key = partial(digest, solver, identity, seed)
            tasks.append(Task(name, repeat, "runs", seed, tuple(map(key, recipes))))
            if name in with_baseline:
                tasks.append(Task(name, repeat, "baseline", seed, (key(True),)))
            if name in with_baseline and has_scips:
                recipe = [scips.model_dump(), experiment.code] if scips else True
                tasks.append(Task(name, repeat, "scips_rule", seed, (key(recipe),)))
        return tasks

    def stored(self, task: Task) -> Shard | None:
        """The task's stored solves, unless they are missing, damaged or no longer right."""
        shard = read_shard(self.folder, task)
        return None if shard is None or correction(self, task, shard) else shard

    def has_priorities(self, name: Name) -> bool:
        if not isinstance(self.family, OwnFamily):
            return False
        with captured_output(), build(self.problem(name)) as (model, _):
            return any(map(branching_priority, model.getVars()))

    @cached_property
    def pending(self) -> set[Task]:
        return {task for task in self.tasks if self.stored(task) is None}

    def redone(self) -> set[Name]:
        """The instances of the last run whose stored solves cannot be used."""
        if not self.earlier.experiment or not any(self.folder.glob("shards/*")):
            return set()
        config, finished = self.earlier.experiment, self.manifest().get("config", {})
        if not self.changes() and any(
            finished.get(key) != config[key] for key in config.keys() - {"cost"}
        ):
            return set()  # it was interrupted
        had = self.earlier.survey.identities or range(config["samples"] or 0)
        grids = (t for t in self.pending if not t.baseline or read_shard(self.folder, t))
        repeats = config.get("repeats", 1)
        return {task.instance for task in grids if task.instance in had and task.repeat < repeats}

    @property
    def outputs(self) -> tuple[list[str], list[str]]:
        made = [f"summary.{suffix}" for suffix in ("parquet", "csv", "tex")]
        made += [f"generalization.{suffix}" for suffix in ("parquet", "pdf", "png")]
        made += ["instance_best.parquet"]
        made += [] if self.experiment.needs_plugins else ["tuned.set"]
        return ["runs", "baseline", "scips_rule", *self.experiment.optional_tables], made

    def job_count(self, slots: int, are_local: bool) -> int:
        """A job for each core of one machine, where they help each other, or many on a cluster."""
        experiment, family = self.experiment, self.experiment.instances
        if isinstance(family, Files):
            unknown = JOBS_FOR_UNSEEN_MODELS if family.is_made_by_a_rule else len(family.listing())
            units = min(experiment.samples or unknown, unknown) * experiment.repeats
        else:
            units = len(self.identities) * experiment.repeats
        # A small instance takes seconds, so start-up and balance weigh alike. A user's model, or
        # a grid without reuse, may take hours.
        if are_local:
            units = min(units, slots)
        elif experiment.reuse and not isinstance(family, Files):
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


def announce(plan: SweepPlan) -> list[str]:
    noun = "model" if plan.survey.identities else "instance"
    lines = [f"{count(len(plan.identities), noun)}. {_work(plan)}"]
    if not plan.is_current() and (redone := plan.redone()):
        found = ((task, read_shard(plan.folder, task)) for task in plan.pending)
        wrong = sorted({correction(plan, task, shard) or "" for task, shard in found if shard})
        why = "; ".join([*plan.changes(), *wrong]) or "what was stored is missing or damaged"
        lines.append(f"Solving {count(len(redone), noun)} again, because {why}.")
    return lines


def _work(plan: SweepPlan) -> str:
    experiment = plan.experiment
    if plan.is_current() or not plan.pending:
        return "All are solved already."
    untouched = len({task.keys for task in plan.pending if task.baseline})
    grid = sum(not task.baseline for task in plan.pending) * plan.points
    shares = (
        experiment.reuse
        and plan.points > 1
        and (
            not experiment.cuts.is_left_to_scip
            or any(s.branching or s.nodes for s in experiment.sweeps)
        )
    )
    planned = f"{grid:,} grid points (which share solves)" if shares else count(grid, "solve")
    done = len(plan.identities) - len({task.instance for task in plan.pending})
    stored = f"{done:,} solved already. " if done else ""
    return f"{stored}Planned: {planned}, and {count(untouched, 'solve')} with SCIP's own rules."


def answer(tuned: SweepVerdict) -> list[str]:
    return curves_answer(tuned) if is_about_curves(tuned) else sweep_answer(tuned)


def conclude(plan: SweepPlan, tuned: SweepVerdict) -> list[str]:
    first, *rest = answer(tuned)
    if is_about_curves(tuned):
        return [f"{first} See {plan.folder.parent / 'figures' / plan.folder.name}.pdf", *rest]
    return [first, *rest, plan.where_the_answer_is(tuned["verdict"] == "gain")]


class SweepWatcher:
    def __init__(self, plans: list[SweepPlan]) -> None:
        self._left = [(plan, task) for plan in plans for task in sorted(plan.pending)]
        self._figures = [
            plan.folder.parent / "figures" / f"{plan.folder.name}.pdf" for plan in plans
        ]
        self._start = time.time()
        self._instances = sum(len(plan.identities) for plan in plans) if self._left else 0
        self._seconds: defaultdict[tuple[SweepPlan, bool], list[float]] = defaultdict(list)

    def status(self, elapsed: float) -> Status | None:
        if not self._instances:
            return None
        waiting, self._left = self._left, []
        for plan, task in waiting:
            if shard := plan.stored(task):
                self._seconds[plan, task.baseline].append(shard.cpu_seconds + 0.01)
            else:
                self._left.append((plan, task))
        unsolved = sorted({(plan.experiment.name, str(task.instance)) for plan, task in self._left})
        done = self._instances - len(unsolved)
        text = f"{done:,} of {self._instances:,} instances solved"
        if 0 < len(unsolved) <= 2:  # the others say nothing about how long these take
            text += ", waiting for " + " and ".join(f"{i} of {name}" for name, i in unsolved)
        elif self._seconds and self._left:
            # A task takes as long as the finished ones of its kind, or else as the average kind.
            typical = {kind: fmean(seconds) for kind, seconds in self._seconds.items()}
            other = fmean(typical.values())
            work = sum(typical.get((plan, task.baseline), other) for plan, task in self._left)
            minutes = elapsed * work / sum(map(sum, self._seconds.values())) / 60
            has_seen_all = {plan for plan, _ in self._left} <= {plan for plan, _ in typical}
            text += ", about" if has_seen_all else ", probably over"
            text += f" {duration(60 * max(round(minutes), 1))} left"
        drawn = (path for path in self._figures if modified(path) > self._start)
        return Status(done / self._instances, text, [f"Ready: {p}" for p in drawn if self._left])
