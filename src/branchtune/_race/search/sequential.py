"""The sequential test of a race's finalists, on the check's pairs of solves.

The first interim test comes after as many pairs as the gain in training calls for, and another each
time that their number has doubled. Each test that confirms nothing spends a share of the error
rate, and the shares add up to 1. A setting's latest test has all of its pairs, and is what counts.

Two finalists share the error rate by Holm's method: each has half of it, and all of it once the
other is confirmed. Only when both are confirmed can the check confirm that the rule adds a gain.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

from branchtune._compare.paired import (
    CLEAR_GAIN,
    Interval,
    Pair,
    PairCosts,
    Paired,
    is_cut_off,
    penalised_costs,
)
from branchtune._compare.trials import ModelName, Trial
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.history import Finalist, History, Hypothesis
from branchtune._race.search.space import Changes

FIRST_TEST_SHARE = 0.8
"""The first test's share of the error rate. Each later test gets half of what is left."""
LOW_END_SHARE = 0.8
"""The share of a test's error rate for the interval's low end, on which the verdict rests."""
UNFINISHED_LOSS = 4.0
"""The least factor by which a finalist is taken to lose a pair that it did not finish."""

Sides = tuple[Changes, Changes]
"""A setting, and the reference that it has to beat."""


def error_rate(confidence: float, failed_tests: int) -> float:
    """The significance level of the next test, after `failed_tests` tests on the same models that
    confirmed nothing."""
    share = (1 - FIRST_TEST_SHARE) / 2.0**failed_tests if failed_tests else FIRST_TEST_SHARE
    return share * (1 - confidence)


class InterimTest(NamedTuple):
    """What some pairs of solves say of a setting against its reference."""

    setting: Changes
    reference: Changes
    pairs: list[Pair]
    paired: Paired
    interval: Interval | None = None
    budget: float = 0
    strictness: int = 0
    """The number of failed tests that its error rate allows for."""
    failed: int = 0
    """The number of failed tests so far, itself included."""
    can_confirm: bool = True
    """False for an estimate that has no share of the error rate."""

    @property
    def is_gain(self) -> bool:
        """Whether the test confirms a speed-up of at least `CLEAR_GAIN`, with an interval above
        1."""
        if self.interval is None or not self.can_confirm:
            return False
        return self.interval.low > 1 and self.interval.speedup >= CLEAR_GAIN

    @property
    def is_decided(self) -> bool:
        """Whether the test confirms a gain or rules one out."""
        return self.is_gain or (self.interval is not None and self.interval.high < CLEAR_GAIN)

    @property
    def is_favourable(self) -> bool:
        """Whether a gain is confirmed or likely."""
        return self.is_gain or self.paired.is_likely_gain


def paired(budget: BudgetEstimate, pairs: list[Pair]) -> Paired:
    """The paired statistics of some pairs of solves, with a sample for each held-out model, or for
    each pair if none is held out."""
    costs_of = partial(penalised_costs, budget.costs)
    return Paired(pairs, costs_of, per_model=bool(budget.race.held_out))


def planned_sizes(hypothesis: Hypothesis) -> Iterator[int]:
    """Yields the numbers of pairs at which a hypothesis is tested, without end."""
    return (max(hypothesis.pairs, 1) * 2**doublings for doublings in itertools.count())


def pairs_of(sides: Sides, budget: float, history: History) -> tuple[list[Pair], list[Pair]]:
    """The final check's pairs of solves of the two settings `sides`, as two lists: those begun
    under earlier, smaller budgets, and those begun under `budget`.

    A pair that was solved again has its latest solves.
    """
    since = max((earlier for earlier in history.finalists if earlier < budget), default=0)
    solves = defaultdict[tuple[int, ModelName], dict[Changes, Trial]](dict)
    begun_earlier = set()
    checks = [t for t in history.trials if t.stage == "check" and t.budget <= budget]
    for trial in sorted(checks, key=lambda trial: trial.budget):
        solves[trial.seed, trial.model][trial.setting] = trial
        if trial.budget <= since:
            begun_earlier.add(trial.seed)
    setting, reference = sides
    whole = [solves[case] for case in sorted(solves) if solves[case].keys() >= {*sides}]
    pairs = [(solved[setting], solved[reference]) for solved in whole if setting]
    earlier = [pair for pair in pairs if pair[0].seed in begun_earlier]
    return earlier, [pair for pair in pairs if pair[0].seed not in begun_earlier]


