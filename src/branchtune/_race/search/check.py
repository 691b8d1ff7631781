"""The last stage: pairs of solves that check the finalist, and then measure each of its changes.

A *round* solves one training model with the setting, and then without each of its changes in turn.
"""

import math
import random

from branchtune._compare.goals import GoalCosts
from branchtune._compare.paired import MIN_SAMPLES, is_cut_off
from branchtune._compare.trials import SEEDS, Trial
from branchtune._race.search.history import FailedLooks, Finalist, History
from branchtune._race.search.looks import failed_looks, look_sizes, looks, pairs_of
from branchtune._race.search.race import BudgetEstimate, Order, Worker
from branchtune._race.search.space import Changes, without
from branchtune._race.search.state import (
    SearchState,
    first_look_size,
    is_too_small,
    pair_seconds,
    simplified,
)

PAIR_CAP_FACTOR = 3
"""A pair gets this many times its expected time, so that one hard model cannot use up the check."""
BASELINE_CAP_FACTOR = 3
"""The baseline gets at least this many times the finalist's time, or the gain would not show."""
MAX_BUDGET_OVERRUN = 0.04
"""The share by which the budget may be passed for that."""
MIN_TIME_SHARE = 0.2
"""The share of its usual time with which a pair is still started while there is no verdict."""
MIN_TIME_SHARE_AT_THE_LIMIT = 0.9
"""The share that is needed where solves run to the time limit, and so cannot be cut short."""
RETRY_CAP_FACTOR = 2
"""A pair that was cut off is solved again only with this many times its cap."""


def check(worker: Worker) -> None:
    terms, history = worker.listen(), worker.history
    if not terms.probes or worker.number >= terms.workers:
        return
    if all(budget < terms.budget for budget in history.finalists):
        if is_too_small(state := SearchState(terms, history)):
            return
        setting = simplified(state, history.faults)
        plan = (setting, first_look_size(state), pair_seconds(state))
        elsewhere = terms.race.failed_elsewhere
        worker.record(
            Finalist(worker.number, terms.budget, *plan, failed_elsewhere=elsewhere, ablates=True)
        )
    finalist = history.finalists.get(terms.budget)
    while finalist and finalist.setting and not finalist.inherited:
        terms = worker.listen()
        if worker.has_had_its_share(terms):
            break
        has_solved = _solve_a_pair(worker, terms, finalist) or _ablate(worker, terms, finalist)
        if not (has_solved or worker.wait_for_others()):
            break
    worker.release()
    terms = worker.listen()  # the last worker to end sees the last look
    if not worker.others and (failed := failed_looks(looks(terms, history))):
        worker.record(FailedLooks(worker.number, failed))


def _ablate(worker: Worker, terms: BudgetEstimate, finalist: Finalist) -> bool:
    """Solves a round of the ablation, once the check has confirmed a gain of several changes."""
    if not finalist.ablates or len(finalist.setting) == 1:
        return False
    taken = looks(terms, worker.history, running=True)
    if not (taken and taken[-1].is_gain and taken[-1].pairs[-1][0].budget == terms.budget):
        return False
    return solve_a_round(worker, terms, finalist.setting)


def _solve_a_pair(worker: Worker, terms: BudgetEstimate, finalist: Finalist) -> bool:
    """Solves the next pair, and returns False if there is none left for this worker."""
    pairs = pairs_of(finalist, worker.history)
    cut_off = [tuned for tuned, _ in pairs if is_cut_off(tuned)]
    too_hard = [pair[0] for pair in pairs if all(map(is_cut_off, pair))]
    size = next(size for size in look_sizes(finalist) if size > len(pairs))
    if size > finalist.pairs:
        # Before a look, the pairs that would count against the finalist get what time is left.
        if 2 * len(pairs) == size and _retry(worker, terms, finalist, cut_off):
            return True
        retrying = {claim.seed for claim in worker.others} & {tuned.seed for tuned in cut_off}
        if retrying or looks(terms, worker.history, running=True)[-1].is_decided:
            return False
    taken = {claim.seed for claim in worker.others} | {tuned.seed for tuned, _ in pairs}
    free = [number for number in range(size) if _first_seed(terms) + number not in taken]
    seconds = _pair_cap(worker, terms, finalist, too_hard, len(pairs), len(free)) if free else 0
    if not seconds:
        return False
    # Workers that start together take different pairs.
    number = next((n for n in free[: terms.workers] if n % terms.workers == worker.number), free[0])
    order = _order_of_pair(worker, terms, finalist, number, seconds / 2)
    if terms.race.held_out and any(t.model == order.model and t.cap >= order.cap for t in too_hard):
        return False
    _solve(worker, terms, order)
    return True


