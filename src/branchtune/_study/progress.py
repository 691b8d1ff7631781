"""Says how far the solving is, by watching its results arrive."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from tqdm import tqdm

from branchtune._common.numbers import duration
from branchtune._experiment.plan import Plan
from branchtune._race.plan import RacePlan
from branchtune._race.search import INTEGRAL, History
from branchtune._race.search.rules import Terms
from branchtune._race.wording import unfinished
from branchtune._study.terminal import stream
from branchtune._sweep.plan import SweepPlan
from branchtune._sweep.shards import read_shard, shard_path

FIRST_LINE, LONGEST_SILENCE = 20, 600
"""Without a terminal, the seconds between lines grow from the one to the other."""

_STAGES = {"probe": "timing the baseline", "explore": "searching", "check": "checking the winner"}


class Progress:
    def __init__(self, plans: Iterable[Plan]) -> None:
        plans = [plan for plan in plans if not plan.is_current()]
        sweeps = [plan for plan in plans if isinstance(plan, SweepPlan)]
        self._left = [(plan, task) for plan in sweeps for task in sorted(plan.pending)]
        self._instances = sum(len(plan.identities) for plan in sweeps) if self._left else 0
        self._seconds: defaultdict[tuple[Plan, bool], list[float]] = defaultdict(list)
        self._races = [(p, p.journal(), History()) for p in plans if isinstance(p, RacePlan)]
        self._notices: dict[Plan, str] = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def follow(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def _report(self) -> None:
        if not (self._left or self._races):
            return
        start, due, said, told = time.monotonic(), float(FIRST_LINE), "", set[str]()
        form = "{percentage:3.0f}% |{bar:20}| {desc}"
        shown = stream().isatty()
        with tqdm(total=1, bar_format=form, file=stream(), leave=False, disable=not shown) as bar:
            while not self._stop.wait(1 if shown else 3):
                bar.n, text = self.status(elapsed := time.monotonic() - start)
                for notice in set(self._notices.values()) - told:
                    bar.write(notice, stream())
                    told.add(notice)
                bar.set_description_str(text)
                if not shown and elapsed >= due and text != said:
                    print(f"Progress: {text}", file=stream(), flush=True)
                    due, said = elapsed + min(0.7 * elapsed + 10, LONGEST_SILENCE), text

    def status(self, elapsed: float) -> tuple[float, str]:
        """The share that is done, and the same in words."""
        parts = [self._of_sweeps(elapsed)] if self._instances else []
        parts += [self._of_races()] if self._races else []
        return fmean(share for share, _ in parts), "; ".join(text for _, text in parts)

    def _of_races(self) -> tuple[float, str]:
        for plan, journal, history in self._races:
            for event in journal.news():
                history.add(event)
            terms, limit = Terms(plan.race, history), plan.race.time_limit
            if limit and len(history.trials) > len(terms.probes) and terms.measure == INTEGRAL:
                self._notices[plan] = f"{plan.experiment.name}: {unfinished(limit)}"
        spent = sum(history.spent for *_, history in self._races)
        budget = sum(plan.race.budget for plan, *_ in self._races)
        trials = [trial for *_, history in self._races for trial in history.trials[-50:]]
        stage = max(trials, key=lambda trial: trial.started).stage if trials else "probe"
        doing = _STAGES.get(stage, "timing the finalists")
        return min(
            spent / budget, 1
        ), f"{duration(round(spent))} of {duration(budget)} spent, {doing}"

    def _of_sweeps(self, elapsed: float) -> tuple[float, str]:
        waiting, self._left = self._left, []
        for plan, task in waiting:
            stored = shard_path(plan.folder, task.key).exists()
            if shard := stored and read_shard(plan.folder, task.key):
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
        return done / self._instances, text
