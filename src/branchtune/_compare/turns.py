"""Which solves a comparison makes, and one worker's part in them.

A *turn* is one model and seed, solved by every contender on one machine under one cap. Round 0 has
a turn for each model as it is, and later rounds permute them.
"""

import math
import socket
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from branchtune._compare.goals import Goal
from branchtune._compare.plan import AUTO_TURNS, SHARE_SLACK, Comparison
from branchtune._compare.solver import Solver
from branchtune._compare.trials import AUTO_CAP, SEEDS, ModelName, Trial, Trials
from branchtune._experiment.plan import watch_the_code
from branchtune._rules.outcome import CAPPED
from branchtune._rules.solve import Limits
from branchtune._store.claims import claims_in

MAX_TURNS = 60
"""The number of turns at which a budget ends early, as more would narrow the interval little."""
FEWEST_TURNS = 4
"""A budget buys at least so many turns, which sets the cap that every solve is entitled to."""
MARGIN = 3
"""A turn is begun under a lower cap only if that is this many times what it should take."""

Case = tuple[ModelName, int]
"""A model and a seed."""
Turn = list[Trial]
"""Each contender's trial of one case."""


def fair_cap(comparison: Comparison) -> float:
    """The seconds that each solve gets if it needs them. It depends on no number of workers."""
    limit = comparison.plan.time_limit
    if (
        Goal.parse(comparison.plan.experiment.goal).takes_the_time_limit
        or comparison.budget == math.inf
    ):
        return limit or AUTO_CAP
    return min(limit or math.inf, comparison.budget / len(comparison.contenders) / FEWEST_TURNS)


def whole_turns(comparison: Comparison, trials: Iterable[Trial]) -> dict[Case, Turn]:
    """The latest turn of each case in which all contenders ran, under one cap."""
    begun = defaultdict[tuple[Case, float], dict[int, Trial]](dict)
    turns = {}
    for trial in sorted(trials, key=lambda trial: trial.started):
        case = trial.model, trial.seed
        solved = begun[case, trial.cap]
        solved[int(trial.setting[0])] = trial
        if len(solved) == len(comparison.contenders) and trial.model in comparison.models:
            turns[case] = [solved[position] for position in sorted(solved)]
    return turns


def is_cut_off(turn: Turn) -> bool:
    return any(trial.result.status == CAPPED for trial in turn)


def fair_turns(comparison: Comparison, trials: Iterable[Trial]) -> list[Turn]:
    """The turns that count. One that a budget's last seconds cut off has measured nothing."""
    turns = whole_turns(comparison, trials).values()
    least = fair_cap(comparison) / 2
    return [turn for turn in turns if turn[0].cap >= least or not is_cut_off(turn)]


class _Order(NamedTuple):
    model: ModelName
    round: int
    cap: float


