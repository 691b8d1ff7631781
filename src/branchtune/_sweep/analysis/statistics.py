"""Averages and paired intervals. docs/explanation/statistics.md gives the reasons."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

MIN_HELD_OUT = 5


class Average(NamedTuple):
    """The mean, or the geometric mean with this shift: `cost` of the mean of the `term`s."""

    shift: float | None = None

    def term(self, cost: Any) -> Any:
        return cost if self.shift is None else np.log(cost + self.shift)

    def cost(self, term: Any) -> Any:
        return term if self.shift is None else np.exp(term) - self.shift


def lowest(values: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.isclose(values, values.min(), rtol=1e-12, atol=0))


def best_of(values: Floats) -> int:
    """The middle one of the lowest values, as a plateau is safest away from its edges."""
    tied = np.flatnonzero(lowest(values))
    return int(tied[len(tied) // 2])


class Saving(NamedTuple):
    """A share of the reference's cost. There is no interval with too few instances."""

    instances: int
    saving: float | None = None
    low: float | None = None
    high: float | None = None
    standard_error: float | None = None
    """Of the logarithm of the ratio."""

    def above(self, threshold: float) -> bool:
        return self.low is not None and self.low > threshold

    def below(self, threshold: float) -> bool:
        return self.high is not None and self.high < threshold


def paired_saving(
    terms: Floats,
    reference: Floats,
    average: Average,
    confidence: float,
    measured: int | None = None,
) -> Saving:
    """A jackknife interval for the logarithm of the ratio of the two averages. Only the `measured`
    instances, which are not capped on both sides, give it degrees of freedom."""
    count = len(terms)
    measured = count if measured is None else measured
    if count == 0:
        return Saving(0)
    ratio = float(average.cost(terms.mean()) / average.cost(reference.mean()))
    if measured < MIN_HELD_OUT:
        return Saving(count, 1 - ratio)
    own, other = (average.cost((side.sum() - side) / (count - 1)) for side in (terms, reference))
    error = float(math.sqrt(count - 1) * np.log(own / other).std())
    freedom = measured - 1.0
    if average.shift is None:
        # Satterthwaite: where a few hard instances make up most of the mean, only they count.
        shares = (terms / terms.sum() + reference / reference.sum()) / 2
        freedom = min(freedom, (shares @ shares) ** 2 / (shares**4).sum())
    factor = math.exp(min(stdtrit(freedom, (1 + confidence) / 2) * error, 50))
    return Saving(count, 1 - ratio, 1 - ratio * factor, 1 - ratio / factor, error)


def half_width(deviation: Any, samples: int, confidence: float) -> Any:
    """Of Student's interval for a mean. NaN for one sample."""
    return stdtrit(samples - 1, (1 + confidence) / 2) * deviation / math.sqrt(samples)
