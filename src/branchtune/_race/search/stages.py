"""Runs one worker's part in a stage. The first stage, which times the baseline, is here too."""

import math
from functools import partial

from branchtune._common.workers import NoWork, Work
from branchtune._compare.paired import is_cut_off
from branchtune._compare.trials import AUTO_CAP, SEEDS
from branchtune._race.search.budget import AUTO_PROBES, DECIDED_BY
from branchtune._race.search.check import check
from branchtune._race.search.explore import explore
from branchtune._race.search.worker import RaceWorker, SolveRequest

MIN_PROBES = 2
"""One solve says nothing of how models differ."""
MAX_PROBES = 5
"""Each further solve is lost to the search."""
SOLVING_SHARE = 0.95
"""The share of the budget's first third for solving, as caps do not cover reading models."""
DOUBTFUL_BUDGET_RATIO = 1.5
"""A budget of less than this many times the least one may be too small after all."""
CAP_SHARE = 1 / 8
"""The cap of a solve, as a share of the budget. A longer one leaves too little for a verdict."""
CHEAP_SHARE = 0.05
"""The share of the budget up to which more solves are worth the better estimate."""


def run_stage(worker: RaceWorker) -> None:
    """Runs a worker's part in its stage of tuning: `probe`, `explore` or `check`."""
    stages = {"probe": probe, "explore": explore, "check": check}
    stages[worker.stage](worker)


def probe(worker: RaceWorker) -> None:
    """Times the baseline on the first few training models."""
    worker.run(partial(_next_probe, worker))


def _next_probe(worker: RaceWorker) -> Work | NoWork:
    """The next solve with the baseline, unless enough is known of its times."""
    cap = _probe_cap(worker) if _wants_more_probes(worker) else 0
    if not cap:
        return NoWork.STOP
    models = worker.race.training
    taken = [trial.model for trial in worker.budget.probes]
    taken += [solve.model for solve in worker.others]
    # Workers that start together begin at different places.
    start = 0 if taken else worker.number % len(models)
    model = min([*models[start:], *models[:start]], key=taken.count)
    request = SolveRequest((), model, worker.random().randrange(SEEDS), cap)
    return worker.work(request, cap, partial(worker.solve, request))


def _probe_cap(worker: RaceWorker) -> float:
    """The time cap of the baseline's next solve, or 0 if too little of the first third of the
    budget is left."""
    budget, time_limit = worker.race.budget, worker.race.time_limit
    if budget is None:
        return time_limit or AUTO_CAP
    earlier = [trial for trial in worker.history.training if trial.budget < budget]
    wasted = sum(trial.result.cpu_seconds for trial in earlier if is_cut_off(trial))
    left = worker.left(SOLVING_SHARE * DECIDED_BY * budget + wasted)
    cap = min(CAP_SHARE * budget, left, time_limit or math.inf)
    least = min(CAP_SHARE * budget / 2, time_limit or math.inf)
    return cap if cap >= least else 0


def _wants_more_probes(worker: RaceWorker) -> bool:
    """Whether the baseline should be timed once more before the search begins."""
    history, budget = worker.history, worker.budget
    count = len(budget.probes) + len(worker.others)
    if history.finalists or any(trial.stage != "probe" for trial in history.trials):
        return False
    if worker.race.budget is None:
        return count < AUTO_PROBES
    if count < MIN_PROBES:
        return True
    if count >= MAX_PROBES or not budget.probes:
        return False
    is_tight = budget.times_the_least(budget.probe_seconds) < DOUBTFUL_BUDGET_RATIO
    is_in_doubt = budget.by_seconds and (is_tight or any(map(is_cut_off, budget.probes)))
    is_cheap = budget.solves(count + 1, budget.probe_seconds) < CHEAP_SHARE * budget.total
    return is_in_doubt or is_cheap
