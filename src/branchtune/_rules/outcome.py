"""The row that every solve returns. It knows nothing of SCIP, so the searches can use it."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from branchtune._common.numbers import is_worse

CAPPED, CRASHED, TIMED_OUT = "capped", "crashed", "time_limit"
WRONG = "wrong"
"""The status of a solve that proved a bound which a known solution beats."""
FINISHED = (
    *("optimal", "infeasible", "unbounded"),
    *("gap_limit", "primal_limit", "dual_limit", "sol_limit", "bestsol_limit"),
)
"""The statuses of a solve that has its answer, or has reached what its parameters ask for."""


class Point(NamedTuple):
    """Both bounds at one moment of a solve."""

    seconds: float = 0.0
    primal: float | None = None
    dual: float | None = None

    @property
    def gap(self) -> float:
        """The gap from 0 to 1, as in the primal-dual integral."""
        if self.primal is None or self.dual is None or self.primal * self.dual < 0:
            return 1.0
        return abs(self.primal - self.dual) / max(abs(self.primal), abs(self.dual), 1e-9)

    @property
    def scips_gap(self) -> float | None:
        """The gap as SCIP reports it, or None where that is infinite."""
        if self.primal is None or self.dual is None or self.primal * self.dual <= 0:
            return 0.0 if self.gap == 0 else None
        return abs(self.primal - self.dual) / min(abs(self.primal), abs(self.dual))


def integral(course: Sequence[Point], until: float) -> float:
    """The primal-dual integral of the bounds in `course` up to the time `until`.

    The gap is in percent, as SCIP reports it. The last gap holds to the end.
    """
    points = [Point(), *(point for point in course if point.seconds < until), Point(until)]
    return 100 * sum(a.gap * (b.seconds - a.seconds) for a, b in pairwise(points))


class Outcome(NamedTuple):
    """What one solve found and what it took. What is infinite or was not measured is None."""

    status: str
    seconds: float = 0.0
    """The CPU time of the solve."""
    cpu_seconds: float = 0.0
    """The CPU time with reading the model, which is what a budget is charged."""
    nodes: int | None = None
    lp_iterations: int | None = None
    objective: float | None = None
    bound: float | None = None
    sense: int = 1
    """The objective's sign, which is 1 to minimise and -1 to maximise."""
    constant: float = 0.0
    """The constant in the objective."""
    verified: bool = True
    """False if the best solution failed its check against the model as read, or got none."""
    gap: float | None = None
    root_bound: float | None = None
    cuts: int | None = None
    """The cuts that entered the LP."""
    fair_nodes: int | None = None
    """The nodes, and two more for each cutoff or bound change that branching found on the side."""
    strong_branches: bool = False

    cut_decisions: int | None = None
    """The choices that the rule for cuts made. It is None where no such rule was asked for."""
    branching_decisions: int | None = None
    node_decisions: int | None = None
    scip_decisions: int | None = None
    """The choices that SCIP made in place of a rule that was asked for."""

    dives: int = 0
    """The nodes that diving chose, for which the node rule was not asked."""

    unchecked_instance: str | None = None
    """The instance's name, if the user's cuts were to be checked and no optimum was at hand."""

    wall_seconds: float | None = None
    waiting_seconds: float = 0.0
    """The wall time for which the user's functions waited, as for a GPU or a server."""
    rule_seconds: float | None = None
    build_seconds: float | None = None
    integral: float | None = None
    course: Sequence[Point] = ()
    profile: Mapping[str, float] | None = None
    """Each part of SCIP's share of the time."""

    @property
    def root_gap(self) -> float:
        """The gap between the root's bound and the last solution, from 0 to 1."""
        return Point(0, self.objective, self.root_bound).gap

    @property
    def proven_bound(self) -> float | None:
        """The bound, which is infinite where the solve found the model infeasible."""
        return self.sense * math.inf if self.status == "infeasible" else self.bound

    def is_refuted_by(self, objective: float | None) -> bool:
        """Whether a solution of this value shows that the solve's bound is wrong."""
        if self.status in ("depth_limit", "unbounded", "inforunbd"):  # which prove no bound
            return False
        return bool(is_worse(self.proven_bound, objective, self.sense, self.constant))

    def primal_integral(self, best: float | None, time_limit: float | None) -> float | None:
        """The integral over CPU time of the primal gap to the best known objective, in seconds.

        The gap is from 0 to 1, as in "Measuring the impact of primal heuristics". That of a solve
        which was stopped holds until the time limit, so that stopping early gains nothing.
        """
        if not self.course and self.status not in (CAPPED, TIMED_OUT):
            return None
        until = self.seconds if self.status in FINISHED else max(time_limit or 0, self.seconds)
        if best is None:
            return until
        to_the_best = [point._replace(dual=best) for point in self.course]
        return integral(to_the_best, until) / 100

    def untimed(self) -> "Outcome":
        """The outcome with all timing fields reset, so that repeats of a solve compare equal."""
        return self._replace(**{name: self._field_defaults[name] for name in _TIMES})

    def as_json(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        fields = self._asdict().items()
        return {name: value for name, value in fields if value != self._field_defaults.get(name)}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Outcome":
        """The outcome that `as_json` has written."""
        course = tuple(Point(*point) for point in fields.get("course", ()))
        return cls(**fields)._replace(course=course)


_TIMES = (
    *("seconds", "cpu_seconds", "wall_seconds", "waiting_seconds", "rule_seconds"),
    *("build_seconds", "integral", "course", "profile"),
)
COUNTED_IN = {
    "cuts": "cut_decisions",
    "branching": "branching_decisions",
    "nodes": "node_decisions",
}
"""The field that counts each kind of decision."""
MEASURES: dict[str, str] = {
    **dict.fromkeys(("nodes", "lp_iterations"), "int64"),
    "status": "string",
    "objective": "float64",
    **dict.fromkeys(("reproducible", "verified"), "bool"),
    **dict.fromkeys(("bound", "gap", "root_bound"), "float64"),
    **dict.fromkeys(("cuts", "fair_nodes", *COUNTED_IN.values(), "scip_decisions"), "int64"),
}
"""The columns that every table of solves has, with their types."""


def measures(outcome: Outcome) -> dict[str, Any]:
    """An outcome's values for the columns in `MEASURES`, which every table of solves has."""
    fields = outcome._asdict() | {"reproducible": outcome.status not in (TIMED_OUT, CAPPED)}
    fields["verified"] = outcome.verified and outcome.objective is not None
    return {name: fields[name] for name in MEASURES}