class _Schedule:
    """The turns that are worth making next, given those so far and the seconds that are left."""

    def __init__(self, comparison: Comparison, trials: Trials, reserved: float) -> None:
        self._comparison, self._fair = comparison, fair_cap(comparison)
        self._turns = whole_turns(comparison, trials.trials)
        self._affordable = (comparison.budget - trials.spent - reserved) / len(
            comparison.contenders
        )

    def orders(self) -> Iterator[_Order]:
        """Yields them by falling worth: new models, turns that were cut off, and later rounds."""
        models, is_auto = self._comparison.models, self._comparison.budget == math.inf
        rounds = range(math.ceil((AUTO_TURNS if is_auto else MAX_TURNS) / len(models)))
        for number in rounds:
            turns = {m: self._turns.get((m, seed_of(self._comparison, number))) for m in models}
            cut_off = {m: turn[0].cap for m, turn in turns.items() if turn and is_cut_off(turn)}
            caps = {m: self._fair_again() for m, cap in cut_off.items() if cap < self._fair / 2}
            caps |= {m: self._first_cap(m) for m, turn in turns.items() if not turn}
            yield from (_Order(model, number, cap) for model, cap in caps.items() if cap)
            longer = self._longer_cap(len(cut_off))
            yield from (_Order(m, number, longer) for m, cap in cut_off.items() if longer > 2 * cap)

    def _fair_again(self) -> float:
        return self._fair if self._affordable >= self._fair else 0

    def _first_cap(self, model: ModelName) -> float:
        """The cap for a new turn, or 0 if the budget has no room for it."""
        plan = self._comparison.plan
        needed = self._fair
        if self._turns and not Goal.parse(plan.experiment.goal).takes_the_time_limit:
            turns = [turn for (name, _), turn in self._turns.items() if name == model]
            slowest = (
                max(t.result.seconds for t in turn) for turn in turns or self._turns.values()
            )
            needed = min(MARGIN * median(slowest) + 0.01, self._fair)
        if needed > self._affordable:
            return 0
        return max(needed, min(self._fair, self._affordable / plan.workers))

    def _longer_cap(self, cut_off: int) -> float:
        """The cap with which what is left of a budget would repeat the turns that were cut off."""
        if self._affordable == math.inf or not cut_off:
            return 0
        a_workers_share = _share(self._comparison) / len(self._comparison.contenders)
        limit = self._comparison.plan.time_limit or math.inf
        longer = min(limit, self._affordable / cut_off, a_workers_share)
        return longer if longer >= self._fair else 0


def seed_of(comparison: Comparison, round: int) -> int:
    return (comparison.plan.experiment.seed * 1000 + round) % SEEDS


def solve_turns(comparison: Comparison, worker: int, events: Path) -> None:
    """Makes turns until none is left for this worker, and writes all trials to `events`."""
    plan, journal = comparison.plan, comparison.journal()
    watch, claims = watch_the_code(plan), claims_in(plan.folder, worker)
    solvers = [Solver(comparison.plan_of(contender), watch) for contender in comparison.contenders]
    trials, spent = Trials(), 0.0

    def listen() -> int:
        claims.look()
        for trial in journal.news():
            trials.add_trial(trial)
        return len(trials.trials)

    while spent <= _share(comparison):
        known = listen()
        orders = _Schedule(comparison, trials, claims.reserved_seconds).orders()
        order = next((each for each in orders if not claims.is_taken(_unit(each))), None)
        if order is None:
            if comparison.budget < math.inf and claims.wait():  # what they leave may buy a turn
                continue
            break
        seconds = order.cap * len(solvers)
        if claims.take(_unit(order), seconds):
            listen()
            is_outdone = any(trial.model == order.model for trial in trials.trials[known:])
            if (
                is_outdone
                or trials.spent + claims.reserved_seconds + seconds > 1.001 * comparison.budget
            ):
                claims.release()
                time.sleep(0.01 * worker)
                continue
            for trial in _turn(comparison, solvers, order, worker):
                journal.record(trial)
                trials.add_trial(trial)
                spent += trial.result.cpu_seconds
    claims.release()
    journal.log.copy_to(events)


def _share(comparison: Comparison) -> float:
    """The CPU time after which a worker leaves the rest to others, who may be in a queue."""
    turns = len(comparison.models) + AUTO_TURNS
    most = turns * len(comparison.contenders) * fair_cap(comparison)
    total = comparison.budget if comparison.budget < math.inf else most
    return SHARE_SLACK * total / comparison.plan.workers


def _unit(order: _Order) -> str:
    return f"{order.round} {order.model}"


def _turn(
    comparison: Comparison, solvers: list[Solver], order: _Order, worker: int
) -> Iterator[Trial]:
    seed, contenders = seed_of(comparison, order.round), list(enumerate(comparison.contenders))
    # No contender always meets a cold machine.
    first = (comparison.models.index(order.model) + order.round) % len(contenders)
    for position, contender in contenders[first:] + contenders[:first]:
        started = time.time()
        result = solvers[position].solve(
            order.model,
            contender.name,
            contender.setup,
            seed,
            Limits(cap=order.cap),
            order.round > 0,
        )
        machine = socket.gethostname()
        yield Trial(
            order.model, seed, (str(position),), order.cap, result, worker, machine, started
        )
