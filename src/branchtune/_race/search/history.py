"""All that a race has measured and decided."""

from bisect import insort
from collections.abc import Iterable
from typing import NamedTuple

from branchtune._compare.trials import Trial, Trials, fault_among
from branchtune._race.search.space import Changes


class Leader(NamedTuple):
    """The search's best setting, whenever it or its estimate changes."""

    worker: int
    spent: float
    setting: Changes
    speedup: float


class Hypothesis(NamedTuple):
    """What the check tests: that a setting beats a reference."""

    setting: Changes
    reference: Changes
    pairs: int
    """The number of pairs of solves at which it is first tested."""
    seconds: float
    """The expected time of a pair, with the solves that later hypotheses add to it."""

    @property
    def sides(self) -> tuple[Changes, Changes]:
        """The setting and its reference."""
        return self.setting, self.reference


class Finalist(NamedTuple):
    """The setting that the search hands to the check, once for each budget of a race."""

    worker: int
    budget: float
    setting: Changes
    pairs: int
    pair_seconds: float
    failed_elsewhere: int = 0
    """The tests in which other races had met these held-out models, and confirmed nothing."""
    plain: Changes = ()
    """Beside a setting with a rule, the best one of parameters alone."""
    plain_pairs: int = 0
    rule_pairs: int = 0
    rule_pair_seconds: float = 0

    @property
    def hypotheses(self) -> list[Hypothesis]:
        """What the final check tests: each finalist against the baseline, and then the finalist
        with a branching rule against the one without."""
        first = Hypothesis(self.setting, (), self.pairs, self.pair_seconds)
        if not self.plain:
            return [first]
        return [
            first,
            Hypothesis(self.plain, (), self.plain_pairs, self.pair_seconds),
            Hypothesis(self.setting, self.plain, self.rule_pairs, self.rule_pair_seconds),
        ]


class FailedTests(NamedTuple):
    """How many of this race's tests have confirmed nothing, for later races on the same models."""

    worker: int
    failed_looks: int
    """Their number, under the name that journals have for it."""


Event = Trial | Leader | Finalist | FailedTests


class History(Trials):
    """A race's trials, with its leaders and finalists."""

    def __init__(self, events: Iterable[Event] = ()) -> None:
        super().__init__()
        self.training: list[Trial] = []
        """The trials without those of the check, which the search must not see."""
        self.leaders: list[Leader] = []
        """The latest comes last."""
        self.finalists: dict[float, Finalist] = {}
        self.failed_tests = 0
        self.faults: dict[Changes, str] = {}
        """The settings that training disqualified, each with the cause."""
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        """Adds a trial, a leader, a finalist or a count of failed tests, which may come in any
        order."""
        match event:
            case Trial():
                self.add_trial(event)
            case Leader():
                insort(self.leaders, event, key=lambda leader: leader.spent)
            case Finalist():
                self.finalists.setdefault(event.budget, event)
            case FailedTests():
                self.failed_tests = max(self.failed_tests, event.failed_looks)

    def add_trial(self, trial: Trial) -> None:
        """Adds a trial, and notes the settings that it shows to crash or give wrong answers."""
        super().add_trial(trial)
        if trial.stage == "check":
            return
        self.training.append(trial)
        alike = self.alike(trial)
        # The new trial may be at fault itself, and its solution may refute the others.
        suspects = [(trial, alike), *((other, [trial]) for other in alike[:-1])]
        for suspect, witnesses in suspects:
            if fault := fault_among(suspect, witnesses):
                self.faults.setdefault(suspect.setting, fault)

    def all_faults(self) -> dict[Changes, str]:
        """The settings that crashed or gave a wrong answer in any stage, each with the cause."""
        faults: dict[Changes, str] = {}
        for trial in self.trials:
            if fault := self.fault(trial):
                faults.setdefault(trial.setting, fault)
        return faults

    def alike(self, trial: Trial) -> list[Trial]:
        """The trials of the same model as `trial`: those of the final check if it is from the
        check, and otherwise those of training."""
        is_check = trial.stage == "check"
        return [other for other in super().alike(trial) if (other.stage == "check") == is_check]
