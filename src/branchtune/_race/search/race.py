"""What a race is about, what its first solves say about its budget, and its workers."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import Any, NamedTuple, Protocol

from branchtune._common.claims import Board, Claims
from branchtune._compare.goals import PENALTY, SECONDS, Goal, GoalCosts
from branchtune._compare.trials import AUTO_CAP, ModelName, Trial
from branchtune._race.search.history import Event, History
from branchtune._race.search.space import Changes, Space
from branchtune._rules.outcome import CAPPED, TIMED_OUT, Outcome


class Effect(NamedTuple):
    """A change's effect on the logarithm of the cost: its mean and its spread over families."""

    mean: float = 0.0
    spread: float = 0.3


class Portfolio(NamedTuple):
    settings: Sequence[Changes] = ()
    """The first settings to try, which complement each other."""
    effects: Mapping[str, Effect] = {}

    def effects_in(self, space: Space) -> dict[str, Effect]:
        return {name: self.effects.get(name, Effect()) for name in space.changes}


def portfolio_name(costs: GoalCosts) -> str:
    """The portfolio to use. There is one for each goal, and one for solves that do not finish."""
    if costs.measure == SECONDS or costs.goal.takes_the_time_limit:
        return costs.goal.name
    return "unfinished"


DECIDED_BY = 1 / 3
"""The share of a budget within which it is found to be too small."""

# Budgets, in solves of the baseline. They double where every solve runs into the time limit.
LEAST_BUDGET = 10
"""The least budget buys two solves of the baseline, three to search, and the smallest check."""
ADVISED_BUDGET = 30
"""The advised budget is enough to try the whole portfolio, and to confirm a twofold gain."""
AUTO_BUDGET = 50
"""The automatic budget leaves room beyond the portfolio, and for a low estimate of solve times."""
LEAST_BUDGET_PER_WORKER = 6.5
"""A worker needs this much to learn from its own solves."""
_AUTO_LEAST_SECONDS = 30
"""A smaller automatic budget would be spent mostly on starting the jobs."""
AUTO_PROBES = 3
"""The number of solves that decide an automatic budget."""


@dataclass(frozen=True)
class Race:
    space: Space
    training: Sequence[ModelName]
    held_out: Sequence[ModelName]
    budget: float | None
    """The CPU seconds, or None to let the first solves decide."""
    workers: int = 1
    seed: int = 0
    time_limit: float | None = None
    goal: Goal = field(default_factory=Goal)
    confidence: float = 0.95
    portfolios: Mapping[str, Portfolio] = field(default_factory=dict)
    earlier_winner: Changes = ()
    failed_elsewhere: int = 0
    """The looks in which other races have met these held-out models, and confirmed nothing."""
    optima: Mapping[ModelName, float] = field(default_factory=dict)

    def workers_in(self, stage: str) -> int:
        return workers_in(stage, self.workers)


def workers_in(stage: str, workers: int) -> int:
    return min(workers, 2) if stage == "probe" else workers


def most_seconds(budget: float | None, time_limit: float | None, workers: int) -> float:
    """The seconds after which one of so many workers ends its stage.

    That is twice an equal share of the budget, as the others may be waiting in a queue.
    """
    return (budget or 2 * AUTO_BUDGET * (time_limit or AUTO_CAP)) * min(2 / workers, 1)


class BudgetEstimate:
    """The typical solve time, from the baseline's first solves, and what the budget buys."""

    def __init__(self, race: Race, history: History) -> None:
        self.race = race
        every = [trial for trial in history.training if trial.stage == "probe"]
        searched = len(every) < len(history.training)
        # A solve that a smaller budget cut short is made again, unless the race went on from it.
        self.probes = [
            t
            for t in every
            if searched or t.result.status != CAPPED or t.budget >= (race.budget or 0)
        ]
        if race.budget is None and not searched:
            self.probes = [t for t in self.probes if t.result.status != CAPPED or not t.budget]
        self.wasted = sum(t.result.cpu_seconds for t in every if t.result.status == CAPPED)
        self.costs = GoalCosts(race.goal, race.goal.measure(self.probes), history, race.optima)
        self.by_seconds = self.costs.measure == SECONDS
        self.seconds = [self.seconds_of(trial) for trial in self.probes]
        """The baseline's seconds on each model that it was timed on."""
        self.budget = race.budget or self._automatic()

    def seconds_of(self, trial: Trial) -> float:
        """The seconds that a solve took, or would have taken without its cap."""
        limit, result = self.race.time_limit or math.inf, trial.result
        if result.status != CAPPED:
            return max(result.cpu_seconds, 1e-3)
        return min(PENALTY * result.cpu_seconds, limit) if self.by_seconds else limit

    def solves(self, count: float, seconds: Sequence[float]) -> float:
        """The seconds of a budget of `count` solves of the baseline."""
        return count * fmean(seconds or [0]) * (1 if self.by_seconds else 2)

    def _automatic(self) -> float:
        wanted = max(self.solves(AUTO_BUDGET, self.seconds), _AUTO_LEAST_SECONDS)
        unit = 60 if wanted > 120 else 10
        return math.ceil(wanted / unit) * unit

    @property
    def is_measurable(self) -> bool:
        """Whether any solve of the baseline has a cost, or at least ran for the whole limit."""
        stopped = self.costs.is_stopped
        return any(not stopped(t) or t.result.status == TIMED_OUT for t in self.probes)

    def budget_ratio(self, seconds: Sequence[float]) -> float:
        """The budget divided by the least one that can give a verdict. That goes by the median
        solve, as a few hard models get capped."""
        return self.budget / self.solves(LEAST_BUDGET, [median(seconds)]) if seconds else 0

    def advised(self, seconds: Sequence[float]) -> float:
        """The budget to name to a user whose own was too small."""
        return self.wasted + self.solves(ADVISED_BUDGET, seconds)

    @property
    def workers(self) -> int:
        """How many workers to use: fewer than there are, where the budget is small."""
        solves = LEAST_BUDGET * self.budget_ratio(self.seconds)
        return max(1, min(self.race.workers, int(solves / LEAST_BUDGET_PER_WORKER)))


