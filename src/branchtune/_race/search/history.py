"""All that a race has measured and decided."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from branchtune._common.numbers import is_worse
from branchtune._race.search.space import Changes, Profile


class Point(NamedTuple):
    seconds: float = 0.0
    primal: float | None = None
    dual: float | None = None

    @property
    def gap(self) -> float:
        """From 0 to 1, as in the primal-dual integral."""
        if self.primal is None or self.dual is None or self.primal * self.dual < 0:
            return 1.0
        return abs(self.primal - self.dual) / max(abs(self.primal), abs(self.dual), 1e-9)


Course = Sequence[Point]


def integral(course: Course, until: float) -> float:
    """Of the gap in percent, as SCIP reports it. The last gap holds until the end."""
    points = [Point(), *(point for point in course if point.seconds < until), Point(until)]
    return 100 * sum(a.gap * (b.seconds - a.seconds) for a, b in pairwise(points))


Model = int | str

CAPPED, CRASHED, TIMED_OUT = "capped", "crashed", "time_limit"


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
    course: Course = ()
    build_seconds: float | None = None
    """The part of `cpu_seconds` that went into reading or building the model."""
    root_gap: float | None = None
    """Between the root's bound and the solve's last solution, from 0 to 1."""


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


class Claim(NamedTuple):
    """What a worker is solving, so that the others take something else and leave it the time."""

    worker: int
    stage: str = ""
    model: Model = ""
    seed: int = 0
    setting: Changes = ()
    seconds: float = 0.0


class Leader(NamedTuple):
    """The search's best setting, whenever it or its estimate changes."""

    worker: int
    spent: float
    setting: Changes
    speedup: float


class Finalist(NamedTuple):
    """What the search hands to the check. There is one for each budget that a race has had."""

    worker: int
    budget: float
    setting: Changes
    pairs: int
    """Of solves, before the check first looks at them."""
    pair_seconds: float
    """What one is expected to take."""
    inherited: bool = False
    """Whether its check is over, and counts as a single look with equal tails."""
    failed_elsewhere: int = 0
    """The looks in which other races had met these held-out models, and confirmed nothing."""
    ablates: bool = False
    """Whether a confirmed gain is followed by an ablation."""


class FailedLooks(NamedTuple):
    """How many of this race's looks have confirmed nothing, for later races on the same models."""

    worker: int
    failed_looks: int


Event = Trial | Claim | Leader | Finalist | FailedLooks


class History:
    def __init__(self, events: Iterable[Event] = ()) -> None:
        self.trials: list[Trial] = []
        self.training: list[Trial] = []
        """Without the check's trials, which the search must not see."""
        self.claims: dict[int, Claim] = {}
        self.leaders: list[Leader] = []
        """The latest comes last."""
        self.finalists: dict[float, Finalist] = {}
        """By budget."""
        self.spent, self.failed_looks = 0.0, 0
        self.faults: dict[Changes, str] = {}
        """The settings that training disqualified, each with the cause."""
        self._of_model: defaultdict[tuple[Model, bool], list[Trial]] = defaultdict(list)
        self._best: dict[tuple[Model, bool], Result] = {}
        """The best verified solution of each model, outside the check and in it."""
        for event in events:
            self.add(event)

    def add(self, event: Event) -> None:
        match event:
            case Trial():
                self._add_trial(event)
            case Claim():
                self.claims[event.worker] = event
            case Leader():
                insort(self.leaders, event, key=lambda leader: leader.spent)
            case Finalist():
                self.finalists.setdefault(event.budget, event)
            case FailedLooks():
                self.failed_looks = max(self.failed_looks, event.failed_looks)

    def _add_trial(self, trial: Trial) -> None:
        result, checks = trial.result, trial.stage == "check"
        self.trials.append(trial)
        self.spent += result.cpu_seconds
        self._of_model[trial.model, checks].append(trial)
        if not checks:
            self.training.append(trial)
        best, suspects = self._best.get((trial.model, checks)), [trial]
        if result.verified and (
            best is None or is_worse(best.objective, result.objective, best.sense)
        ):
            self._best[trial.model, checks] = result
            suspects = self.alike(trial)
        for suspect in suspects:
            if not checks and (fault := self.fault(suspect)):
                self.faults.setdefault(suspect.setting, fault)

    def alike(self, trial: Trial) -> list[Trial]:
        """The trials of its model, on its side of the line between training and the check."""
        return self._of_model[trial.model, trial.stage == "check"]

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
