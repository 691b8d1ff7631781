"""Measures what each change of a confirmed setting is worth, with the time that the check left.

A *round* solves one training model with the setting, and then without each of its changes in turn.
"""

import math

from branchtune._race.search.goals import Costs
from branchtune._race.search.history import History, Trial
from branchtune._race.search.inference import MIN_SAMPLES
from branchtune._race.search.outlook import Outlook
from branchtune._race.search.race import Terms
from branchtune._race.search.space import Changes, without
from branchtune._race.search.worker import SEEDS, Order, Worker

MAX_ROUNDS = 6
"""With more, each further solve would narrow the intervals little."""
CAP_FACTOR = 4
"""A solve without a change is stopped at this many times the whole setting's time."""


def solve_a_round(worker: Worker, terms: Terms, setting: Changes) -> bool:
    """The cheapest one. False if none is left, or if the budget buys too few for an interval."""
    outlook, busy = Outlook(terms, worker.history), {claim.seed for claim in worker.others}
    rounds = [_unsolved(outlook, setting, number) for number in range(MAX_ROUNDS)]
    waiting = sorted(
        (sum(outlook.seconds(order.setting, order.model) for order in orders), orders)
        for orders in rounds
        if orders and orders[0].seed not in busy
    )
    due = waiting[: max(MIN_SAMPLES - (MAX_ROUNDS - len(waiting)), 1)]
    if not due or worker.left(terms.budget) < sum(seconds for seconds, _ in due):
        return False
    seconds, orders = due[0]
    if not worker.claim_alone(orders[0], seconds):
        return True
    whole = outlook.seconds(setting, orders[0].model)
    for order in orders:
        cap = min(CAP_FACTOR * whole, worker.left(terms.budget)) if terms.by_seconds else math.inf
        if cap < whole:
            return False
        trial = worker.solve(order._replace(cap=cap), terms.budget, stage="explore")
        whole = trial.result.seconds if order.setting == setting else whole
    return True


def _unsolved(outlook: Outlook, setting: Changes, number: int) -> list[Order]:
    """Of a round, which is known by its seed. A model's later rounds permute it."""
    passes, position = divmod(number, len(outlook.usable))
    model, seed = outlook.usable[position], SEEDS - 1 - number
    solved = {trial.setting for trial in outlook.of_model[model] if trial.seed == seed}
    settings = [setting, *(without(setting, name) for name in setting)]
    return [Order(s, model, seed, 0, permute=passes > 0) for s in settings if s not in solved]


def pairs_without(
    name: str, setting: Changes, history: History, costs: Costs
) -> list[tuple[Trial, Trial]]:
    """The setting's finished solves, each with one of the same model and seed without `name`."""
    whole, shorter = (
        {(t.model, t.seed): t for t in history.training if t.setting == each}
        for each in (setting, without(setting, name))
    )
    finished = {case: trial for case, trial in whole.items() if not costs.is_stopped(trial)}
    return [(trial, shorter[case]) for case, trial in finished.items() if case in shorter]
