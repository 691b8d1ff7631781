"""One of a race's jobs: it hears what the others found, solves, and tells them."""

import math
import random
from collections.abc import Iterable
from typing import NamedTuple, Protocol

from branchtune._race.search.history import Claim, Event, History, Model, Result, Trial
from branchtune._race.search.race import Race, Terms, most_seconds
from branchtune._race.search.space import Changes

SEEDS = 10**9
"""Those of the search are below this, and those of the check above."""
POLL_SECONDS = 0.05
"""Between looks at the others' news."""
PATIENCE_FACTOR = 3
"""Another worker is waited for up to this many times the seconds that it has claimed."""


class Order(NamedTuple):
    setting: Changes
    model: Model
    seed: int
    cap: float
    """CPU seconds."""
    integral_cap: float = math.inf
    permute: bool = False


class Machine(Protocol):
    name: str

    def now(self) -> float: ...

    def solve(self, order: Order) -> Result: ...

    def pause(self, seconds: float) -> None: ...

    def record(self, event: Event) -> None: ...

    def news(self) -> Iterable[Event]:
        """What others have recorded since the last call. At first, everything."""


class Worker:
    def __init__(self, race: Race, stage: str, number: int, machine: Machine) -> None:
        self.race, self.stage, self.number, self.machine = race, stage, number, machine
        self.history = History()
        self._spent = 0.0

    def listen(self) -> Terms:
        for event in self.machine.news():
            self.history.add(event)
        return Terms(self.race, self.history)

    def record(self, event: Event) -> None:
        self.machine.record(event)
        self.history.add(event)

    def claim(self, order: Order, seconds: float) -> None:
        self.record(Claim(self.number, self.stage, order.model, order.seed, order.setting, seconds))

    def claim_alone(self, order: Order, seconds: float) -> bool:
        """False if another worker has chosen the same seed since this one last listened. Each
        writes its claim before it reads the others', so at least one of the two steps back."""
        self.claim(order, seconds)
        known = len(self.history.trials)
        self.listen()
        taken = {c.seed for c in self.others} | {t.seed for t in self.history.trials[known:]}
        if order.seed in taken:
            self.release()
            self.machine.pause(self.number * POLL_SECONDS)  # if both did, one returns first
        return order.seed not in taken

    def release(self) -> None:
        if self.history.claims.get(self.number, idle := Claim(self.number)) != idle:
            self.record(idle)

    @property
    def others(self) -> list[Claim]:
        """What the other workers are solving."""
        active = set(range(self.race.workers_in(self.stage))) - {self.number}
        return [
            c for c in self.history.claims.values() if c.worker in active and c.stage == self.stage
        ]

    def left(self, of: float) -> float:
        return of - self.history.spent - sum(claim.seconds for claim in self.others)

    def wait_for_others(self) -> bool:
        """Until one of them has news, which may leave work for this one. False if none comes."""
        self.release()
        before = self.others
        # One that was killed, or is in a queue, never answers.
        longest = max((claim.seconds for claim in before), default=0)
        patience = self.machine.now() + PATIENCE_FACTOR * longest
        while before and self.others == before and self.machine.now() < patience:
            self.machine.pause(POLL_SECONDS)
            self.listen()
        return self.others != before

    def has_had_its_share(self, terms: Terms) -> bool:
        return self._spent > most_seconds(self.race.budget, self.race.time_limit, terms.workers)

    def random(self) -> random.Random:
        """The same wherever the history is."""
        return random.Random(f"{self.race.seed} {self.number} {len(self.history.training)}")

    def solve(self, order: Order, budget: float, stage: str | None = None) -> Trial:
        order = order._replace(cap=min(order.cap, self.race.time_limit or math.inf))
        started, result = self.machine.now(), self.machine.solve(order)
        setting, model, seed, cap, *_ = order
        where = (stage or self.stage, self.number, budget, self.machine.name, started)
        self.record(trial := Trial(*where, model, seed, setting, cap, result))
        self._spent += result.cpu_seconds
        return trial
