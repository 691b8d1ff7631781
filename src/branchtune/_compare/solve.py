"""One worker's part in a comparison.

A *turn* is one model and seed, solved with every setting on one machine. Round 0 has a turn for
each model as it is, and later rounds permute them.
"""

import math
import socket
import time
from pathlib import Path

from branchtune._compare.plan import AUTO_TURNS, ComparisonPlan
from branchtune._race.search.goals import Goal
from branchtune._race.search.history import CAPPED, History, Trial
from branchtune._race.search.race import AUTO_CAP, SEEDS, Order
from branchtune._race.solve import Solver

MAX_TURNS = 60
"""The number of turns at which a budget ends early, as more would narrow the interval little."""
CAP_FACTOR = 3
"""A solve gets at most this many times its share of a round, so that all models get theirs."""


def solve_turns(plan: ComparisonPlan, worker: int, events: Path) -> None:
    plan.watch_the_code()
    experiment, models, journal, budget = plan.experiment, plan.models, plan.journal(), plan.budget
    rounds = math.ceil((AUTO_TURNS if budget == math.inf else MAX_TURNS) / len(models))
    solvers = [Solver(plan.formulations.get(c.folder or "", plan.timed)) for c in plan.contenders]
    history, contenders = History(journal.news()), list(enumerate(plan.contenders))
    workers = min(plan.workers, rounds * len(models))
    own = range(worker, rounds * len(models), plan.workers)
    # Turns of round 0 that were cut off are worth more than any later round.
    for turn in [*(turn for turn in own if turn < len(models)), *own]:
        for event in journal.news():
            history.add(event)
        number, position = divmod(turn, len(models))
        model, seed = models[position], (experiment.seed * 1000 + number) % SEEDS
        earlier = [trial for trial in history.trials if trial.model == model]
        if position >= plan.models_to_reach and not earlier:
            slowest = max((trial.result.seconds for trial in history.trials), default=0)
            if budget - history.spent < workers * len(contenders) * slowest:
                continue
        if not (cap := _cap(plan, budget - history.spent, workers, earlier, seed)):
            continue
        first = turn % len(contenders)  # no setting always meets a cold machine
        for index, contender in contenders[first:] + contenders[:first]:
            order = Order((str(index),), model, seed, cap, permute=number > 0)
            started = time.time()
            result = solvers[index].solve(order, contender.parameters, contender.setup)
            plan.require_unchanged()
            where = ("check", worker, 0.0, socket.gethostname(), started)
            journal.record(trial := Trial(*where, model, seed, order.setting, cap, result))
            history.add(trial)
    journal.log.copy_to(events)


def _cap(plan: ComparisonPlan, left: float, workers: int, earlier: list[Trial], seed: int) -> float:
    """The seconds for each solve of a turn, or 0 if the turn is done or does not fit."""
    settings, limit = len(plan.contenders), plan.time_limit or math.inf
    share = left / settings / max(workers, min(len(plan.models), plan.models_to_reach) / CAP_FACTOR)
    cap = min(limit, share) if share < math.inf else plan.time_limit or AUTO_CAP
    done = {trial.setting: trial for trial in earlier if trial.seed == seed}
    if len(done) == settings:
        is_open = any(trial.result.status == CAPPED for trial in done.values())
        longer = min(limit, left / settings / workers) if share < math.inf else cap
        return longer if is_open and longer > 2 * max(t.cap for t in done.values()) else 0
    if Goal.parse(plan.experiment.goal).takes_the_time_limit:
        return limit if left >= workers * settings * limit else 0
    needed = min(2 * max((trial.result.seconds for trial in earlier), default=0), limit)
    return cap if cap >= needed and cap > 0 else 0
