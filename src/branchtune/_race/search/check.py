"""The last stage: pairs of solves that test the finalists, and then measure each change.

A pair is known by its seed. Where there are two finalists, one pair's solves serve both.
"""

import itertools
import random
from collections.abc import Iterator
from functools import partial
from statistics import median

from branchtune._common.workers import NoWork, Work
from branchtune._compare.paired import MIN_SAMPLES, Pair, is_cut_off
from branchtune._compare.trials import MIN_MODELS, SEEDS, ModelName, Trial
from branchtune._race.search.ablation import next_round
from branchtune._race.search.finalists import choose_finalist
from branchtune._race.search.history import FailedTests, Finalist, Hypothesis
from branchtune._race.search.recommendation import SAFETY_FACTOR, recommend
from branchtune._race.search.sequential import (
    failed_tests,
    interim_tests,
    latest,
    pairs_of,
    planned_sizes,
)
from branchtune._race.search.space import Changes
from branchtune._race.search.state import SearchState, is_too_small
from branchtune._race.search.worker import RaceWorker, SolveRequest

PAIR_CAP_FACTOR = 3
"""A pair gets up to this many times its expected time, even where that is more than its share."""
LEAST_PAIR_CAP_FACTOR = 2
"""With less than this many times its expected time, an ordinary pair would often be cut off."""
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
RETRY_SHARE = 2 / 3
"""The share of the time that is left which the pairs that were cut off may take."""


def check(worker: RaceWorker) -> None:
    """Runs one worker's part in testing the search's best settings on held-out models."""
    budget, history = worker.budget, worker.history
    if not worker.is_needed:
        return
    if all(seconds < budget.total for seconds in history.finalists):
        state = SearchState(budget, history)
        if is_too_small(state):
            return
        worker.record(choose_finalist(state, worker.number))
    finalist = history.finalists.get(budget.total)
    if finalist and finalist.setting:
        worker.run(lambda: _CheckStep(worker, finalist).next_work())
    if worker.is_last() and (failed := failed_tests(interim_tests(budget, history))):
        worker.record(FailedTests(worker.number, failed))


