"""A challenger against the champion, case by case, until the outcome is plain enough."""

import math
from collections.abc import Iterator
from statistics import fmean, stdev
from typing import Protocol

from branchtune._race.search.history import CAPPED, Case, Duel, Trial
from branchtune._race.search.rules import SECONDS
from branchtune._race.search.space import Changes
from branchtune._race.search.worker import OutOfBudget, Worker

SMALLEST_GAIN = 0.03
"""As a logarithm. A change that saves less does not pay."""
_ENOUGH_CASES = 12


class Referee(Protocol):
    def slack(self, logs: list[float]) -> float:
        """The largest logarithm on the next case with which the challenger stays in."""

    def decide(self, logs: list[float], same_tree: bool) -> bool | None:
        """Whether the challenger has won, or None to go on."""


class Faster:
    """The challenger has to be faster, and is dropped as soon as it trails."""

    def __init__(self, noise: float, cases: int) -> None:
        self._noise, self._cases = noise, cases

    def slack(self, logs: list[float]) -> float:
        grace = max(0.6 * self._noise, 0.1) * max(1 - len(logs) / 2, 0)
        return min(grace - SMALLEST_GAIN * len(logs) - sum(logs), math.log(3))

    def decide(self, logs: list[float], same_tree: bool) -> bool | None:
        gain, error = -fmean(logs), self._noise / math.sqrt(len(logs))
        if logs[-1] > self.slack(logs[:-1]) or (same_tree and gain < SMALLEST_GAIN):
            return False
        if len(logs) < min(1 + self._cases / 3, 5):
            return None
        if not same_tree:  # a change can matter far more on some models than on others
            error = max(error, 0.7 * stdev(logs) / math.sqrt(len(logs)))
        # A budget that buys many cases buys many challengers too, and so more lucky ones.
        if len(logs) >= self._cases:
            return gain > max(SMALLEST_GAIN, 0 if same_tree else min(self._cases / 5, 2) * error)
        return True if gain > min(1.5 + self._cases / 6, 3) * error else None


class NoSlower:
    """The challenger is the shorter setting, so it wins unless it is slower."""

    def __init__(self, noise: float, cases: int) -> None:
        self._noise, self._cases = noise, cases

    def slack(self, logs: list[float]) -> float:
        return math.log(3)

    def decide(self, logs: list[float], same_tree: bool) -> bool | None:
        loss, error = fmean(logs), self._noise / math.sqrt(len(logs))
        if len(logs) > 1 and same_tree and loss < SMALLEST_GAIN:
            return True
        if len(logs) >= self._cases:
            # With the same tree only the clock differs, so a change has to show that it pays.
            return loss + (-error if same_tree else error) / 3 < SMALLEST_GAIN
        return False if len(logs) > 1 and loss - SMALLEST_GAIN > 3 * error else None


def hold_duel(worker: Worker, challenger: Changes, referee: Referee, *stages: str) -> None:
    """Uses the open cases of these stages before new ones, and records the outcome."""
    history, terms = worker.history, worker.terms
    champion, generation = history.champion(), len(history.lineage())
    usual = terms.seconds_of(champion)
    if worker.left < usual:
        raise OutOfBudget
    duel = Duel(worker.stage, worker.number, 0, generation, champion, challenger)
    worker.record(duel)
    logs: list[float] = []
    won, capped, same_tree = None, False, True
    cases = _cases(worker, champion, challenger, stages)
    # One hard model must not eat the budget. An integral is known only once the solve has ended.
    most = max(4 * usual, worker.race.budget / 30) if terms.measure == SECONDS else math.inf
    while won is None:
        reference = worker.time(champion, case := next(cases), most)
        racing = terms.measure == SECONDS and reference.result.finished
        slack = referee.slack(logs)
        cap = terms.cost(reference) * math.exp(slack) if racing else reference.cap
        trial = worker.time(challenger, case, cap)
        capped = racing and trial.result.status == CAPPED
        logs.append(max(slack, 0) if capped else terms.log_ratio(trial, reference))
        same_tree &= _tree(trial) == _tree(reference)
        won = False if capped or history.fault(trial) else referee.decide(logs, same_tree)
    ended = worker.machine.now()
    worker.record(duel._replace(ended=ended, logs=tuple(logs), capped=capped, won=won))


def _tree(trial: Trial) -> object:
    result = trial.result
    return (result.nodes, result.lp_iterations) if result.nodes is not None else object()


def _cases(
    worker: Worker, champion: Changes, challenger: Changes, stages: tuple[str, ...]
) -> Iterator[Case]:
    """A cheap case first, as most challengers fall at once. Then the champion's dearest, since a
    setting that wins on easy models often loses on hard ones."""
    history, lot = worker.history, worker.random
    begun: list[Case] = []
    seconds: dict[Case, float] = {}
    for case in worker.open_cases(*stages):
        known = {s: t for s in (champion, challenger) if (t := history.cases[case].get(s))}
        if known and not any(map(worker.terms.is_stopped, known.values())):
            if challenger in known:
                begun.append(case)
            else:
                seconds[case] = known[champion].result.cpu_seconds
    order = lot.sample(list(seconds), len(seconds))
    if worker.stage == "explore":
        # The cheaper of two, as the cheapest of all is where the champion was luckiest.
        first = sorted(order[:2], key=seconds.__getitem__)[:1]
        dearest = sorted((case for case in order if case not in first), key=seconds.__getitem__)[
            -1:
        ]
        order = list(dict.fromkeys([*first, *dearest, *order]))
        if len(order) < _ENOUGH_CASES and lot.random() < 0.1:
            order.insert(0, worker.new_case())
    yield from [*begun, *order]
    while True:
        yield worker.new_case()
