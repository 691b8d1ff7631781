"""The check's looks at its pairs of solves.

It looks after as many pairs as the gain in training calls for, and again each time that their
number has doubled. A setting's latest look has all of its pairs, and is the one that counts.

Two finalists share the error rate by Holm's method: each has half of it, and all of it once the
other is confirmed. Only when both are confirmed does the check ask whether the rule adds a gain.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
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
from branchtune._race.search.history import Duel, Finalist, History
from branchtune._race.search.race import BudgetEstimate
from branchtune._race.search.space import Changes, Space


class Look(NamedTuple):
    setting: Changes
    pairs: list[Pair]
    speedup: float | None = None
    interval: Interval | None = None
    reference: Changes = ()
    budget: float = 0
    strictness: int = 0
    """The number of failed looks that its error rate allows for."""
    failed: int = 0
    """The number of failed looks so far, itself included."""

    @property
    def is_gain(self) -> bool:
        return self.interval is not None and self.interval.is_gain

    @property
    def is_decided(self) -> bool:
        return self.interval is not None and self.interval.is_decided


def look_sizes(duel: Duel) -> Iterator[int]:
    return (max(duel.pairs, 1) * 2**look for look in itertools.count())


def pairs_of(duel: Duel, budget: float, history: History) -> list[Pair]:
    """A duel's pairs of solves under one budget, in the order in which they were planned."""
    since = max((earlier for earlier in history.finalists if earlier < budget), default=0)
    cases: defaultdict[tuple[int, ModelName], dict[Changes, Trial]] = defaultdict(dict)
    for trial in history.trials:
        if trial.stage == "check" and since < trial.budget <= budget:
            cases[trial.seed, trial.model][trial.setting] = trial
    sides = {duel.setting, duel.reference}
    both = (cases[case] for case in sorted(cases) if cases[case].keys() >= sides)
    return [(trials[duel.setting], trials[duel.reference]) for trials in both if duel.setting]


def looks(terms: BudgetEstimate, history: History, running: bool = False) -> list[Look]:
    """The looks so far. A check that its budget cut short looks at what it has."""
    taken: list[Look] = []
    for budget, finalist in sorted(history.finalists.items()):
        is_running = running and budget == terms.budget
        taken = taken + _Check(terms, history, finalist, taken, is_running).looks()
    return taken


def latest(taken: Iterable[Look]) -> dict[tuple[Changes, Changes], Look]:
    """The look that counts, for each setting and reference."""
    return {(look.setting, look.reference): look for look in taken}


def failed_looks(taken: Iterable[Look]) -> int:
    """The number of looks that used up their share of the error rate, by confirming nothing."""
    return max((look.failed for look in taken), default=0)


class _Check(NamedTuple):
    """The check under one budget."""

    terms: BudgetEstimate
    history: History
    finalist: Finalist
    earlier: list[Look]
    is_running: bool

    def looks(self) -> list[Look]:
        first, *others = self.finalist.duels
        if not others:
            return self._looks_at(first)
        second, third = others
        taken = [*self._looks_at(first, share=0.5), *self._looks_at(second, share=0.5)]
        if any(look.is_gain for look in taken):
            taken = [*self._looks_at(first), *self._looks_at(second)]
        if sum(look.is_gain for look in taken) == 2:
            taken += self._looks_at(third)
        return taken

    def _looks_at(self, duel: Duel, share: float = 1) -> list[Look]:
        budget, failed = self.finalist.budget, failed_looks(self.earlier)
        pairs = pairs_of(duel, budget, self.history)
        before = latest(self.earlier).get((duel.setting, duel.reference), Look(duel.setting, []))
        # What is confirmed does not have to pass a stricter test because another duel has failed.
        strictness = before.strictness if before.is_gain else failed
        taken = []
        for size in look_sizes(duel) if pairs else ():
            if size > len(pairs) and self.is_running:
                break
            look = self._look(duel, before.pairs + pairs[:size], strictness, share)
            failed += look.interval is not None and not look.is_gain
            taken.append(look._replace(failed=failed))
            if size >= len(pairs) or look.is_decided:
                break
            strictness = failed
        return taken

    def _look(self, duel: Duel, pairs: list[Pair], strictness: int, share: float) -> Look:
        found, confidence = paired(self.terms, pairs), self.terms.race.confidence
        error = share * error_rate(confidence, self.finalist.failed_elsewhere + strictness)
        ends = found.interval(error)
        if ends and self.finalist.inherited:
            ends = interval(found.samples, 1 - confidence, low_share=0.5)
        budget = self.finalist.budget
        return Look(duel.setting, pairs, found.speedup, ends, duel.reference, budget, strictness)


class Confirmed(NamedTuple):
    """What a race recommends: parameters alone, a setting with a rule, both or neither."""

    plain: Look | None = None
    with_rule: Look | None = None

    @property
    def best(self) -> Look | None:
        return self.with_rule or self.plain


def confirmed(taken: Iterable[Look], space: Space, barred: Collection[Changes] = ()) -> Confirmed:
    """The largest confirmed gain. A rule also has to beat the parameters, if any are confirmed."""
    gains = {
        duel: look
        for duel, look in latest(taken).items()
        if look.is_gain and look.setting not in barred
    }
    over_baseline = [look for look in gains.values() if not look.reference]
    plain = [look for look in over_baseline if not space.rule_in(look.setting)]
    with_rule = [look for look in over_baseline if space.rule_in(look.setting)]
    options = [Confirmed(look) for look in plain]
    for look in with_rule:
        options += [Confirmed(p, look) for p in plain if (look.setting, p.setting) in gains]
        options += [] if plain else [Confirmed(None, look)]
    # A rule that has won its duel counts as at least as fast as the parameters.
    return max(options, key=_largest_gain, default=Confirmed())


def _largest_gain(answers: Confirmed) -> tuple[float, bool]:
    return max(look.speedup or 0 for look in answers if look), answers.with_rule is not None


def costs_of(costs: GoalCosts, pair: Pair) -> tuple[float, float] | None:
    """The finalist's and its reference's. A stopped solve never counts in the finalist's favour.
    None where the race cut both off."""
    tuned, baseline = pair
    own = costs.penalised(tuned)
    if not costs.is_stopped(baseline):
        return own, costs.known(baseline)
    return None if is_cut_off(tuned) else (own, max(costs.known(baseline), own))


def paired(terms: BudgetEstimate, pairs: list[Pair]) -> Paired:
    return Paired(pairs, partial(costs_of, terms.costs), per_model=bool(terms.race.held_out))
