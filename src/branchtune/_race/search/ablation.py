"""Measures what each change of a confirmed setting is worth.

A *round* solves one training model with the setting, and then without each of its changes in turn.
"""

import math
from functools import partial

from branchtune._common.workers import Work
from branchtune._compare.goals import GoalCosts
from branchtune._compare.paired import MIN_SAMPLES
from branchtune._compare.trials import SEEDS, Trial
from branchtune._race.search.history import History
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import SearchState
from branchtune._race.search.worker import RaceWorker, SolveRequest

MAX_ROUNDS = 6
"""The most rounds of the ablation, as further ones would narrow the intervals little."""
CAP_FACTOR = 4
"""A solve without a change is stopped at this many times the whole setting's time."""


def next_round(worker: RaceWorker, setting: Changes) -> Work | None:
    """The cheapest remaining round of the ablation, which solves one model with `setting` and then
    without each of its changes, or None if none is left or affordable."""
    state = SearchState(worker.budget, worker.history)
    busy = {solve.seed for solve in worker.others}
    rounds = [_unsolved(state, setting, number) for number in range(MAX_ROUNDS)]
    waiting = sorted(
        (sum(state.seconds(request.setting, request.model) for request in requests), requests)
        for requests in rounds
        if requests and requests[0].seed not in busy
    )
    begun = MAX_ROUNDS - len(waiting)
    due = waiting[: max(MIN_SAMPLES - begun, 1)]
    if not due or worker.left(worker.budget.total) < sum(seconds for seconds, _ in due):
        return None
    seconds, requests = due[0]
    expected = state.seconds(setting, requests[0].model)
    return worker.work(requests[0], seconds, partial(_solve, worker, setting, requests, expected))


def _solve(
    worker: RaceWorker, setting: Changes, requests: list[SolveRequest], whole: float
) -> None:
    """Solves a round of the ablation as far as the budget allows.

    `whole` is the expected time of a solve with all changes of `setting`.
    """
    for position, request in enumerate(requests):
        cap = math.inf
        if worker.budget.by_seconds:
            cap = min(CAP_FACTOR * whole, worker.left(worker.budget.total))
        # The first solve is always made, or this round would be chosen again and again.
        if position and cap < whole:
            return
        trial = worker.solve(request._replace(cap=max(cap, whole)), stage="explore")
        if request.setting == setting:
            whole = trial.result.seconds


def _unsolved(state: SearchState, setting: Changes, number: int) -> list[SolveRequest]:
    """The solves that round `number` of the ablation still lacks.

    A model's later rounds permute it.
    """
    passes, position = divmod(number, len(state.usable))
    model, seed = state.usable[position], SEEDS - 1 - number
    solved = {trial.setting for trial in state.of_model[model] if trial.seed == seed}
    settings = [setting, *(without(setting, name) for name in setting)]
    return [
        SolveRequest(s, model, seed, 0, permute=passes > 0) for s in settings if s not in solved
    ]


def pairs_without(
    name: str, setting: Changes, history: History, costs: GoalCosts
) -> list[tuple[Trial, Trial]]:
    """Pairs each finished training solve of `setting` with the solve of the same model and seed
    without the change `name`."""
    whole, shorter = (
        {(t.model, t.seed): t for t in history.training if t.setting == each}
        for each in (setting, without(setting, name))
    )
    finished = {case: trial for case, trial in whole.items() if not costs.is_stopped(trial)}
    return [(trial, shorter[case]) for case, trial in finished.items() if case in shorter]
