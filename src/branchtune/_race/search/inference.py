"""The statistics of a race's check, as functions of numbers alone.

A sample is the logarithm of one model's speed-up. The check looks at its samples now and then, and
each look that confirms nothing uses up a share of the error rate. The shares add up to 1.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist, fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

MIN_SAMPLES = 3
"""The fewest that give a usable interval."""
CLEAR_GAIN = 1.03
"""Less than this is not worth leaving SCIP's defaults for, however sure it is."""
FIRST_LOOK_SHARE = 0.8
"""Most races look only once. Each later look gets half of what is left."""
LOW_END_SHARE = 0.8
"""Of a look's error rate, for the interval's low end, on which the verdict rests."""
UNFINISHED_LOSS = 4.0
"""The least factor by which a finalist is taken to lose a pair that it did not finish."""
POWER = 0.85
"""The chance with which the first look should confirm a gain of the expected size."""
_MAX_SAMPLES = 1000
_MAX_LOG_WIDTH = 50
"""So that an interval that says nothing is still a pair of numbers."""


class Interval(NamedTuple):
    speedup: float
    low: float
    high: float
    standard_error: float
    """Of the logarithm."""

    @property
    def is_gain(self) -> bool:
        return self.low > 1 and self.speedup >= CLEAR_GAIN

    @property
    def is_decided(self) -> bool:
        return self.is_gain or self.high < CLEAR_GAIN


def error_rate(confidence: float, failed_looks: int) -> float:
    """That of a look, after so many on the same models that confirmed nothing."""
    share = (1 - FIRST_LOOK_SHARE) / 2.0**failed_looks if failed_looks else FIRST_LOOK_SHARE
    return share * (1 - confidence)


def interval(samples: Sequence[float], error: float, low_share: float = LOW_END_SHARE) -> Interval:
    """Student's, for the geometric mean speed-up."""
    mean, deviation = fmean(samples), stdev(samples) / math.sqrt(len(samples))
    below, above = (
        min(_quantile(len(samples), error * share) * deviation, _MAX_LOG_WIDTH)
        for share in (low_share, 1 - low_share)
    )
    return Interval(math.exp(mean), math.exp(mean - below), math.exp(mean + above), deviation)


def estimate(mean: float, deviation: float, confidence: float) -> Interval:
    """From a normal posterior of the logarithm."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * deviation
    return Interval(math.exp(mean), math.exp(mean - reach), math.exp(mean + reach), deviation)


def unfinished_sample(measured: Sequence[float]) -> float:
    """What a pair counts as whose finalist was cut off: a loss as large as any effect that was
    measured. Its true cost has no bound, and to leave it out would favour the finalist."""
    return -max([math.log(UNFINISHED_LOSS), *map(abs, measured)])


def two_sided(
    samples: Sequence[float],
    error: float,
    may_be_lower: Sequence[bool],
    may_be_higher: Sequence[bool],
) -> tuple[float, float] | tuple[None, None]:
    """An interval with equal tails, each end of which survives the samples that were cut off."""
    if len(samples) < MIN_SAMPLES:
        return None, None
    loss, plain = unfinished_sample(samples), interval(samples, error, low_share=0.5)
    lower = [loss if is_open else x for x, is_open in zip(samples, may_be_lower, strict=True)]
    higher = [-loss if is_open else x for x, is_open in zip(samples, may_be_higher, strict=True)]
    low, high = interval(lower, error, 0.5).low, interval(higher, error, 0.5).high
    return min(plain.low, low), max(plain.high, high)


def samples_needed(effect_size: float, confidence: float, models: int) -> int:
    """For `POWER` at the first look. More than there are `models` add no degree of freedom."""
    error = error_rate(confidence, 0) * LOW_END_SHARE
    for samples in range(MIN_SAMPLES, _MAX_SAMPLES):
        hurdle = _quantile(min(samples, models or samples), error) + NormalDist().inv_cdf(POWER)
        if effect_size * math.sqrt(samples) >= hurdle:
            break
    return samples


def _quantile(samples: int, error: float) -> float:
    return float(stdtrit(samples - 1, 1 - error))
