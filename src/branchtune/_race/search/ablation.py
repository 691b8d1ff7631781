"""Measures what each change of a confirmed setting is worth.

A *round* solves one training model with the setting, and then without each of its changes in turn.
"""

import math

from branchtune._compare.goals import GoalCosts
from branchtune._compare.paired import MIN_SAMPLES
from branchtune._compare.trials import SEEDS, Trial
from branchtune._race.search.history import History
from branchtune._race.search.race import BudgetEstimate, Order, Worker
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import SearchState

MAX_ROUNDS = 6
"""The most rounds of the ablation, as further ones would narrow the intervals little."""
CAP_FACTOR = 4
"""A solve without a change is stopped at this many times the whole setting's time."""


def solve_a_round(worker: Worker, terms: BudgetEstimate, setting: Changes) -> bool:
    """Solves the cheapest round, unless none is left or the budget buys too few of them."""
    state, busy = SearchState(terms, worker.history), {claim.seed for claim in worker.others}
    rounds = [_unsolved(state, setting, number) for number in range(MAX_ROUNDS)]
    waiting = sorted(
        (sum(state.seconds(order.setting, order.model) for order in orders), orders)
        for orders in rounds
        if orders and orders[0].seed not in busy
    )
    due = waiting[: max(MIN_SAMPLES - (MAX_ROUNDS - len(waiting)), 1)]
    if not due or worker.left(terms.budget) < sum(seconds for seconds, _ in due):
        return False
    seconds, orders = due[0]
    if not worker.claim_alone(orders[0], seconds):
        return True
    whole = state.seconds(setting, orders[0].model)
    for order in orders:
        cap = min(CAP_FACTOR * whole, worker.left(terms.budget)) if terms.by_seconds else math.inf
        if cap < whole:
            return False
        trial = worker.solve(order._replace(cap=cap), terms.budget, stage="explore")
        whole = trial.result.seconds if order.setting == setting else whole
    return True


def _unsolved(state: SearchState, setting: Changes, number: int) -> list[Order]:
    """The solves that a round still lacks. A model's later rounds permute it."""
    passes, position = divmod(number, len(state.usable))
    model, seed = state.usable[position], SEEDS - 1 - number
    solved = {trial.setting for trial in state.of_model[model] if trial.seed == seed}
    settings = [setting, *(without(setting, name) for name in setting)]
    return [Order(s, model, seed, 0, permute=passes > 0) for s in settings if s not in solved]


def pairs_without(
    name: str, setting: Changes, history: History, costs: GoalCosts
) -> list[tuple[Trial, Trial]]:
    """The setting's finished solves, each with one of the same model and seed without `name`."""
    whole, shorter = (
        {(t.model, t.seed): t for t in history.training if t.setting == each}
        for each in (setting, without(setting, name))
    )
    finished = {case: trial for case, trial in whole.items() if not costs.is_stopped(trial)}
    return [(trial, shorter[case]) for case, trial in finished.items() if case in shorter]
