"""How far sweeps are, from the results that have been stored."""

from collections import defaultdict
from statistics import fmean

from branchtune._common.numbers import duration
from branchtune._experiment.kind import Status
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import read_shard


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
