"""Which settings go to the check, how many pairs they need, and the time that those take."""

import math
from statistics import fmean

from branchtune._compare.paired import samples_needed
from branchtune._compare.trials import MIN_MODELS
from branchtune._race.search.history import Finalist
from branchtune._race.search.recommendation import SAFETY_FACTOR, FollowUp, follow_up, recommend
from branchtune._race.search.sequential import LOW_END_SHARE, error_rate, interim_tests
from branchtune._race.search.space import Changes
from branchtune._race.search.state import SearchState

LEAST_RULE_GAIN = math.log(1.1)
"""A rule that adds less would hardly be confirmed, and would weaken the parameters' check."""
LEAST_NEW_GAIN = math.log(1.1)
"""A new leader has to be this far ahead of a likely gain, to take its place in the check."""
KEPT_GAIN_SHARE = 0.6
"""The share of its gain in training that the best of many settings is expected to keep."""
GAIN_SPREAD = 0.2
"""How much a gain differs from model to model, as a share of its logarithm."""
AMPLE_FACTOR = 4
"""The check gets this many times its planned pairs, if that is within its usual share."""
USUAL_CHECK_SHARE = 0.35
MAX_CHECK_SHARE = 0.55
"""The check's largest share of the budget, so that the search gets through the portfolio."""


def choose_finalist(state: SearchState, worker: int) -> Finalist:
    """Chooses the settings for the final check on held-out models: the search's best, or an earlier
    run's finalist whose gain is likely but unconfirmed."""
    budget = state.budget
    likely, plan = _likely_gain(state) or (None, None)
    if likely and plan and state.log_gain(state.leader, likely.setting) < LEAST_NEW_GAIN:
        pairs = likely.pairs if plan.held_out else plan.pairs
        return likely._replace(
            worker=worker, budget=budget.total, pairs=pairs, plain_pairs=pairs, rule_pairs=pairs
        )
    best, *others = leaders = _leaders(state)
    finalist = Finalist(
        worker,
        budget.total,
        best,
        _first_test_size(state, best),
        _pair_seconds(state),
        budget.race.failed_elsewhere,
    )
    if not others:
        return finalist
    [plain] = others
    return finalist._replace(
        plain=plain,
        plain_pairs=_first_test_size(state, plain),
        rule_pairs=_first_test_size(state, best, plain),
        rule_pair_seconds=sum(_solve_seconds(state, leader) for leader in leaders),
    )


def seconds_for_the_check(state: SearchState) -> float:
    """The CPU seconds that the search has to leave for the final check on held-out models."""
    total, pair = state.budget.total, _pair_seconds(state)
    if not state.leader:  # enough to check a late find, if it is a large one
        return min(USUAL_CHECK_SHARE * total, AMPLE_FACTOR * pair)
    planned = max(_first_test_size(state, setting) for setting in _leaders(state)) * pair
    ample = min(USUAL_CHECK_SHARE * total, AMPLE_FACTOR * planned)
    usual = min(MAX_CHECK_SHARE * total, max(SAFETY_FACTOR * planned, ample))
    _, plan = _likely_gain(state) or (None, None)
    return max(usual, plan.seconds) if plan and not plan.held_out else usual


def _likely_gain(state: SearchState) -> tuple[Finalist, FollowUp] | None:
    """The finalist of an earlier, smaller budget whose gain is likely but unconfirmed, with the
    solves that should confirm it, or None."""
    history = state.history
    if not history.finalists:
        return None
    tests = interim_tests(state.budget, history)
    likely = recommend(tests, state.budget.race.space, history.all_faults()).unconfirmed
    if likely is None:
        return None
    plan = follow_up(state.budget, tests, likely, state.surrogate.shape.noise)
    return history.finalists[likely.budget], plan


def _leaders(state: SearchState) -> list[Changes]:
    """The one or two settings for the final check, the best first.

    One with a branching rule has to gain `LEAST_RULE_GAIN` over the best without.
    """
    leader, plain = state.leader, state.plain_leader
    if not plain:
        return [leader]
    return [leader, plain] if state.log_gain(leader, plain) >= LEAST_RULE_GAIN else [plain]


def _solve_seconds(state: SearchState, setting: Changes) -> float:
    """The expected time of one solve of a typical model."""
    if not state.budget.by_seconds:
        return fmean(state.budget.probe_seconds)
    return fmean(state.seconds(setting, model) for model in state.of_model)


def _pair_seconds(state: SearchState) -> float:
    """The expected time of a solve by each finalist and one by the baseline."""
    own = sum(_solve_seconds(state, setting) for setting in _leaders(state))
    return own + fmean(state.baseline_seconds)


def _first_test_size(state: SearchState, setting: Changes, reference: Changes = ()) -> int:
    """The number of pairs of solves that should confirm a setting's gain over `reference`.

    They are at least five, as a test on fewer models would miss even a tenfold gain that is uneven.
    """
    race = state.budget.race
    gain = state.log_gain(setting, reference)
    deviation = math.hypot(math.sqrt(2) * state.surrogate.shape.noise, GAIN_SPREAD * gain)
    error = LOW_END_SHARE * error_rate(race.confidence, 0)
    needed = samples_needed(KEPT_GAIN_SHARE * gain, deviation, error, len(race.held_out))
    return max(needed, MIN_MODELS)
