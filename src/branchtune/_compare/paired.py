"""Paired statistics of two set-ups. A sample is the logarithm of one model's speed-up.

Where the samples are looked at now and then, each look that confirms nothing uses up a share of the
error rate. The shares add up to 1.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import NormalDist, fmean, geometric_mean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from branchtune._compare.trials import ModelName, Trial
from branchtune._rules.outcome import CAPPED

MIN_SAMPLES = 3
"""The fewest that give a usable interval."""
CLEAR_GAIN = 1.03
"""The least speed-up that is worth leaving SCIP's defaults for, however sure it is."""
FIRST_LOOK_SHARE = 0.8
"""The first look's share of the error rate. Each later look gets half of what is left."""
LOW_END_SHARE = 0.8
"""The share of a look's error rate for the interval's low end, on which the verdict rests."""
UNFINISHED_LOSS = 4.0
"""The least factor by which a finalist is taken to lose a pair that it did not finish."""
POWER = 0.85
"""The chance with which the first look should confirm a gain of the expected size."""
_MAX_SAMPLES = 1000
_MAX_LOG_WIDTH = 50
"""A limit that keeps an interval which says nothing a pair of finite numbers."""


class Interval(NamedTuple):
    speedup: float
    low: float
    high: float
    standard_error: float
    """The standard error of the speed-up's logarithm."""

    @property
    def is_gain(self) -> bool:
        return self.low > 1 and self.speedup >= CLEAR_GAIN

    @property
    def is_decided(self) -> bool:
        return self.is_gain or self.high < CLEAR_GAIN


def error_rate(confidence: float, failed_looks: int) -> float:
    """The error rate of a look, after so many on the same models that confirmed nothing."""
    share = (1 - FIRST_LOOK_SHARE) / 2.0**failed_looks if failed_looks else FIRST_LOOK_SHARE
    return share * (1 - confidence)


def interval(samples: Sequence[float], error: float, low_share: float = LOW_END_SHARE) -> Interval:
    """Student's interval for the geometric mean speed-up."""
    mean, deviation = fmean(samples), stdev(samples) / math.sqrt(len(samples))
    below, above = (
        min(_quantile(len(samples), error * share) * deviation, _MAX_LOG_WIDTH)
        for share in (low_share, 1 - low_share)
    )
    return Interval(math.exp(mean), math.exp(mean - below), math.exp(mean + above), deviation)


def estimate(mean: float, deviation: float, confidence: float) -> Interval:
    """The interval of a normal posterior of the speed-up's logarithm."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * deviation
    return Interval(math.exp(mean), math.exp(mean - reach), math.exp(mean + reach), deviation)


Pair = tuple[Trial, Trial]
"""A challenger's solve and its reference's: one model, one seed, one machine, back to back."""


def is_cut_off(trial: Trial) -> bool:
    """Whether our own cap stopped the solve, and not a limit of the user's."""
    return trial.result.status == CAPPED


class Paired:
    """A challenger's costs beside its reference's.

    `costs_of` says what stopped solves cost, and may leave a pair out. With `per_model` each model
    is one sample, and otherwise each pair is.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        costs_of: Callable[[Pair], tuple[float, float] | None],
        per_model: bool,
    ) -> None:
        self.by_model = defaultdict[ModelName, list[tuple[float, float]]](list)
        self._groups = defaultdict[ModelName, list[tuple[Pair, float | None]]](list)
        for number, pair in enumerate(pairs):
            if both := costs_of(pair):
                self.by_model[pair[0].model].append(both)
            log_ratio = math.log(both[1] / both[0]) if both else None
            self._groups[pair[0].model if per_model else number].append((pair, log_ratio))
        self.means = {model: _means(costs) for model, costs in sorted(self.by_model.items())}
        every = [both for costs in self.by_model.values() for both in costs]
        self.typical = _means([*self.means.values()] if per_model else every)
        self.samples = self._samples(lambda _, log_ratio: log_ratio)
        self.speedup = math.exp(fmean(self.samples)) if self.samples else None

    def two_sided(self, error: float) -> Interval | None:
        """The speed-up's interval with equal tails, for the costs as they are."""
        if len(self.samples) < MIN_SAMPLES:
            return None
        return interval(self.samples, error, low_share=0.5)

    def interval(self, error: float) -> Interval | None:
        """The speed-up's interval, whose low end survives the challenger's cut-off solves.

        Each of those counts as a loss as large as any effect that was measured, since its true cost
        has no bound.
        """
        if len(self.samples) < MIN_SAMPLES:
            return None
        loss = max([math.log(UNFINISHED_LOSS), *map(abs, self.samples)])
        at_worst = self._samples(lambda p, r: min(r or 0, -loss) if is_cut_off(p[0]) else r)
        found = interval(self.samples, error)
        return found._replace(low=min(found.low, interval(at_worst, error).low))

    def _samples(self, value: Callable[[Pair, float | None], float | None]) -> list[float]:
        groups = ([value(*each) for each in group] for group in self._groups.values())
        known = ([each for each in group if each is not None] for group in groups)
        return [fmean(group) for group in known if group]


def _means(costs: Sequence[Sequence[float]]) -> list[float]:
    return [geometric_mean(side) for side in zip(*costs, strict=True)]


def samples_needed(effect_size: float, confidence: float, models: int) -> int:
    """The samples that give the first look its `POWER`. Only new models add freedom."""
    error = error_rate(confidence, 0) * LOW_END_SHARE
    for samples in range(MIN_SAMPLES, _MAX_SAMPLES):
        hurdle = _quantile(min(samples, models or samples), error) + NormalDist().inv_cdf(POWER)
        if effect_size * math.sqrt(samples) >= hurdle:
            break
    return samples


def _quantile(samples: int, error: float) -> float:
    return float(stdtrit(samples - 1, 1 - error))
