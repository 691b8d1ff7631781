"""Runs one worker's part in a stage. The first stage, which times the baseline, is here too."""

from branchtune._compare.trials import AUTO_CAP, SEEDS
from branchtune._race.search.check import check
from branchtune._race.search.explore import explore
from branchtune._race.search.race import AUTO_PROBES, DECIDED_BY, BudgetEstimate, Order, Worker
from branchtune._rules.outcome import CAPPED


def run_stage(worker: Worker) -> None:
    worker.listen()
    worker.release()  # what it was solving when an earlier run was killed
    {"probe": probe, "explore": explore, "check": check}[worker.stage](worker)
    worker.release()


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


def probe(worker: Worker) -> None:
    race, history = worker.race, worker.history
    while _wants_more(terms := worker.listen(), worker):
        taken = [t.model for t in terms.probes] + [claim.model for claim in worker.others]
        # Workers that start together begin at different places.
        start = 0 if taken else worker.number % len(race.training)
        model = min([*race.training[start:], *race.training[:start]], key=taken.count)
        cap = race.time_limit or AUTO_CAP
        if race.budget:
            earlier = [t.result for t in history.training if t.budget < race.budget]
            wasted = sum(result.cpu_seconds for result in earlier if result.status == CAPPED)
            left = worker.left(SOLVING_SHARE * DECIDED_BY * race.budget + wasted)
            cap = min(CAP_SHARE * race.budget, left, race.time_limit or left)
            if cap < min(CAP_SHARE * race.budget / 2, race.time_limit or left + 1):
                return
        order = Order((), model, worker.random().randrange(SEEDS), cap)
        worker.claim(order, cap)
        worker.solve(order, race.budget or 0)


def _wants_more(terms: BudgetEstimate, worker: Worker) -> bool:
    history, count = worker.history, len(terms.probes) + len(worker.others)
    if history.finalists or any(trial.stage != "probe" for trial in history.trials):
        return False
    if worker.race.budget is None:
        return count < AUTO_PROBES
    if count < MIN_PROBES:
        return True
    if count >= MAX_PROBES or not terms.probes:
        return False
    capped = any(trial.result.status == CAPPED for trial in terms.probes)
    in_doubt = terms.by_seconds and (
        capped or terms.budget_ratio(terms.seconds) < DOUBTFUL_BUDGET_RATIO
    )
    return in_doubt or terms.solves(count + 1, terms.seconds) < CHEAP_SHARE * terms.budget
