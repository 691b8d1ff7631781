"""What a sweep says in the terminal: its plan, its progress and its conclusion."""

from collections import defaultdict
from statistics import fmean

from branchtune._common.numbers import count, duration
from branchtune._experiment.plan import Status
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import read_shard
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording import curves_answer, is_about_curves, sweep_answer


def announce(plan: SweepPlan) -> list[str]:
    noun = "model" if plan.survey.identities else "instance"
    lines = [f"{count(len(plan.identities), noun)}. {_work(plan)}"]
    if not plan.is_current() and (redone := plan.redone()):
        why = "; ".join(plan.changes()) or "what was stored is missing or damaged" + (
            ", or has no bounds" if plan.experiment.is_about_gaps else ""
        )
        lines.append(f"Solving {count(len(redone), noun)} again, because {why}.")
    return lines


def _work(plan: SweepPlan) -> str:
    experiment = plan.experiment
    if plan.is_current() or not plan.pending:
        return "All are solved already."
    untouched = sum(task.baseline for task in plan.pending)
    grid = (len(plan.pending) - untouched) * plan.points
    shares = (
        experiment.reuse
        and plan.points > 1
        and (
            not experiment.cuts.is_left_to_scip
            or any(s.branching or s.nodes for s in experiment.sweeps)
        )
    )
    planned = f"{grid:,} grid points (which share solves)" if shares else f"{grid:,} solves"
    done = len(plan.identities) - len({task.instance for task in plan.pending})
    stored = f"{done:,} solved already. " if done else ""
    return f"{stored}Planned: {planned}, and {untouched:,} solves with SCIP's defaults."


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
        self._instances = sum(len(plan.identities) for plan in plans) if self._left else 0
        self._seconds: defaultdict[tuple[SweepPlan, bool], list[float]] = defaultdict(list)

    def status(self, elapsed: float) -> Status | None:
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
        if 0 < len(unsolved) <= 2:  # the others say nothing about how long these take
            text += ", waiting for " + " and ".join(f"{i} of {name}" for name, i in unsolved)
        elif self._seconds and self._left:
            # A task takes as long as the finished ones of its kind, or else as the average kind.
            typical = {kind: fmean(seconds) for kind, seconds in self._seconds.items()}
            other = fmean(typical.values())
            work = sum(typical.get((plan, task.baseline), other) for plan, task in self._left)
            minutes = elapsed * work / sum(map(sum, self._seconds.values())) / 60
            text += f", about {duration(60 * max(round(minutes), 1))} left"
        return Status(done / self._instances, text)
