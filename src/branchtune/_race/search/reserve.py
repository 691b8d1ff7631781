"""What checking the leader would take, and so how much of the budget the search has to leave."""

import math
from statistics import fmean

from branchtune._race.search.inference import samples_needed
from branchtune._race.search.outlook import Outlook
from branchtune._race.search.race import MIN_HELD_OUT

KEPT_GAIN_SHARE = 0.6
"""The share of its gain in training that the best of many settings is expected to keep."""
GAIN_SPREAD = 0.2
"""How much a gain differs from model to model, as a share of its logarithm."""
HOPELESS_BUDGET_RATIO = 0.6
"""Estimates of the baseline's times are rarely off by more than this."""
SAFETY_FACTOR = 1.25
"""On the planned pairs, for held-out models that are harder than the training ones."""
AMPLE_FACTOR = 4
"""On the planned pairs, as long as that stays within the check's usual share."""
USUAL_CHECK_SHARE = 0.35
MAX_CHECK_SHARE = 0.55
"""Of the budget. With more, the search could not get through the portfolio."""


def is_too_small(outlook: Outlook) -> bool:
    """Whether the budget cannot give a verdict. Once the search has begun, that has to be plain,
    as the baseline's times on most models are then estimates."""
    terms = outlook.terms
    if len(outlook.solves) == 1:
        return not terms.is_measurable or terms.budget_ratio(terms.seconds) < 1
    return terms.budget_ratio(outlook.baseline_seconds) < HOPELESS_BUDGET_RATIO


def pair_seconds(outlook: Outlook) -> float:
    """The expected time of a solve by the leader and one by the baseline."""
    if not outlook.terms.by_seconds:
        return 2 * fmean(outlook.terms.seconds)
    own = fmean(outlook.seconds(outlook.leader, model) for model in outlook.of_model)
    return own + fmean(outlook.baseline_seconds)


def first_look_size(outlook: Outlook) -> int:
    """The pairs that should confirm the leader's gain, and at least five: on fewer models, a look
    would miss even a tenfold gain if that is uneven."""
    race, gain = outlook.terms.race, outlook.log_gain
    spread = math.hypot(math.sqrt(2) * outlook.surrogate.shape.noise, GAIN_SPREAD * gain)
    needed = samples_needed(KEPT_GAIN_SHARE * gain / spread, race.confidence, len(race.held_out))
    return max(needed, MIN_HELD_OUT)


def for_the_check(outlook: Outlook) -> float:
    """The seconds to leave for it."""
    budget, pair = outlook.terms.budget, pair_seconds(outlook)
    if not outlook.leader:  # enough to check a late find, if it is a large one
        return min(USUAL_CHECK_SHARE * budget, AMPLE_FACTOR * pair)
    planned = first_look_size(outlook) * pair
    ample = min(USUAL_CHECK_SHARE * budget, AMPLE_FACTOR * planned)
    return min(MAX_CHECK_SHARE * budget, max(SAFETY_FACTOR * planned, ample))
