"""For the replay: a race that ends in the comparison of `compare` and `learn`, not in its check."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from branchtune._compare.blocks import Block, Schedule, fair_blocks, seed_of
from branchtune._compare.goals import SECONDS, Goal, GoalCosts
from branchtune._compare.paired import penalised_costs
from branchtune._compare.standings import lead, paired_by_model
from branchtune._compare.trials import Trial, Trials
from branchtune._race.search.budget import BudgetEstimate
from branchtune._race.search.finalists import choose_finalist
from branchtune._race.search.history import History
from branchtune._race.search.race import Race
from branchtune._race.search.sequential import LOW_END_SHARE, error_rate
from branchtune._race.search.space import Changes
from branchtune._race.search.state import SearchState
from branchtune._race.search.worker import SolveRequest
from branchtune._rules.outcome import Outcome

Solve = Callable[[SolveRequest], Outcome]


def end_in_a_comparison(
    race: Race, history: History, solve: Solve
) -> tuple[Changes, Changes, Changes, str]:
    """The recommended setting, the one of parameters alone, the search's best, and the verdict."""
    budget = BudgetEstimate(race, history)
    finalist = choose_finalist(SearchState(budget, history), 0)
    settings = list(dict.fromkeys([(), finalist.plain, finalist.setting]))
    if len(settings) == 1:
        return (), (), (), "no_gain"
    blocks = compared_blocks(race, settings, budget.total - history.spent, solve)
    # The low end has the error rate of the check's first test.
    error = 2 * LOW_END_SHARE * error_rate(race.confidence, 0) / (len(settings) - 1)
    verdict = partial(verdict_of, blocks, error)
    plain = 1 if not race.space.rule_in(settings[1]) and verdict(1, 0) != "no_gain" else 0
    last = len(settings) - 1
    best = last if "no_gain" not in (verdict(last, 0), verdict(last, plain)) else plain
    return settings[best], settings[plain], finalist.setting, verdict(best, 0)


def compared_blocks(
    race: Race, settings: list[Changes], seconds: float, solve: Solve
) -> list[Block]:
    """The blocks that a comparison of these settings solves with this budget."""
    experiment = SimpleNamespace(goal="time", seed=race.seed)
    plan = SimpleNamespace(experiment=experiment, time_limit=None, workers=1)
    comparison: Any = SimpleNamespace(
        plan=plan, contenders=settings, models=list(race.held_out), budget=seconds
    )
    trials = Trials()
    while block := next(iter(Schedule(comparison, trials, reserved=0)), None):
        seed = seed_of(comparison, block.round)
        for position, setting in enumerate(settings):
            result = solve(SolveRequest(setting, block.model, seed, block.cap))
            trial = Trial(block.model, seed, (str(position),), block.cap, result)
            trials.add_trial(trial._replace(started=len(trials.trials)))
    return fair_blocks(comparison, trials.trials)


def verdict_of(blocks: list[Block], error: float, position: int, rival: int) -> str:
    """The verdict that `learn` would give on one contender against another."""
    costs = GoalCosts(Goal(), SECONDS, Trials())
    pairs = [(block[position], block[rival]) for block in blocks]
    if (lead(costs, pairs, error)["speedup_low"] or 0) > 1:
        return "gain"
    is_likely = paired_by_model(costs, pairs, partial(penalised_costs, costs)).is_likely_gain
    return "likely" if is_likely else "no_gain"
