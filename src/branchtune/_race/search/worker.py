"""One worker's view of a race: its cases, its share of the budget, and its machine."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Protocol

from branchtune._race.search.history import CAPPED, Case, Duel, History, Model, Result, Trial
from branchtune._race.search.rules import Race, Terms
from branchtune._race.search.space import Changes

CLOSE = 180
"""A case takes new solves for this many seconds, or for 30 of the baseline's if that is longer."""


class Machine(Protocol):
    name: str

    def now(self) -> float: ...

    def solve(self, setting: Changes, model: Model, seed: int, cap: float, profile: bool) -> Result:
        """Stops after `cap` CPU seconds."""

    def record(self, event: Trial | Duel) -> None:
        """Keeps the event, for the other workers and for later runs."""

    def news(self) -> Iterable[Trial | Duel]:
        """What was recorded elsewhere since the last call, or at first, all that is kept."""


class OutOfBudget(Exception):
    """Ends a worker's part in a stage."""


class Worker:
    def __init__(self, race: Race, stage: str, number: int, machine: Machine) -> None:
        self.race, self.stage, self.number, self.machine = race, stage, number, machine
        self.history = History(machine.news())
        self.terms = Terms(race, self.history)
        self.workers = race.workers_in(stage) if stage == "probe" else self.terms.workers
        self._allowance = self.terms.allowance(stage, self.workers)
        self.random = random.Random(f"{race.seed} {number} {stage} {len(self.history.trials)}")
        firsts = (next(iter(trials.values())) for trials in self.history.cases.values())
        self._opened = {trial.case: trial for trial in firsts if trial.worker == number}

    def listen(self) -> None:
        for event in self.machine.news():
            self.history.add(event)

    def record(self, event: Trial | Duel) -> None:
        self.machine.record(event)
        self.history.add(event)

    @property
    def left(self) -> float:
        spent = self.history.checking if self.stage == "check" else self.history.searching
        return self._allowance - spent[self.number]

    def open_cases(self, *stages: str) -> Iterator[Case]:
        """This worker's cases from these stages whose solves a new one may be compared with."""
        oldest = self.machine.now() - max(CLOSE, 30 * self.terms.typical)
        for case, first in self._opened.items():
            close = first.machine == self.machine.name and first.started >= oldest
            if close and first.stage in stages:
                yield case

    def new_case(self, model: Model | None = None) -> Case:
        """With a seed that no solve has had, on the least used training model if none is given."""
        if model is None:
            used = Counter([model for model, _ in self.history.cases])
            models = list(self.race.training)
            turn = self.number % len(models)  # so that workers do not all start on one model
            model = min(models[turn:] + models[:turn], key=used.__getitem__)
        lot = random.Random(f"{self.race.seed} {self.number} {len(self._opened)}")
        return model, lot.randrange(1, 10**9)

    def time(self, setting: Changes, case: Case, cap: float, overdraft: float = 0) -> Trial:
        """The setting's solve of the case, which is made only if the history has none."""
        if known := self.history.cases.get(case, {}).get(setting):
            return known
        room = self.left + overdraft
        if room <= 0:
            raise OutOfBudget
        cap, started = min(cap, self.race.longest), self.machine.now()
        # A profile costs time, and only a champion's is read. Most challengers get one solve.
        earlier = len(self.history.of_setting[setting])
        profile = self.stage == "probe" or (self.stage == "explore" and 0 < earlier % 10 < 4)
        result = self.machine.solve(setting, *case, min(cap, room), profile)
        who = (self.stage, self.number, self.race.budget, self.machine.name, started)
        self.record(trial := Trial(*who, *case, setting, min(cap, room), result))
        self._opened.setdefault(case, trial)
        if result.status == CAPPED and room < cap:
            raise OutOfBudget  # that says nothing against the setting
        return trial
