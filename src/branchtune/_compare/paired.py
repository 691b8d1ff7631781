"""Paired statistics of two set-ups. A sample is the logarithm of one model's speed-up."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import NormalDist, fmean, geometric_mean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from branchtune._compare.goals import GoalCosts
from branchtune._compare.trials import ModelName, Trial
from branchtune._rules.outcome import CAPPED

MIN_SAMPLES = 3
"""The fewest that give a usable interval."""
CLEAR_GAIN = 1.03
"""The least speed-up that is worth leaving SCIP's defaults for, however sure it is."""
LIKELY_CONFIDENCE = 0.93
"""The one-sided confidence from which a gain is likely. See benchmarks/tuning/likely.py."""
LARGE_GAIN, LARGE_GAIN_CONFIDENCE = 2.0, 0.8
"""So large a speed-up needs only this confidence, as a slower setting hardly ever shows one."""
POWER = 0.85
"""The chance with which a planned test should confirm a gain of the expected size."""
MAX_SAMPLES = 1000
"""The most samples that are ever planned."""
_MAX_LOG_WIDTH = 50
"""A limit that keeps an interval which says nothing a pair of finite numbers."""

Pair = tuple[Trial, Trial]
"""A challenger's solve and its reference's: one model, one seed, one machine, back to back."""
PairCosts = tuple[float, float]


class Interval(NamedTuple):
    """A speed-up with its confidence interval."""

    speedup: float
    low: float
    high: float
    standard_error: float
    """The standard error of the speed-up's logarithm."""


def interval(samples: Sequence[float], error: float, low_share: float = 0.5) -> Interval:
    """The geometric mean speed-up with its Student's t confidence interval, from `samples` that are
    logarithms of speed-ups.

    `error` is 1 minus the confidence level. `low_share` is the part of `error` that goes to the
    lower end, so 0.5 gives the usual two-sided interval.
    """
    mean = fmean(samples)
    standard_error = stdev(samples) / math.sqrt(len(samples))

    def reach(tail: float) -> float:
        return min(_quantile(len(samples), tail) * standard_error, _MAX_LOG_WIDTH)

    low = math.exp(mean - reach(error * low_share))
    high = math.exp(mean + reach(error * (1 - low_share)))
    return Interval(math.exp(mean), low, high, standard_error)


def is_cut_off(trial: Trial) -> bool:
    """Whether the solve was stopped by a cap that branchtune set, and not by a user's limit."""
    return trial.result.status == CAPPED


def penalised_costs(costs: GoalCosts, pair: Pair) -> PairCosts | None:
    """The costs of a challenger's solve and its reference's, set so that a stopped solve never
    counts in the challenger's favour.

    Returns None where the challenger was cut off and its reference did not finish either.
    """
    challenger, reference = pair
    own = costs.penalised(challenger)
    if not costs.is_stopped(reference):
        return own, costs.known(reference)
    if is_cut_off(challenger):
        return None
    return own, max(costs.known(reference), own)


class Paired:
    """A challenger's costs beside its reference's.

    `costs_of` says what stopped solves cost, and may leave a pair out. With `per_model` each model
    is one sample, and otherwise each pair is.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        costs_of: Callable[[Pair], PairCosts | None],
        per_model: bool,
    ) -> None:
        self.by_model = defaultdict[ModelName, list[PairCosts]](list)
        for pair in pairs:
            if both := costs_of(pair):
                self.by_model[pair[0].model].append(both)
        self.means = {model: _means(costs) for model, costs in sorted(self.by_model.items())}
        every_pair = [both for costs in self.by_model.values() for both in costs]
        units: Sequence[Sequence[float]] = [*self.means.values()] if per_model else every_pair
        self.typical = _means(units)
        self.samples = [math.log(reference / own) for own, reference in units]
        self.speedup = math.exp(fmean(self.samples)) if self.samples else None

    def interval(self, error: float, low_share: float = 0.5) -> Interval | None:
        """The speed-up with its confidence interval, or None with fewer than `MIN_SAMPLES` samples.

        `error` is 1 minus the confidence level. `low_share` is the part of `error` that goes to the
        lower end, so 0.5 gives the usual two-sided interval.
        """
        if len(self.samples) < MIN_SAMPLES:
            return None
        return interval(self.samples, error, low_share)

    def _reached_with(self, confidence: float) -> float:
        """The speed-up's one-sided lower confidence bound, or 0 with too few samples."""
        ends = self.interval(2 * (1 - confidence))
        return ends.low if ends else 0

    @property
    def cautious_speedup(self) -> float:
        """The speed-up's lower confidence bound at `LIKELY_CONFIDENCE`, which ranks settings."""
        return self._reached_with(LIKELY_CONFIDENCE)

    @property
    def is_likely_gain(self) -> bool:
        """Whether the evidence favours the challenger enough to recommend it."""
        speedup = self.speedup or 0
        if speedup >= LARGE_GAIN and self._reached_with(LARGE_GAIN_CONFIDENCE) > 1:
            return True
        return speedup >= CLEAR_GAIN and self.cautious_speedup > 1


def _means(costs: Sequence[Sequence[float]]) -> list[float]:
    """The geometric means of the challenger's costs and of the reference's costs."""
    return [geometric_mean(side) for side in zip(*costs, strict=True)]


def has_power(gain: float, standard_error: float, samples: int, error: float) -> bool:
    """Whether a one-sided t-test at the significance level `error` would detect `gain`, the
    logarithm of a speed-up, with a probability of at least `POWER`."""
    hurdle = _quantile(samples, error) + NormalDist().inv_cdf(POWER)
    return gain >= hurdle * standard_error


def samples_needed(gain: float, deviation: float, error: float, models: int = 0) -> int:
    """The sample size at which a one-sided t-test at the significance level `error` should detect
    `gain`, the logarithm of a speed-up.

    `deviation` is the standard deviation of one sample. `models`, if given, limits the degrees of
    freedom.
    """
    for samples in range(MIN_SAMPLES, MAX_SAMPLES):
        independent = min(samples, models or samples)
        if has_power(gain, deviation / math.sqrt(samples), independent, error):
            return samples
    return MAX_SAMPLES


def _quantile(samples: int, error: float) -> float:
    """The value that Student's statistic of so many samples exceeds with this chance."""
    return float(stdtrit(samples - 1, 1 - error))
