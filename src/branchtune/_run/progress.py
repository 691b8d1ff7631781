"""Says how far the solving is, by watching the shards arrive."""

import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from branchtune._planning.plan import Plan
from branchtune._store.shards import read_shard

INTERVAL = 20


class Progress:
    def __init__(self, plans: Iterable[Plan]) -> None:
        self._left = [(plan, task) for plan in plans for task in plan.pending]
        self._total = len(self._left)
        self._seconds: defaultdict[tuple[Plan, bool], list[float]] = defaultdict(list)
        self._start = time.monotonic()

    def follow(self) -> None:
        def report() -> None:
            while self._left:
                time.sleep(INTERVAL)
                print(self.line(time.monotonic() - self._start), file=sys.stderr, flush=True)

        threading.Thread(target=report, daemon=True).start()

    def line(self, elapsed: float) -> str:
        waiting, self._left = self._left, []
        for plan, task in waiting:
            if (shard := read_shard(plan.folder, task.key)) is None:
                self._left.append((plan, task))
            else:
                self._seconds[plan, task.baseline].append(shard.cpu_seconds + 0.01)
        text = f"Progress: {self._total - len(self._left):,} of {self._total:,} tasks solved"
        if not (self._seconds and self._left):
            return text
        # A task takes as long as the finished ones of its kind, or else as the average kind.
        typical = {kind: fmean(seconds) for kind, seconds in self._seconds.items()}
        other = fmean(typical.values())
        work = sum(typical.get((plan, task.baseline), other) for plan, task in self._left)
        minutes = elapsed * work / sum(map(sum, self._seconds.values())) / 60
        left = f"{minutes / 60:.1f} h" if minutes > 100 else f"{max(minutes, 1):.0f} min"
        return f"{text}, about {left} left"
