"""Times the best settings again, side by side on new cases, and halves the field as it goes."""

import math
from statistics import fmean

import numpy as np

from branchtune._race.search.history import Duel, Trial
from branchtune._race.search.rules import SECONDS
from branchtune._race.search.space import Changes
from branchtune._race.search.worker import Worker

MAX_ROUNDS = 100
_SOLVES_A_FINALIST = 14


def hold_final(worker: Worker) -> None:
    """A round is one case, solved by every finalist that is left."""
    field, budget = finalists(worker), worker.left
    halvings = math.ceil(math.log2(max(len(field), 1)))
    while len(field) > 1 and len(rounds := _rounds(worker)) < MAX_ROUNDS:
        due = int(halvings * (1 - worker.left / budget)) if budget > 0 else 0
        standing = _standing(worker, field, rounds)
        left = sorted(standing, key=standing.__getitem__)[: 2 ** (halvings - due)]
        usual = worker.terms.seconds_of(left[0])
        if len(left) < 2 or worker.left < usual * len(left):
            return
        case = worker.new_case()
        first = worker.time(left[0], case, max(4 * usual, worker.race.budget / 30))
        racing = worker.terms.measure == SECONDS and first.result.finished
        for setting in left[1:]:
            worker.time(setting, case, 3 * worker.terms.cost(first) if racing else first.cap)
        worker.listen()


def finalists(worker: Worker) -> list[Changes]:
    """The champion, and as many of those that came close as the budget can time."""
    history, champion = worker.history, worker.history.champion()
    level: dict[Changes, float] = {(): 0.0}
    doubt: dict[Changes, float] = {(): history.noise}
    for duel in sorted(history.duels, key=lambda duel: (duel.generation, duel.ended)):
        if duel.logs and duel.champion in level and duel.challenger not in ((), duel.champion):
            # A lucky start is what kept most challengers in, so each mean is shrunk.
            shrunk = sum(duel.logs) / (len(duel.logs) + 1)
            level[duel.challenger] = level[duel.champion] + (
                history.without_luck(duel.logs) if duel.won else shrunk
            )
            doubt[duel.challenger] = history.noise / math.sqrt(len(duel.logs))
    best = level.get(champion, 0.0)
    close = [s for s in level if s != champion and level[s] - best < 2 * doubt[s]]
    # The last champions always get a chance, as one wrong turn is hard to undo by single changes.
    before = [duel.champion for duel in reversed(history.lineage()[-3:]) if duel.champion]
    close = list(dict.fromkeys([*before, *sorted(close, key=level.__getitem__)]))
    close = [s for s in close if s != champion and not history.fault_of(s)]
    # From what was known when the final began, so that all workers agree on the field.
    seconds = worker.terms.allowance("final", worker.workers) * worker.workers - sum(
        trial.result.cpu_seconds
        for trial in history.trials
        if trial.stage != "check" and not _is_current(worker, trial)
    )
    usual = [t.result.cpu_seconds for t in history.of_setting[champion] if t.stage != "final"]
    affordable = int(seconds / fmean(usual or [worker.terms.typical]) / _SOLVES_A_FINALIST)
    return [champion, *close[: max(affordable, 3)]]


def crown(worker: Worker) -> None:
    """Makes the winner of the final the champion, if it beat the champion there."""
    history, rounds = worker.history, _rounds(worker)
    champion = history.champion()
    entrants = {setting for trials in rounds for setting in trials}
    if champion not in entrants or _is_crowned(worker):
        return
    standing = _standing(worker, sorted(entrants), rounds)
    most = max(sum(setting in trials for trials in rounds) for setting in entrants)
    lasted = [s for s in standing if 4 * sum(s in trials for trials in rounds) >= 3 * most]
    winner = min(lasted, key=standing.__getitem__, default=champion)
    met = [trials for trials in rounds if winner in trials and champion in trials]
    logs = tuple(worker.terms.log_ratio(trials[winner], trials[champion]) for trials in met)
    # The champion has earlier wins on its side, unless it fell out of the final.
    won = len(logs) > 1 and fmean(logs) < -0.7 * history.noise / math.sqrt(len(logs))
    if winner != champion and (won or champion not in lasted):
        who = ("final", worker.number, worker.machine.now(), len(history.lineage()))
        worker.record(Duel(*who, champion, winner, logs, won=True))


def _is_crowned(worker: Worker) -> bool:
    """Whether the champion has changed since this budget's final began."""
    began = min(trial.started for trial in worker.history.trials if _is_current(worker, trial))
    return any(d.stage != "explore" and d.ended >= began for d in worker.history.lineage())


def _is_current(worker: Worker, trial: Trial) -> bool:
    return trial.stage == "final" and trial.budget == worker.race.budget


def _rounds(worker: Worker) -> list[dict[Changes, Trial]]:
    cases = worker.history.cases.values()
    return [t for t in cases if len(t) > 1 and _is_current(worker, next(iter(t.values())))]


def _standing(
    worker: Worker, field: list[Changes], rounds: list[dict[Changes, Trial]]
) -> dict[Changes, float]:
    """Each finalist's mean logarithm of cost, less its rounds' own, without those far behind."""
    seen = list(dict.fromkeys([*field, *(setting for trials in rounds for setting in trials)]))
    costs = np.zeros((len(rounds), len(seen)))
    solved, column = np.zeros_like(costs), {setting: n for n, setting in enumerate(seen)}
    for row, trials in enumerate(rounds):
        columns = [column[setting] for setting in trials]
        costs[row, columns] = [math.log(worker.terms.cost(trial)) for trial in trials.values()]
        solved[row, columns] = 1
    counts, levels = np.maximum(solved.sum(axis=0), 1), np.zeros(len(seen))
    for _ in range(5):  # later rounds have a faster field, which must not count against it
        hardness = (costs.sum(axis=1) - solved @ levels) / solved.sum(axis=1)
        levels = (costs.sum(axis=0) - hardness @ solved) / counts
    fit = {s: float(levels[column[s]]) for s in field if not worker.history.fault_of(s)}
    best = min(fit.values(), default=0)
    reach = {s: 3 * worker.history.noise / math.sqrt(counts[column[s]]) for s in fit}
    return {s: value for s, value in fit.items() if value - best <= reach[s]}