class Order(NamedTuple):
    setting: Changes
    model: ModelName
    seed: int
    cap: float
    """The most CPU seconds that the solve may take."""
    integral_cap: float = math.inf
    permute: bool = False


class Busy(NamedTuple):
    """What another worker has claimed, so that this one takes something else."""

    model: ModelName
    seed: int
    setting: Changes
    seconds: float


class Machine(Protocol):
    name: str
    board: Board

    def solve(self, order: Order) -> Outcome: ...

    def record(self, event: Event) -> None: ...

    def news(self) -> Iterable[Event]:
        """The events that others have recorded since the last call, which at first are all."""


class Worker:
    def __init__(self, race: Race, stage: str, number: int, machine: Machine) -> None:
        self.race, self.stage, self.number, self.machine = race, stage, number, machine
        self.history = History()
        self._claims = Claims(machine.board, number)
        self._spent = 0.0

    def listen(self) -> BudgetEstimate:
        self._claims.look()
        for event in self.machine.news():
            self.history.add(event)
        return BudgetEstimate(self.race, self.history)

    def record(self, event: Event) -> None:
        self.machine.record(event)
        self.history.add(event)

    def claim(self, order: Order, seconds: float) -> None:
        self._claims.announce(str(order.seed), seconds, self._details(order))

    def claim_alone(self, order: Order, seconds: float) -> bool:
        """Claims a solve, and returns False if another worker has just chosen the same seed."""
        known = len(self.history.trials)
        if not self._claims.take(str(order.seed), seconds, self._details(order)):
            return False
        self.listen()
        is_solved = any(trial.seed == order.seed for trial in self.history.trials[known:])
        if is_solved:
            self.release()
        return not is_solved

    def _details(self, order: Order) -> list[Any]:
        return [self.stage, order.model, order.seed, list(order.setting)]

    def release(self) -> None:
        self._claims.release()

    @property
    def others(self) -> list[Busy]:
        """What the other workers of this stage are solving."""
        busy = []
        for claim in self._claims.others:
            stage, model, seed, setting = claim.details
            if stage == self.stage:
                busy.append(Busy(model, seed, tuple(setting), claim.seconds))
        return busy

    def left(self, of: float) -> float:
        return of - self.history.spent - sum(claim.seconds for claim in self.others)

    def wait_for_others(self) -> bool:
        """Waits for another worker's news, which may leave work. Returns False if none comes."""
        has_news = self._claims.wait()
        self.listen()
        return has_news

    def has_had_its_share(self, terms: BudgetEstimate) -> bool:
        return self._spent > most_seconds(self.race.budget, self.race.time_limit, terms.workers)

    def random(self) -> random.Random:
        """A random stream that depends only on the history, so that a resumed race repeats it."""
        return random.Random(f"{self.race.seed} {self.number} {len(self.history.training)}")

    def solve(self, order: Order, budget: float, stage: str | None = None) -> Trial:
        order = order._replace(cap=min(order.cap, self.race.time_limit or math.inf))
        started = self.machine.board.now()
        result = self.machine.solve(order)
        trial = Trial(
            order.model,
            order.seed,
            order.setting,
            order.cap,
            result,
            worker=self.number,
            machine=self.machine.name,
            started=started,
            stage=stage or self.stage,
            budget=budget,
        )
        self.record(trial)
        self._spent += result.cpu_seconds
        return trial
