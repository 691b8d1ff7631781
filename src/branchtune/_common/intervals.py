"""Confidence intervals for a mean."""

import math
from typing import Any

from scipy.special import stdtrit


def half_width(deviation: Any, samples: int, confidence: float) -> Any:
    """Of Student's interval for a mean. NaN for one sample."""
    return stdtrit(samples - 1, (1 + confidence) / 2) * deviation / math.sqrt(samples)
