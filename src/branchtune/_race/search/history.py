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
        """The gap from 0 to 1, as in the primal-dual integral."""
        if self.primal is None or self.dual is None or self.primal * self.dual < 0:
            return 1.0
        return abs(self.primal - self.dual) / max(abs(self.primal), abs(self.dual), 1e-9)


Course = Sequence[Point]


def integral(course: Course, until: float) -> float:
    """The integral of the gap in percent, as SCIP reports it. The last gap holds to the end."""
    points = [Point(), *(point for point in course if point.seconds < until), Point(until)]
    return 100 * sum(a.gap * (b.seconds - a.seconds) for a, b in pairwise(points))


Model = int | str

CAPPED, CRASHED, TIMED_OUT = "capped", "crashed", "time_limit"


class Result(NamedTuple):
    status: str
    seconds: float
    """The CPU time of the solve."""
    cpu_seconds: float
    """The CPU time with reading the model, which is what the budget is charged."""
    nodes: int | None = None
    lp_iterations: int | None = None
    objective: float | None = None
    bound: float | None = None
    sense: int = 1
    """The objective's sign, which is 1 to minimise and -1 to maximise."""
    verified: bool = False
    """Whether the solution is feasible in the model as it was read."""
    gap: float | None = None
    integral: float | None = None
    profile: Profile | None = None
    course: Course = ()
    build_seconds: float | None = None
    """The part of `cpu_seconds` that went into reading or building the model."""
    root_gap: float | None = None
    """The gap between the root's bound and the solve's last solution, from 0 to 1."""
    strong_branches: bool = False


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
    """A worker's current solve, so that the others take something else and leave it the time."""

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
    """The setting that the search hands to the check, once for each budget of a race."""

    worker: int
    budget: float
    setting: Changes
    pairs: int
    """The number of pairs of solves at which the check first looks."""
    pair_seconds: float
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
        """The trials without those of the check, which the search must not see."""
        self.claims: dict[int, Claim] = {}
        self.leaders: list[Leader] = []
        """The latest comes last."""
        self.finalists: dict[float, Finalist] = {}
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
