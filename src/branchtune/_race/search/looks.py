"""The check's statistics: a group-sequential test on pairs of solves.

The check looks at its pairs after as many as the gain in training calls for, and again each time
that their number has doubled. Each look gets a share of the error rate, and the shares add up to 1.
So the interval holds however often a race is looked at, or run again with a larger budget.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from statistics import NormalDist, fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from branchtune._race.search.goals import Costs
from branchtune._race.search.history import Finalist, History, Model, Trial
from branchtune._race.search.race import MIN_PAIRS, Terms
from branchtune._race.search.space import Changes

CLEAR_GAIN = 1.03
"""Less than this is not worth leaving SCIP's defaults for, however sure it is."""
_FIRST_SHARE = 0.8
"""Most races look only once. Each later look gets half of what is left."""
_LOW_END = 0.8
"""The share of the error rate that goes to the interval's low end, on which the verdict rests."""
_POWER = 0.85
"""The chance with which the first look should confirm a gain of the expected size."""
_MOST_PAIRS = 1000
_WIDEST = 50
"""In the logarithm, so that an interval that says nothing is still a pair of numbers."""

Pair = tuple[Trial, Trial]
"""The finalist's solve and the baseline's: one model, one seed, one machine, back to back."""


class Look(NamedTuple):
    setting: Changes
    pairs: list[Pair]
    speedup: float | None = None
    low: float | None = None
    high: float | None = None
    standard_error: float | None = None

    @property
    def is_gain(self) -> bool:
        return (self.low or 0) > 1 and (self.speedup or 0) >= CLEAR_GAIN

    @property
    def is_decided(self) -> bool:
        return self.is_gain or (self.high or math.inf) < CLEAR_GAIN


def pairs_needed(gain_over_spread: float, confidence: float, models: int) -> int:
    """More pairs than there are held-out models add no degree of freedom."""
    for pairs in range(MIN_PAIRS, _MOST_PAIRS):
        hurdle = _quantile(min(pairs, models or pairs), confidence, _FIRST_SHARE * _LOW_END)
        if gain_over_spread * math.sqrt(pairs) >= hurdle + NormalDist().inv_cdf(_POWER):
            break
    return pairs


def look_sizes(finalist: Finalist) -> Iterator[int]:
    return (max(finalist.pairs, 1) * 2**look for look in itertools.count())


def pairs_of(finalist: Finalist, history: History) -> list[Pair]:
    """In the order in which they were planned."""
    since = max((budget for budget in history.finalists if budget < finalist.budget), default=0)
    cases: defaultdict[tuple[int, Model], dict[Changes, Trial]] = defaultdict(dict)
    for trial in history.trials:
        if trial.stage == "check" and since < trial.budget <= finalist.budget:
            cases[trial.seed, trial.model][trial.setting] = trial
    both = (cases[case] for case in sorted(cases) if cases[case].keys() >= {finalist.setting, ()})
    return [(trials[finalist.setting], trials[()]) for trials in both if finalist.setting]


def looks(terms: Terms, history: History, running: bool = False) -> list[Look]:
    """All that have been taken. A check that its budget cut short looks at what it has."""
    taken: list[Look] = []
    for budget, finalist in sorted(history.finalists.items()):
        pairs = pairs_of(finalist, history)
        earlier = next((k.pairs for k in reversed(taken) if k.setting == finalist.setting), [])
        for size in look_sizes(finalist) if pairs else ():
            if size > len(pairs) and running and budget == terms.budget:
                break
            taken.append(_look(terms, finalist, earlier + pairs[:size], taken))
            if size >= len(pairs) or taken[-1].is_decided:
                break
    return taken


def costs_by_model(costs: Costs, pairs: list[Pair]) -> dict[Model, list[tuple[float, float]]]:
    """A stopped solve counts against the finalist and never for it. Two of them say nothing."""
    by_model = defaultdict(list)
    for tuned, baseline in pairs:
        own = costs.penalised(tuned)
        if not costs.is_stopped(baseline):
            by_model[tuned.model].append((own, costs.known(baseline)))
        elif not costs.is_stopped(tuned):
            by_model[tuned.model].append((own, max(costs.known(baseline), own)))
    return dict(by_model)


def _look(terms: Terms, finalist: Finalist, pairs: list[Pair], before: list[Look]) -> Look:
    """Each held-out model counts once. Without any, each pair does."""
    by_model = costs_by_model(terms.costs, pairs).values()
    groups = [[math.log(baseline / tuned) for tuned, baseline in own] for own in by_model]
    logs = [*map(fmean, groups)] if terms.race.held_out else [x for own in groups for x in own]
    look = Look(finalist.setting, pairs, math.exp(fmean(logs)) if logs else None)
    if look.speedup is None or len(logs) < MIN_PAIRS:
        return look
    # A setting that failed has used up its share too, or enough reruns would confirm anything.
    used = [k for k in before if k.low and (k.setting == look.setting or not k.is_gain)]
    share = (1 - _FIRST_SHARE) / 2 ** len(used) if used else _FIRST_SHARE
    error = stdev(logs) / math.sqrt(len(logs))
    ends = (0.5, 0.5) if finalist.inherited else (share * _LOW_END, share * (1 - _LOW_END))
    quantiles = (_quantile(len(logs), terms.race.confidence, end) for end in ends)
    below, above = (min(quantile * error, _WIDEST) for quantile in quantiles)
    low, high = look.speedup / math.exp(below), look.speedup * math.exp(above)
    for last in [k for k in used if k.setting == look.setting][-1:]:
        # All looks hold together, so the interval is what they have in common.
        low = min(max(low, last.low or low), look.speedup)
        high = max(min(high, last.high or high), look.speedup)
    return look._replace(low=low, high=high, standard_error=error)


def _quantile(samples: int, confidence: float, share: float) -> float:
    return float(stdtrit(samples - 1, 1 - share * (1 - confidence)))
