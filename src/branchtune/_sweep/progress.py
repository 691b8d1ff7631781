"""What the terminal says of a sweep: before it, while it runs, and after it."""

import time
from collections import defaultdict
from statistics import fmean

from branchtune._common.numbers import count, duration
from branchtune._experiment.changes import changes
from branchtune._experiment.folder import manifest_in, where_the_answer_is
from branchtune._experiment.kind import Status
from branchtune._experiment.plan import is_current
from branchtune._models import Name
from branchtune._store.files import modified
from branchtune._sweep.estimate import estimate
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.running import long_solves
from branchtune._sweep.shards import read_shard
from branchtune._sweep.values.numbers import combinations
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording import answer, is_about_curves


def announce(plan: SweepPlan) -> list[str]:
    """The lines printed before a sweep runs: what it will solve, and how long that should take."""
    noun = "model" if plan.survey.identities else "instance"
    lines = [f"{count(len(plan.identities), noun)}. {_work(plan)}"]
    if not is_current(plan) and (redone := _redone(plan)):
        reasons = "; ".join(changes(plan)) or "what was stored is missing or damaged"
        lines.append(f"Solving {count(len(redone), noun)} again, because {reasons}.")
        if any(plan.points_left(task) < plan.points_of(task) for task in plan.pending):
            lines[-1] += " The solves that still hold are kept."
    if not is_current(plan) and plan.pending:
        lines += _expected_time(plan)
    return lines


def _expected_time(plan: SweepPlan) -> list[str]:
    """A line on the CPU time that is left, if anything is known of it."""
    known = estimate(plan)
    if known is None:
        return []
    sources = ["our own measurements"] if known.is_measured else []
    if known.stored:
        sources.append(f"{count(known.stored, 'instance')} solved here")
    seconds = duration(float(f"{known.seconds(plan.pending):.2g}"))
    line = f"About {seconds} of CPU time, going by {' and '.join(sources)}."
    if any(known.is_borrowed(task) for task in plan.pending):
        line += " That rests on other values than the new ones, which may take far longer."
    return [line]


def _redone(plan: SweepPlan) -> set[Name]:
    """The instances of the last run whose stored solves cannot be used."""
    config = plan.earlier.experiment
    if not config or not any(plan.folder.glob("**/shards/*")):
        return set()
    finished = manifest_in(plan.folder).get("config", {})
    was_interrupted = any(finished.get(key) != config[key] for key in config.keys() - {"cost"})
    if was_interrupted and not changes(plan):
        return set()
    instances = plan.earlier.survey.identities or range(config["samples"] or 0)
    sweeps = config.get("sweeps") or [{}]
    known = {frozenset(v.items()) for s in sweeps for v in combinations(s.get("values", {}))}
    is_known = [frozenset(part.values.items()) in known for part in plan.parts]
    return {
        task.instance
        for task in plan.pending
        if task.instance in instances and task.repeat < config.get("repeats", 1)
        if not task.baseline and is_known[task.part]
    }


def _work(plan: SweepPlan) -> str:
    """A sentence on what a sweep has solved already, and what it still has to."""
    experiment = plan.experiment
    if is_current(plan) or not plan.pending:
        return "All are solved already."
    untouched = len({task.keys for task in plan.pending if task.baseline})
    grids = {task.keys: plan.points_left(task) for task in plan.pending if not task.baseline}
    grid = sum(grids.values())
    shares = (
        experiment.reuse
        and plan.points > len(plan.parts)
        and (
            not experiment.cuts.is_left_to_scip
            or any(s.branching or s.nodes for s in experiment.sweeps)
        )
    )
    planned = f"{grid:,} grid points (which share solves)" if shares else count(grid, "solve")
    done = len(plan.identities) - len({task.instance for task in plan.pending})
    stored = f"{done:,} solved already. " if done else ""
    if not untouched:
        return f"{stored}Planned: {planned}."
    return f"{stored}Planned: {planned}, and {count(untouched, 'solve')} with SCIP's own rules."


def conclude(plan: SweepPlan, tuned: SweepVerdict) -> list[str]:
    """The lines printed after a sweep: its result, and the path of its figure or its setting."""
    first, *rest = answer(tuned)
    if is_about_curves(tuned):
        return [f"{first} See {plan.folder.parent / 'figures' / plan.folder.name}.pdf", *rest]
    return [first, *rest, where_the_answer_is(plan.folder, tuned["verdict"] == "gain")]


class SweepWatcher:
    """Counts the solved instances of some sweeps while they run."""

    def __init__(self, plans: list[SweepPlan]) -> None:
        self._left = [(plan, task) for plan in plans for task in sorted(plan.pending)]
        self._figures = [
            plan.folder.parent / "figures" / f"{plan.folder.name}.pdf" for plan in plans
        ]
        self._start = time.time()
        self._instances = sum(len(plan.identities) for plan in plans) if self._left else 0
        self._seconds: defaultdict[tuple[SweepPlan, bool], list[float]] = defaultdict(list)

    def status(self, elapsed: float) -> Status | None:
        """The instances solved so far and the time left, or None if there was nothing to solve."""
        if not self._instances:
            return None
        waiting, self._left = self._left, []
        for plan, task in waiting:
            if shard := read_shard(plan.folder, task):
                self._seconds[plan, task.baseline].append(shard.cpu_seconds + 0.01)
            else:
                self._left.append((plan, task))
        unsolved = sorted({(plan.experiment.name, str(task.instance)) for plan, task in self._left})
        done = self._instances - len(unsolved)
        text = f"{done:,} of {self._instances:,} instances solved"
        folders = dict.fromkeys(plan.folder for plan, _ in self._left)
        running = [report for folder in folders for report in long_solves(folder)]
        if 0 < len(unsolved) <= 2:  # the others say nothing about how long these take
            names = [f"instance {instance} of {name}" for name, instance in unsolved]
            text += "" if running else f", waiting for {' and '.join(names)}"
        elif self._seconds and self._left:
            # A task takes as long as the finished ones of its kind, or else as the average kind.
            typical = {kind: fmean(seconds) for kind, seconds in self._seconds.items()}
            other = fmean(typical.values())
            work = sum(typical.get((plan, task.baseline), other) for plan, task in self._left)
            minutes = elapsed * work / sum(map(sum, self._seconds.values())) / 60
            has_seen_all = {plan for plan, _ in self._left} <= {plan for plan, _ in typical}
            text += ", about" if has_seen_all else ", probably over"
            text += f" {duration(60 * max(round(minutes), 1))} left"
        text = "; ".join([text, *running[:2]])
        drawn = (path for path in self._figures if modified(path) > self._start)
        return Status(done / self._instances, text, [f"Ready: {p}" for p in drawn if self._left])
