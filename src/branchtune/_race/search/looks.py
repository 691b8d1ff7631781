"""The check's looks at its pairs of solves.

It looks after as many pairs as the gain in training calls for, and again each time that their
number has doubled. A setting's latest look has all of its pairs, and is the one that counts.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from branchtune._compare.goals import GoalCosts
from branchtune._compare.paired import (
    Interval,
    Pair,
    Paired,
    error_rate,
    interval,
    is_cut_off,
)
from branchtune._compare.trials import ModelName, Trial
from branchtune._race.search.history import Finalist, History
from branchtune._race.search.race import BudgetEstimate
from branchtune._race.search.space import Changes


class Look(NamedTuple):
    setting: Changes
    pairs: list[Pair]
    speedup: float | None = None
    interval: Interval | None = None

    @property
    def is_gain(self) -> bool:
        return self.interval is not None and self.interval.is_gain

    @property
    def is_decided(self) -> bool:
        return self.interval is not None and self.interval.is_decided


def look_sizes(finalist: Finalist) -> Iterator[int]:
    return (max(finalist.pairs, 1) * 2**look for look in itertools.count())


def pairs_of(finalist: Finalist, history: History) -> list[Pair]:
    """A finalist's pairs of solves, in the order in which they were planned."""
    since = max((budget for budget in history.finalists if budget < finalist.budget), default=0)
    cases: defaultdict[tuple[int, ModelName], dict[Changes, Trial]] = defaultdict(dict)
    for trial in history.trials:
        if trial.stage == "check" and since < trial.budget <= finalist.budget:
            cases[trial.seed, trial.model][trial.setting] = trial
    both = (cases[case] for case in sorted(cases) if cases[case].keys() >= {finalist.setting, ()})
    return [(trials[finalist.setting], trials[()]) for trials in both if finalist.setting]


def looks(terms: BudgetEstimate, history: History, running: bool = False) -> list[Look]:
    """The looks so far. A check that its budget cut short looks at what it has."""
    taken: list[Look] = []
    for budget, finalist in sorted(history.finalists.items()):
        pairs = pairs_of(finalist, history)
        earlier = next((k.pairs for k in reversed(taken) if k.setting == finalist.setting), [])
        for size in look_sizes(finalist) if pairs else ():
            if size > len(pairs) and running and budget == terms.budget:
                break
            taken.append(_look(terms, finalist, earlier + pairs[:size], failed_looks(taken)))
            if size >= len(pairs) or taken[-1].is_decided:
                break
    return taken


def failed_looks(taken: Iterable[Look]) -> int:
    """The number of looks that used up their share of the error rate, by confirming nothing."""
    return sum(look.interval is not None and not look.is_gain for look in taken)


def costs_of(costs: GoalCosts, pair: Pair) -> tuple[float, float] | None:
    """The finalist's and the baseline's. A stopped solve never counts in the finalist's favour.
    None where the race cut both off."""
    tuned, baseline = pair
    own = costs.penalised(tuned)
    if not costs.is_stopped(baseline):
        return own, costs.known(baseline)
    return None if is_cut_off(tuned) else (own, max(costs.known(baseline), own))


def paired(terms: BudgetEstimate, pairs: list[Pair]) -> Paired:
    return Paired(pairs, partial(costs_of, terms.costs), per_model=bool(terms.race.held_out))


def _look(terms: BudgetEstimate, finalist: Finalist, pairs: list[Pair], failed_before: int) -> Look:
    found, confidence = paired(terms, pairs), terms.race.confidence
    ends = found.interval(error_rate(confidence, finalist.failed_elsewhere + failed_before))
    if ends and finalist.inherited:
        ends = interval(found.samples, 1 - confidence, low_share=0.5)
    return Look(finalist.setting, pairs, found.speedup, ends)
