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
    """False if none is left, or if the budget cannot buy enough of them for an interval."""
    outlook, busy = Outlook(terms, worker.history), {claim.seed for claim in worker.others}
    settings = [setting, *(without(setting, name) for name in setting)]
    for number in range(MAX_ROUNDS):
        model, seed = outlook.usable[number % len(outlook.usable)], SEEDS - 1 - number
        solved = {trial.setting: trial for trial in outlook.of_model[model] if trial.seed == seed}
        if seed in busy or not (missing := [each for each in settings if each not in solved]):
            continue
        seconds = sum(outlook.seconds(each, model) for each in missing)
        if worker.left(terms.budget) < max(MIN_SAMPLES - number, 1) * seconds:
            return False
        worker.claim(Order(setting, model, seed, seconds), seconds)
        for each in missing:
            whole = solved[setting].result.seconds if setting in solved else seconds
            cap = CAP_FACTOR * whole if terms.by_seconds else terms.race.time_limit or math.inf
            if terms.by_seconds and (cap := min(cap, worker.left(terms.budget))) < whole:
                return False
            order = Order(each, model, seed, cap, permute=number >= len(outlook.usable))
            solved[each] = worker.solve(order, terms.budget, stage="explore")
        return True
    return False


def pairs_without(
    name: str, setting: Changes, history: History, costs: Costs
) -> list[tuple[Trial, Trial]]:
    """The setting's finished solves, each with one of the same model and seed without `name`."""
    shorter = without(setting, name)
    others = {(t.model, t.seed): t for t in history.training if t.setting == shorter}
    finished = (t for t in history.training if t.setting == setting and not costs.is_stopped(t))
    return [(t, others[t.model, t.seed]) for t in finished if (t.model, t.seed) in others]
