"""The stages of a race. Each begins when every worker has ended the one before."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress

from branchtune._race.search.duel import Faster, NoSlower, hold_duel
from branchtune._race.search.final import crown, hold_final
from branchtune._race.search.proposals import propose
from branchtune._race.search.rules import FINAL_SHARE, MIN_PAIRS, STAGES, Terms
from branchtune._race.search.space import without
from branchtune._race.search.worker import OutOfBudget, Worker

PROBES = 4
FEWEST_FINAL_SOLVES = 12
MAX_SEEDS = 30
"""Of the check, for each model. With fewer than four models there are more."""
OVERDRAFT = 0.07
"""The share of the budget that the check may exceed it by, to finish a pair."""


def run_stage(worker: Worker) -> None:
    later = STAGES[STAGES.index(worker.stage) + 1 :]
    over = any(t.stage in later and t.budget >= worker.race.budget for t in worker.history.trials)
    if over or worker.number >= worker.workers:
        return
    if worker.stage == "probe" or worker.terms.is_affordable:
        with suppress(OutOfBudget):
            _STAGES[worker.stage](worker)


def _probe(worker: Worker) -> None:
    """Times the baseline. It goes on while that is cheap, or one hard model may be misleading."""
    while True:
        terms = Terms(worker.race, worker.history)
        own = [probe.result.cpu_seconds for probe in terms.probes if probe.worker == worker.number]
        dear = len(own) * worker.workers > 1 and sum(own) * worker.workers > worker.race.budget / 30
        if len(own) * worker.workers >= PROBES or (dear and terms.is_affordable):
            return
        if own and worker.left < own[-1]:
            return
        worker.time((), worker.new_case(), math.inf)


def _explore(worker: Worker) -> None:
    history, race = worker.history, worker.race
    while (challenger := propose(race.space, history, worker.number, worker.random)) is not None:
        usual, final = worker.terms.seconds_of(history.champion()), FINAL_SHARE * race.budget
        if worker.left * worker.workers < final and final > FEWEST_FINAL_SOLVES * usual:
            return
        solves = race.budget / worker.workers / usual
        referee = Faster(history.noise, cases=round(min(max(solves / 40, 3), 20)))
        hold_duel(worker, challenger, referee, "probe", "explore")
        worker.listen()


def _prune(worker: Worker) -> None:
    """Drops the changes that do not pay, the latest first, and so measures what the others do."""
    history = worker.history
    crown(worker)
    while len(champion := history.champion()) > 1:
        line = [duel.challenger for duel in history.lineage()]
        since = {name: next(n for n, s in enumerate(line) if name in s) for name in champion}
        lost = [d for d in history.duels if d.stage == "prune" and not d.won]
        busy = [d for other, d in history.announced.items() if other != worker.number]
        settled = {
            name
            for duel in lost + busy
            if duel.stage == "prune" and set(champion) <= set(duel.champion)
            for name in set(duel.champion) - set(duel.challenger)
        }
        if not (doubtful := [name for name in champion if name not in settled]):
            return
        # Each drop makes the other workers' duels void, so any worker may have to hold them all.
        solves = worker.left / worker.terms.seconds_of(champion)
        referee = NoSlower(history.noise, round(min(max(solves / len(doubtful) / 1.5, 2), 30)))
        shorter = without(champion, max(doubtful, key=since.__getitem__))
        hold_duel(worker, shorter, referee, "final", "prune")
        worker.listen()


def _check(worker: Worker) -> None:
    """The winner against the baseline, in pairs, a model after the other and then again."""
    race, history = worker.race, worker.history
    if not (winner := history.champion()):
        return
    models = race.held_out or race.training
    turns = itertools.islice(itertools.cycle(models), MAX_SEEDS * max(len(models), 4))
    overdraft = OVERDRAFT * race.budget / worker.workers
    usual = worker.terms.seconds_of(()) + worker.terms.seconds_of(winner)
    done = [trial.model for trial, _ in history.pairs(winner)]
    halves = {c[0]: c for c in worker.open_cases("check") if {*history.cases[c]} < {(), winner}}
    for turn, model in enumerate(turns):
        if model in done:
            done.remove(model)
        elif turn % worker.workers == worker.number:
            needed = turn < max(MIN_PAIRS, worker.workers)
            if worker.left + overdraft * needed < usual:
                return
            case = halves.pop(model, None) or worker.new_case(model)
            # Both get the same cap, and they take turns in going first.
            begun = next(iter(history.cases.get(case, {}).values()), None)
            cap = begun.cap if begun else (worker.left + overdraft) / 2
            for setting in ((), winner) if turn // worker.workers % 2 else (winner, ()):
                worker.time(setting, case, cap, overdraft + 0.01 * race.budget / worker.workers)


_STAGES: dict[str, Callable[[Worker], None]] = {
    "probe": _probe,
    "explore": _explore,
    "final": hold_final,
    "prune": _prune,
    "check": _check,
}