class _CheckStep:
    """Chooses a worker's next piece of work in the check, from the pairs so far."""

    def __init__(self, worker: RaceWorker, finalist: Finalist) -> None:
        self.worker, self.budget, self.finalist = worker, worker.budget, finalist
        tests = interim_tests(self.budget, worker.history, is_running=True)
        self.tests = latest(test for test in tests if test.budget == self.budget.total)
        self.busy_seeds = {solve.seed for solve in worker.others}
        decided = {sides: test for sides, test in self.tests.items() if test.is_decided}
        self.open = [each for each in finalist.hypotheses if each.sides not in decided]
        # Two finalists are no longer tested against each other once either has lost.
        if not all(test.is_gain for test in decided.values()):
            self.open = [each for each in self.open if not each.reference]
        parameters = self.tests.get((finalist.plain or finalist.setting, ()))
        is_settled = all(each.reference for each in self.open) or (
            parameters is not None and parameters.is_gain
        )
        self.limit = self.budget.total if is_settled else self.budget.extended
        """The CPU seconds that the race may have spent by the end of the check."""

    def next_work(self) -> Work | NoWork:
        """The next pair of solves that tests a finalist against its reference, or else the next
        round of the ablation."""
        if self.worker.has_had_its_share:
            return NoWork.STOP
        for hypothesis in self.finalist.hypotheses:
            if work := self._work_for(hypothesis):
                return work
        return self._ablation() or NoWork.WAIT

    def _ablation(self) -> Work | None:
        """The next solves that measure a confirmed setting without each of its changes, or None."""
        best = recommend(self.tests.values(), self.worker.race.space).best
        if best is None or not best.is_gain or len(best.setting) == 1:
            return None
        if self.open and self.worker.others:
            return None
        return next_round(self.worker, best.setting)

    def _work_for(self, hypothesis: Hypothesis) -> Work | None:
        """The next pair of solves that tests a hypothesis, if it needs one and the budget allows
        it."""
        earlier, pairs = pairs_of(hypothesis.sides, self.finalist.budget, self.worker.history)
        size = next(size for size in planned_sizes(hypothesis) if size > len(pairs))
        cut_off = [own for own, _ in earlier + pairs if is_cut_off(own)]
        has_reached_a_test = size > hypothesis.pairs
        is_at_a_test = has_reached_a_test and 2 * len(pairs) == size
        if (is_at_a_test or not pairs) and (work := self._retry(hypothesis, cut_off)):
            return work
        if has_reached_a_test:
            is_retried = any(own.seed in self.busy_seeds for own in cut_off)
            if is_retried or hypothesis.sides not in self.tests:
                return None
        # An earlier hypothesis that may still go on would solve this one's pairs again.
        if hypothesis not in (self.open[:1] if self.worker.others else self.open):
            return None
        return self._new_pair(hypothesis, earlier, pairs, size)

    def _new_pair(
        self, hypothesis: Hypothesis, earlier: list[Pair], pairs: list[Pair], size: int
    ) -> Work | None:
        """The work of solving a new model and seed with a hypothesis's settings, or None if the
        test planned at `size` pairs has enough or time is short."""
        taken = {own.seed for own, _ in pairs}
        taken |= {seed for seed in self.busy_seeds if seed >= SEEDS}
        due = size - len(taken)
        seconds = self._pair_seconds(hypothesis, pairs, due) if due > 0 else 0
        if not seconds:
            return None
        served = self.open[self.open.index(hypothesis) :]
        settings = _baseline_last([side for each in served for side in each.sides])
        cap = seconds / len(settings) if self.budget.by_seconds else seconds / 2
        # A model that was too hard for both is left to `_retry`, and holds up no other.
        too_hard = {own.model for own in _cut_off_on_both_sides(earlier + pairs)}
        requests = self._requests(len(earlier), cap, too_hard if self.worker.race.held_out else ())
        free = (request for request in requests if request.seed not in taken)
        choices = list(itertools.islice(free, min(due, self.budget.workers)))
        if not choices:
            return None
        # Workers that start together take different pairs.
        return self._work(choices[self.worker.number % len(choices)], settings)

    def _requests(
        self, met: int, cap: float, skipped: set[ModelName] | tuple[()]
    ) -> Iterator[SolveRequest]:
        """Yields the model and seed of each pair of solves, cycling through the models from where
        `met` earlier pairs left off, without the `skipped` ones.

        From the second round on they are permuted, as a new seed alone often repeats a solve.
        """
        race = self.worker.race
        models = race.checked_models
        if all(model in skipped for model in models):
            return
        # No pair has a seed of the search's.
        first_seed = SEEDS + random.Random(f"{race.seed} {self.budget.total:g}").randrange(SEEDS)
        for number in itertools.count():
            rounds, position = divmod(met + number, len(models))
            if models[position] not in skipped:
                yield SolveRequest(
                    (), models[position], first_seed + number, cap, permute=rounds > 0
                )

    def _pair_seconds(self, hypothesis: Hypothesis, pairs: list[Pair], due: int) -> float:
        """The CPU time to allow the next pair of solves, when `due` more are needed for the next
        test, or 0 if too little of the budget is left."""
        left, running = self.worker.left(self.limit), len(self.worker.others)
        usual = _usual_seconds(hypothesis, pairs)
        if not self.budget.by_seconds:
            has_time = left >= MIN_TIME_SHARE_AT_THE_LIMIT * usual
            return 2 * (self.worker.race.time_limit or 0) if has_time else 0
        wanted = max(PAIR_CAP_FACTOR * usual, left / max(due, 2))
        too_hard = _cut_off_on_both_sides(pairs)
        if too_hard:  # held-out models can be far harder than the others
            longer = RETRY_CAP_FACTOR * 2 * max(own.cap for own in too_hard)
            wanted = max(wanted, min(longer, left / 2))
        has_enough = len(pairs) - len(too_hard) + running >= MIN_SAMPLES
        if not has_enough and left < MIN_TIME_SHARE * usual:
            return 0
        # Other workers will leave most of what they have claimed, so it pays to wait for that.
        if has_enough and left < (wanted if running else usual):
            return 0
        # A hard model must leave time for the first few that come after it.
        waiting = max(MIN_MODELS - len(pairs) - running - 1, 0)
        spare = left - SAFETY_FACTOR * waiting * usual
        return min(wanted, left, max(spare, LEAST_PAIR_CAP_FACTOR * usual))

    def _retry(self, hypothesis: Hypothesis, cut_off: list[Trial]) -> Work | None:
        """The work of repeating a pair in which the finalist was cut off, if the budget now allows
        a far longer cap."""
        for own in cut_off:
            solves = sorted(self.worker.history.alike(own), key=lambda trial: trial.started)
            of_the_pair = {trial.setting: trial for trial in solves if trial.seed == own.seed}
            # The other finalist must not be left with a pair that counts against it.
            others = [setting for setting, trial in of_the_pair.items() if is_cut_off(trial)]
            settings = _baseline_last([*hypothesis.sides, *others])
            cap = RETRY_SHARE * self.worker.left(self.limit) / len(cut_off) / len(settings)
            if own.seed not in self.busy_seeds and cap > RETRY_CAP_FACTOR * own.cap:
                first = next(trial for trial in solves if trial.setting == own.setting)
                request = SolveRequest((), own.model, own.seed, cap, permute=first.seed != own.seed)
                return self._work(request, settings)
        return None

    def _work(self, request: SolveRequest, settings: list[Changes]) -> Work:
        """The work of solving one model and seed with each of the settings."""
        first = request._replace(setting=settings[0])
        run = partial(self._solve, request, settings, self.worker.left(self.limit))
        return self.worker.work(first, len(settings) * request.cap, run)

    def _solve(self, request: SolveRequest, settings: list[Changes], left: float) -> None:
        """Solves one model and seed with each of `settings`, passing unused time on to the later
        ones.

        `left` is the remaining budget in seconds.
        """
        cap = request.cap
        unused = len(settings) * cap
        left += MAX_BUDGET_OVERRUN * self.budget.total / self.budget.workers
        for position, setting in enumerate(settings, 1):
            trial = self.worker.solve(request._replace(setting=setting, cap=cap))
            took = trial.result.seconds
            unused -= took
            left -= took
            if position < len(settings) and not self.budget.costs.is_stopped(trial):
                share = unused / (len(settings) - position)
                cap = max(cap, share, min(BASELINE_CAP_FACTOR * took, left))


def _usual_seconds(hypothesis: Hypothesis, pairs: list[Pair]) -> float:
    """The expected CPU time of a pair of solves: as planned, or the measured median if longer."""
    measured = [pair for pair in pairs if not all(map(is_cut_off, pair))]
    if len(measured) < MIN_SAMPLES:
        return hypothesis.seconds
    took = [own.result.cpu_seconds + other.result.cpu_seconds for own, other in measured]
    return max(hypothesis.seconds, median(took))


def _cut_off_on_both_sides(pairs: list[Pair]) -> list[Trial]:
    """The finalist's solve of each pair in which both were cut off."""
    return [pair[0] for pair in pairs if all(map(is_cut_off, pair))]


def _baseline_last(settings: list[Changes]) -> list[Changes]:
    """The settings without duplicates, with the baseline last."""
    return sorted(dict.fromkeys(settings), key=lambda setting: not setting)