def _retry(worker: Worker, terms: BudgetEstimate, finalist: Finalist, cut_off: list[Trial]) -> bool:
    """Solves one of those pairs again, if the time that is left gives it a far longer cap."""
    busy = {claim.seed for claim in worker.others}
    for tuned in cut_off:
        cap = worker.left(terms.budget) / len(cut_off) / 2
        if tuned.seed not in busy and cap > RETRY_CAP_FACTOR * tuned.cap:
            number = tuned.seed - _first_seed(terms)
            _solve(worker, terms, _order_of_pair(worker, terms, finalist, number, cap))
            return True
    return False


def _first_seed(terms: BudgetEstimate) -> int:
    """The seed of pair 0. A pair is known by its seed, which is none of the search's."""
    return SEEDS + random.Random(f"{terms.race.seed} {terms.budget:g}").randrange(SEEDS)


def _order_of_pair(
    worker: Worker, terms: BudgetEstimate, finalist: Finalist, number: int, cap: float
) -> Order:
    """The finalist's solve in pair `number`. Models come round-robin, continuing earlier checks.
    From the second round on they are permuted, as a new seed alone often repeats the same solve."""
    history, models = worker.history, worker.race.held_out or worker.race.training
    earlier = (f for f in history.finalists.values() if f.budget < finalist.budget)
    met = sum(len(pairs_of(f, history)) for f in earlier if f.setting == finalist.setting)
    rounds, position = divmod(met + number, len(models))
    seed = _first_seed(terms) + number
    return Order(finalist.setting, models[position], seed, cap, permute=rounds > 0)


def _pair_cap(
    worker: Worker,
    terms: BudgetEstimate,
    finalist: Finalist,
    too_hard: list[Trial],
    made: int,
    due: int,
) -> float:
    """The seconds for the next of the pairs that are `due`, or 0 if it is not worth starting."""
    left, usual = worker.left(terms.budget), finalist.pair_seconds
    if not terms.by_seconds:
        return (
            2 * (terms.race.time_limit or 0) if left >= MIN_TIME_SHARE_AT_THE_LIMIT * usual else 0
        )
    # Held-out models can be far harder than the training ones, and a cap that failed would again.
    longer = (RETRY_CAP_FACTOR * 2 * tuned.cap for tuned in too_hard)
    wanted = max(PAIR_CAP_FACTOR * usual, left / due, *longer)
    counting = made - len(too_hard) + len(worker.others)
    if (lacking := MIN_SAMPLES - counting) > 0:
        return min(wanted, left / lacking) if left >= MIN_TIME_SHARE * usual else 0
    # Other workers will leave most of what they have claimed, so it pays to wait for that.
    return min(wanted, left) if left >= (wanted if worker.others else usual) else 0


def _solve(worker: Worker, terms: BudgetEstimate, order: Order) -> None:
    """Solves a pair, unless another worker does: the finalist, and then the baseline."""
    left, cap = worker.left(terms.budget), order.cap
    if not worker.claim_alone(order, 2 * cap):
        return
    tuned = worker.solve(order, terms.budget)
    if not terms.costs.is_stopped(tuned):
        took, overrun = tuned.result.seconds, MAX_BUDGET_OVERRUN * terms.budget / terms.workers
        cap = max(cap, 2 * cap - took, min(BASELINE_CAP_FACTOR * took, left + overrun - took))
    worker.solve(order._replace(setting=(), cap=cap), terms.budget)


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
