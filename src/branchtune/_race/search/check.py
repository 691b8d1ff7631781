"""The last stage: pairs of solves that check the finalist, and then measure each of its changes.

A pair is known by its seed. Where there are two finalists, one pair's solves serve all their duels.
"""

import random

from branchtune._compare.paired import MIN_SAMPLES, is_cut_off
from branchtune._compare.trials import SEEDS, Trial
from branchtune._race.search.ablation import solve_a_round
from branchtune._race.search.history import Duel, FailedLooks, Finalist
from branchtune._race.search.looks import (
    confirmed,
    failed_looks,
    latest,
    look_sizes,
    looks,
    pairs_of,
)
from branchtune._race.search.race import BudgetEstimate, Order, Worker
from branchtune._race.search.space import Changes
from branchtune._race.search.state import (
    SearchState,
    first_look_size,
    is_too_small,
    pair_seconds,
    simplified,
    solve_seconds,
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
        worker.record(_finalist(worker, state))
    finalist = history.finalists.get(terms.budget)
    while finalist and finalist.setting and not finalist.inherited:
        terms = worker.listen()
        if worker.has_had_its_share(terms):
            break
        turn = _Turn(worker, terms, finalist)
        has_solved = any(map(turn.solve_a_pair, finalist.duels)) or turn.ablate()
        if not (has_solved or worker.wait_for_others()):
            break
    worker.release()
    terms = worker.listen()  # the last worker to end sees the last look
    if not worker.others and (failed := failed_looks(looks(terms, history))):
        worker.record(FailedLooks(worker.number, failed))


def _finalist(worker: Worker, state: SearchState) -> Finalist:
    race, leaders = worker.race, state.finalists
    settings = [simplified(state, leader, worker.history.faults) for leader in leaders]
    plan = (settings[0], first_look_size(state, leaders[0]), pair_seconds(state))
    finalist = Finalist(
        worker.number,
        state.terms.budget,
        *plan,
        failed_elsewhere=race.failed_elsewhere,
        ablates=True,
    )
    if len(settings) == 1 or not race.space.rule_in(settings[0]):
        return finalist
    return finalist._replace(
        plain=settings[1],
        plain_pairs=first_look_size(state, leaders[1]),
        rule_pairs=first_look_size(state, *leaders),
        rule_pair_seconds=sum(solve_seconds(state, leader) for leader in leaders),
    )


class _Turn:
    """A worker's next step in the check. Each method returns whether it had anything to solve."""

    def __init__(self, worker: Worker, terms: BudgetEstimate, finalist: Finalist) -> None:
        self.worker, self.terms, self.finalist = worker, terms, finalist
        taken = looks(terms, worker.history, running=True)
        self.looks = latest(look for look in taken if look.budget == terms.budget)
        decided = {duel: look for duel, look in self.looks.items() if look.is_decided}
        has_a_loser = not all(look.is_gain for look in decided.values())
        undecided = (d for d in finalist.duels if (d.setting, d.reference) not in decided)
        self.open = [duel for duel in undecided if not (duel.reference and has_a_loser)]
        """The duel of two finalists is dropped once either has lost against the baseline."""

    def ablate(self) -> bool:
        """Solves a round of the ablation, once the check has confirmed several changes."""
        best = confirmed(self.looks.values(), self.worker.race.space).best
        if not (self.finalist.ablates and best and len(best.setting) > 1):
            return False
        if self.open and self.worker.others:
            return False
        return solve_a_round(self.worker, self.terms, best.setting)

    def solve_a_pair(self, duel: Duel) -> bool:
        worker, terms = self.worker, self.terms
        pairs = pairs_of(duel, self.finalist.budget, worker.history)
        cut_off = [tuned for tuned, _ in pairs if is_cut_off(tuned)]
        too_hard = [pair[0] for pair in pairs if all(map(is_cut_off, pair))]
        busy = {claim.seed for claim in worker.others}
        size = next(size for size in look_sizes(duel) if size > len(pairs))
        if size > duel.pairs:
            # Before a look, the pairs that would count against the finalist get what time is left.
            if 2 * len(pairs) == size and self._retry(duel, cut_off):
                return True
            is_retried = any(tuned.seed in busy for tuned in cut_off)
            if is_retried or (duel.setting, duel.reference) not in self.looks:
                return False
        # An earlier duel that may still go on would solve this one's pairs again.
        if duel not in (self.open[:1] if worker.others else self.open):
            return False
        taken = busy | {tuned.seed for tuned, _ in pairs}
        free = [number for number in range(size) if _first_seed(terms) + number not in taken]
        seconds = _pair_cap(worker, terms, duel, too_hard, len(pairs), len(free)) if free else 0
        if not seconds:
            return False
        # Workers that start together take different pairs.
        own = (n for n in free[: terms.workers] if n % terms.workers == worker.number)
        settings = _settings_of(self.open[self.open.index(duel) :])
        cap = seconds / len(settings) if terms.by_seconds else seconds / 2
        order = _order_of_pair(worker, terms, self.finalist, next(own, free[0]), cap)
        has_failed = any(t.model == order.model and t.cap >= order.cap for t in too_hard)
        if terms.race.held_out and has_failed:
            return False
        _solve(worker, terms, order, settings)
        return True

    def _retry(self, duel: Duel, cut_off: list[Trial]) -> bool:
        """Solves one of those pairs again, if the time that is left gives it a far longer cap."""
        worker, terms = self.worker, self.terms
        busy = {claim.seed for claim in worker.others}
        for tuned in cut_off:
            cap = worker.left(terms.budget) / len(cut_off) / 2
            if tuned.seed not in busy and cap > RETRY_CAP_FACTOR * tuned.cap:
                number = tuned.seed - _first_seed(terms)
                order = _order_of_pair(worker, terms, self.finalist, number, cap)
                _solve(worker, terms, order, _settings_of([duel]))
                return True
        return False


def _settings_of(duels: list[Duel]) -> list[Changes]:
    """The settings that a pair needs for these duels, with the baseline last."""
    sides = dict.fromkeys(side for duel in duels for side in (duel.setting, duel.reference))
    return sorted(sides, key=lambda setting: not setting)


def _first_seed(terms: BudgetEstimate) -> int:
    """The seed of pair 0. No pair has a seed of the search's."""
    return SEEDS + random.Random(f"{terms.race.seed} {terms.budget:g}").randrange(SEEDS)


def _order_of_pair(
    worker: Worker, terms: BudgetEstimate, finalist: Finalist, number: int, cap: float
) -> Order:
    """The finalist's solve in pair `number`. Models come round-robin, continuing earlier checks.
    From the second round on they are permuted, as a new seed alone often repeats the same solve."""
    history, models = worker.history, worker.race.held_out or worker.race.training
    earlier = (f for f in history.finalists.values() if f.budget < finalist.budget)
    met = sum(
        len(pairs_of(f.duels[0], f.budget, history))
        for f in earlier
        if f.setting == finalist.setting
    )
    rounds, position = divmod(met + number, len(models))
    seed = _first_seed(terms) + number
    return Order(finalist.setting, models[position], seed, cap, permute=rounds > 0)


def _pair_cap(
    worker: Worker,
    terms: BudgetEstimate,
    duel: Duel,
    too_hard: list[Trial],
    made: int,
    due: int,
) -> float:
    """The seconds for the next of the pairs that are `due`, or 0 if it is not worth starting."""
    left, usual = worker.left(terms.budget), duel.seconds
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


def _solve(worker: Worker, terms: BudgetEstimate, order: Order, settings: list[Changes]) -> None:
    """Solves a pair, unless another worker does. A setting gets what those before it have left."""
    left, cap = worker.left(terms.budget), order.cap
    seconds = len(settings) * cap
    if not worker.claim_alone(order._replace(setting=settings[0]), seconds):
        return
    overrun = MAX_BUDGET_OVERRUN * terms.budget / terms.workers
    for position, setting in enumerate(settings, 1):
        trial = worker.solve(order._replace(setting=setting, cap=cap), terms.budget)
        took = trial.result.seconds
        seconds, left = seconds - took, left - took
        if position < len(settings) and not terms.costs.is_stopped(trial):
            share = seconds / (len(settings) - position)
            cap = max(cap, share, min(BASELINE_CAP_FACTOR * took, left + overrun))
