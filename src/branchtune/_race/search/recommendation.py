"""What a race recommends, and what it would take to confirm a gain that is only likely."""

import math
from collections.abc import Collection, Iterable
from statistics import fmean, variance
from typing import NamedTuple

from branchtune._compare.paired import (
    CLEAR_GAIN,
    MAX_SAMPLES,
    has_power,
    is_cut_off,
    samples_needed,
)
from branchtune._compare.trials import MIN_MODELS
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.sequential import (
    LOW_END_SHARE,
    InterimTest,
    Sides,
    error_rate,
    failed_tests,
    latest,
)
from branchtune._race.search.space import Changes, Space

MAX_SEEDS = 8
"""The most further pairs on each held-out model that are advised. Beyond that, more models are."""
RETRY_FACTOR = 12
"""A pair that was cut off needs this many times its cap to be solved again."""
SAFETY_FACTOR = 1.25
"""The margin on planned pairs, for held-out models that are harder than the others."""


class Recommendation(NamedTuple):
    """The tests of what a race recommends: parameters alone, a setting with a rule, or both."""

    plain: InterimTest | None = None
    with_rule: InterimTest | None = None
    is_rule_confirmed: bool = False
    """Whether the rule's gain is confirmed, over any confirmed parameters too."""

    @property
    def best(self) -> InterimTest | None:
        """The test of the recommended setting: the one with a branching rule if there is one."""
        return self.with_rule or self.plain

    @property
    def unconfirmed(self) -> InterimTest | None:
        """The test of a recommended setting whose gain over the baseline is only likely."""
        tests = (self.with_rule, self.plain)
        return next((test for test in tests if test and not test.is_gain), None)


def recommend(
    tests: Iterable[InterimTest], space: Space, barred: Collection[Changes] = ()
) -> Recommendation:
    """Chooses the settings to recommend from their tests, leaving out the `barred` ones: the best
    of parameters alone, and one with a branching rule if that is better still."""
    counting = latest(test for test in tests if test.setting not in barred)
    favoured = [test for test in counting.values() if not test.reference and test.is_favourable]
    favoured.sort(key=lambda test: -test.paired.cautious_speedup)
    plain = next((test for test in favoured if not space.rule_in(test.setting)), None)
    for test in favoured:
        if space.rule_in(test.setting) and (both := _beside(plain, test, counting)):
            return both
    return Recommendation(plain)


def _beside(
    plain: InterimTest | None, with_rule: InterimTest, tests: dict[Sides, InterimTest]
) -> Recommendation | None:
    """Recommends the setting `with_rule` in addition to the parameters-only setting `plain`, or
    returns None if the branching rule adds no gain."""
    if plain is None:
        return Recommendation(None, with_rule, with_rule.is_gain)
    direct = tests.get((with_rule.setting, plain.setting))
    if direct:
        is_ahead = (direct.paired.speedup or 0) >= CLEAR_GAIN
        adds_a_gain = direct.is_favourable
    else:  # finalists of different budgets have no pairs in common
        is_ahead = with_rule.paired.cautious_speedup > plain.paired.cautious_speedup
        adds_a_gain = is_ahead
    # Only parameters that are confirmed themselves have to be beaten beyond doubt.
    beats_them = bool(direct and direct.is_gain) if plain.is_gain else is_ahead
    if with_rule.is_gain and beats_them:
        return Recommendation(plain, with_rule, is_rule_confirmed=True)
    return Recommendation(plain, with_rule) if adds_a_gain else None


class FollowUp(NamedTuple):
    """The pairs of solves that should confirm a likely gain."""

    pairs: int
    seconds: float
    held_out: int | None = None
    """The held-out models that it takes, where more pairs on the present ones would not do."""


def follow_up(
    budget: BudgetEstimate, tests: list[InterimTest], likely: InterimTest, seed_noise: float
) -> FollowUp:
    """Estimates the pairs of solves, the time and any more models needed to confirm the gain of the
    test `likely`.

    `seed_noise` is the standard deviation of a solve's log cost across seeds.
    """
    race = budget.race
    finalists = [t for t in latest(tests).values() if t.budget == likely.budget and not t.reference]
    pair_seconds = fmean(budget.seconds_of(baseline) for _, baseline in likely.pairs)
    for test in finalists:
        pair_seconds += fmean(budget.seconds_of(own) for own, _ in test.pairs)
    # By Holm's method, finalists share the error rate until one of them is confirmed.
    share = 1 if any(test.is_gain for test in finalists) else 1 / len(finalists)
    failed = race.failed_elsewhere + failed_tests(tests)
    error = share * LOW_END_SHARE * error_rate(race.confidence, failed)
    pairs = _further_pairs(likely, len(race.held_out), error, seed_noise)
    if pairs:
        caps = sum(own.cap for own, _ in likely.pairs if is_cut_off(own))
        return FollowUp(pairs, SAFETY_FACTOR * pairs * pair_seconds + RETRY_FACTOR * caps)
    # A race on mostly other held-out models has the whole error rate again.
    error = share * LOW_END_SHARE * error_rate(race.confidence, 0)
    samples = likely.paired.samples
    needed = samples_needed(fmean(samples), math.sqrt(variance(samples)), error)
    needed = max(needed, 2 * len(race.held_out) + 1, MIN_MODELS)
    return FollowUp(needed, SAFETY_FACTOR * needed * pair_seconds, held_out=needed)


def _further_pairs(test: InterimTest, held_out: int, error: float, seed_noise: float) -> int | None:
    """The number of further pairs of solves that should confirm a test's gain at the significance
    level `error`, or None if the gain varies too much for that on these models."""
    samples, made = test.paired.samples, len(test.pairs)
    if held_out:
        # More pairs average out the seeds, but not how the gain differs from model to model.
        seeds = made / len(samples)
        within = min(2 * seed_noise**2, seeds * variance(samples))
        between = variance(samples) - within / seeds
    else:
        within, between = variance(samples), 0.0
    for further in range(MIN_MODELS, MAX_SEEDS * held_out or MAX_SAMPLES):
        pairs = made + further
        independent = min(pairs, held_out or pairs)
        standard_error = math.sqrt(between / independent + within / pairs)
        if has_power(fmean(samples), standard_error, independent, error):
            return further
    return None