def interim_tests(
    budget: BudgetEstimate, history: History, is_running: bool = False
) -> list[InterimTest]:
    """All tests of the finalists so far, in order, from the final check's pairs of solves.

    Unless the check `is_running`, the last test uses whatever pairs the budget has allowed.
    """
    tests: list[InterimTest] = []
    for seconds, finalist in sorted(history.finalists.items()):
        has_ended = not (is_running and seconds == budget.total)
        tests = tests + _TestsOfOneBudget(budget, history, finalist, tests, has_ended).all()
    return tests


def latest(tests: Iterable[InterimTest]) -> dict[Sides, InterimTest]:
    """The most recent test of each setting against each reference."""
    return {(test.setting, test.reference): test for test in tests}


def failed_tests(tests: Iterable[InterimTest]) -> int:
    """The number of tests that spent their share of the error rate, by confirming nothing."""
    return max((test.failed for test in tests), default=0)


class _TestsOfOneBudget(NamedTuple):
    """The interim tests of the finalists that one budget's search ended with."""

    budget: BudgetEstimate
    history: History
    finalist: Finalist
    earlier: list[InterimTest]
    has_ended: bool

    def all(self) -> list[InterimTest]:
        """The tests of each hypothesis, under Holm's method."""
        first, *others = self.finalist.hypotheses
        if not others:
            return self._tests_of(first)
        second, third = others
        tests = [*self._tests_of(first, share=0.5), *self._tests_of(second, share=0.5)]
        if any(test.is_gain for test in tests):
            tests = [*self._tests_of(first), *self._tests_of(second)]
        if sum(test.is_gain for test in tests) == 2:
            return [*tests, *self._tests_of(third)]
        if not self.has_ended:
            return tests
        earlier_pairs, pairs = pairs_of(third.sides, self.finalist.budget, self.history)
        estimate = self._test(third, earlier_pairs + pairs, strictness=0, share=1)
        return [*tests, estimate._replace(can_confirm=False)]

    def _tests_of(self, hypothesis: Hypothesis, share: float = 1) -> list[InterimTest]:
        """The successive tests of one hypothesis, up to the one that decides it, using `share` of
        the error rate."""
        earlier_pairs, pairs = pairs_of(hypothesis.sides, self.finalist.budget, self.history)
        is_retried = any(own.budget == self.finalist.budget for own, _ in earlier_pairs)
        if not (pairs or is_retried):
            return []
        failed = failed_tests(self.earlier)
        before = latest(self.earlier).get(hypothesis.sides)
        # What is confirmed need not pass a stricter test because another hypothesis has failed.
        strictness = before.strictness if before and before.is_gain else failed
        tests = []
        for size in planned_sizes(hypothesis):
            if size > len(pairs) and not self.has_ended:
                break
            test = self._test(hypothesis, earlier_pairs + pairs[:size], strictness, share)
            if test.interval and not test.is_gain:
                failed += 1
            tests.append(test._replace(failed=failed))
            if size >= len(pairs) or test.is_decided:
                break
            strictness = failed
        return tests

    def _test(
        self, hypothesis: Hypothesis, pairs: list[Pair], strictness: int, share: float
    ) -> InterimTest:
        """Tests a hypothesis on some pairs of solves, at `share` of the error rate that is left
        after `strictness` failed tests."""
        failed = self.finalist.failed_elsewhere + strictness
        error = share * error_rate(self.budget.race.confidence, failed)
        found = paired(self.budget, pairs)
        ends = _interval_at_worst(self.budget, pairs, found, error)
        return InterimTest(*hypothesis.sides, pairs, found, ends, self.finalist.budget, strictness)


def _interval_at_worst(
    budget: BudgetEstimate, pairs: list[Pair], found: Paired, error: float
) -> Interval | None:
    """The speed-up's confidence interval, with its lower end computed pessimistically for the
    finalist's solves that were cut off.

    Each of those counts as a loss as large as any effect that was measured, since its true cost has
    no bound.
    """
    ends = found.interval(error, LOW_END_SHARE)
    if ends is None:
        return None
    loss = max(UNFINISHED_LOSS, math.exp(max(map(abs, found.samples))))

    def worst_costs(pair: Pair) -> PairCosts | None:
        costs = penalised_costs(budget.costs, pair)
        if not is_cut_off(pair[0]):
            return costs
        own, reference = costs or (1, 1)
        return max(own, loss * reference), reference

    at_worst = Paired(pairs, worst_costs, bool(budget.race.held_out)).interval(error, LOW_END_SHARE)
    return ends._replace(low=min(ends.low, (at_worst or ends).low))
