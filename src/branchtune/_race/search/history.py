"""All that a race has measured and decided."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from branchtune._common.optima import is_worse
from branchtune._race.search.space import Changes, Profile

Model = int | str
Case = tuple[Model, int]
"""A model and a seed. One worker makes all solves of a case, on one machine and close together,
and only solves of one case are ever compared."""

CAPPED, CRASHED = "capped", "crashed"
_STOPPED = (CAPPED, CRASHED, "time_limit", "mem_limit", "restart_limit")
_USUAL_NOISE = 0.3


class Result(NamedTuple):
    status: str
    seconds: float
    """CPU time of the solve."""
    cpu_seconds: float
    """The same with reading the model: what the budget is charged."""
    nodes: int | None = None
    lp_iterations: int | None = None
    objective: float | None = None
    bound: float | None = None
    sense: int = 1
    """1 to minimise, -1 to maximise."""
    verified: bool = False
    """Whether the solution is feasible in the model as it was read."""
    gap: float | None = None
    integral: float | None = None
    profile: Profile | None = None

    @property
    def finished(self) -> bool:
        return self.status not in _STOPPED


class Trial(NamedTuple):
    stage: str
    worker: int
    budget: float
    machine: str
    started: float
    model: Model
    seed: int
    setting: Changes
    cap: float
    result: Result

    @property
    def case(self) -> Case:
        return self.model, self.seed


class Duel(NamedTuple):
    stage: str
    worker: int
    ended: float
    generation: int
    """How many champions the baseline had had as successors when the duel began."""
    champion: Changes
    challenger: Changes
    logs: tuple[float, ...] = ()
    """For each case, the logarithm of the challenger's cost over the champion's."""
    capped: bool = False
    """Whether the last of them is only a lower bound."""
    won: bool | None = None
    """None announces the duel, so that other workers pick another challenger."""


class History:
    def __init__(self, events: Iterable[Trial | Duel] = ()) -> None:
        self.trials: list[Trial] = []
        self.duels: list[Duel] = []
        self.announced: dict[int, Duel] = {}
        self.cases: dict[Case, dict[Changes, Trial]] = {}
        self.of_setting: defaultdict[Changes, list[Trial]] = defaultdict(list)
        """Without the check's trials, which the search must not see."""
        self.searching: defaultdict[int, float] = defaultdict(float)
        self.checking: defaultdict[int, float] = defaultdict(float)
        """CPU seconds by worker."""
        self._best: dict[tuple[Model, bool], Result] = {}
        """The best verified solution of each model, outside the check and in it."""
        self._faults: dict[Changes, str] = {}
        self._wins: defaultdict[int, list[Duel]] = defaultdict(list)
        self._squares, self._freedom = 4 * _USUAL_NOISE**2, 4
        for event in events:
            self.add(event)

    def add(self, event: Trial | Duel) -> None:
        if isinstance(event, Trial):
            self._add_trial(event)
        elif event.won is None:
            self.announced[event.worker] = event
        else:
            self.announced.pop(event.worker, None)
            self.duels.append(event)
            if event.won:
                self._wins[event.generation].append(event)
            if len(logs := event.logs) > 1:
                mean = fmean(logs)
                self._squares += sum((log - mean) ** 2 for log in logs)
                self._freedom += len(logs) - 1

    def _add_trial(self, trial: Trial) -> None:
        self.trials.append(trial)
        self.cases.setdefault(trial.case, {})[trial.setting] = trial
        result, checks = trial.result, trial.stage == "check"
        (self.checking if checks else self.searching)[trial.worker] += result.cpu_seconds
        if not checks:
            self.of_setting[trial.setting].append(trial)
        best, suspects = self._best.get((trial.model, checks)), [] if checks else [trial]
        if result.verified and (
            best is None or is_worse(best.objective, result.objective, best.sense)
        ):
            self._best[trial.model, checks] = result
            suspects = [t for t in self.trials if t.model == trial.model and t.stage != "check"]
        for suspect in suspects:
            if fault := self.fault(suspect):
                self._faults.setdefault(suspect.setting, fault)

    @property
    def spent(self) -> float:
        return sum(self.searching.values()) + sum(self.checking.values())

    @property
    def noise(self) -> float:
        """The standard deviation of a duel's logarithms."""
        return math.sqrt(self._squares / self._freedom)

    def without_luck(self, logs: Sequence[float]) -> float:
        """The mean of a winner's logarithms, less what being picked as the winner explains."""
        mean, luck = fmean(logs), 1.5 * self.noise / math.sqrt(len(logs))
        return mean - luck**2 / mean if abs(mean) > luck else 0.0

    def lineage(self) -> list[Duel]:
        """The duels that made each champion. Of two workers' wins, the earlier counts."""
        line: list[Duel] = []
        while wins := self._wins.get(len(line)):
            line.append(min(wins, key=lambda duel: (duel.ended, duel.worker)))
        return line

    def champion(self) -> Changes:
        """The latest champion that is not at fault."""
        champions = (duel.challenger for duel in reversed(self.lineage()))
        return next((setting for setting in champions if not self.fault_of(setting)), ())

    def pairs(self, winner: Changes) -> list[tuple[Trial, Trial]]:
        """The check's solves of the winner, each with the baseline's of the same case."""
        both = (trials for trials in self.cases.values() if winner in trials and () in trials)
        return [(trials[winner], trials[()]) for trials in both if trials[()].stage == "check"]

    def fault_of(self, setting: Changes) -> str | None:
        return self._faults.get(setting)

    def fault(self, trial: Trial, with_check: bool = False) -> str | None:
        """Why this solve disqualifies its setting, if it does. A verified solution refutes any
        bound beyond it, and an unverified one is doubted where it beats another solve's bound."""
        own = trial.result
        if own.status == CRASHED:
            return f"SCIP crashed on {trial.model}"
        for rival in filter(None, (self._best.get((trial.model, c)) for c in {False, with_check})):
            refuted = is_worse(own.bound, rival.objective, own.sense)
            if refuted or (not own.verified and is_worse(rival.bound, own.objective, own.sense)):
                said = own.status if own.objective is None else f"{own.objective:.10g}"
                return f"SCIP reported {said} for {trial.model}, not {rival.objective:.10g}"
        return None
