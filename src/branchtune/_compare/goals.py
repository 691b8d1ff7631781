"""What a user wants of a solve, and what a solve costs by that standard."""

from collections.abc import Mapping
from typing import NamedTuple

from branchtune._compare.trials import ModelName, Trial, Trials
from branchtune._rules.outcome import CAPPED, TIMED_OUT, Outcome, Point

SECONDS, INTEGRAL = "seconds", "primal_dual_integral"
PRIMAL_INTEGRAL = "primal_integral"
OBJECTIVE_GAP, BOUND_GAP = "objective_gap", "bound_gap"
GAPS = (OBJECTIVE_GAP, BOUND_GAP)
"""The costs that are fractions, and are shown in percent."""

PENALTY = 2
"""A solve that did not reach its goal costs this many times its cap, as in the usual PAR2."""
GAP_SHIFT = 1e-4
"""The amount added to a gap, so that the ratio of two exists, and rounding is no gain."""

_AT_THE_LIMIT = {"objective": OBJECTIVE_GAP, "bound": BOUND_GAP, "primal-integral": PRIMAL_INTEGRAL}
_PROVEN = ("optimal", "infeasible", "unbounded", "inforunbd")
AS_ASKED = ("gap_limit", "primal_limit", "dual_limit")


class Goal(NamedTuple):
    """What a solve should reach, such as the optimum or a gap."""

    name: str = "time"
    gap: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Goal":
        """Parses a goal as the config spells it, such as `gap=1%`."""
        name, _, percent = text.partition("=")
        return cls(name, float(percent.removesuffix("%") or 0) / 100)

    @property
    def takes_the_time_limit(self) -> bool:
        """Whether every solve runs to the time limit, and is judged by what it has found."""
        return self.name in _AT_THE_LIMIT

    @property
    def parameters(self) -> dict[str, float]:
        """The SCIP parameters, such as `limits/gap`, that end a solve once it reaches this goal."""
        limits: dict[str, dict[str, float]] = {
            "gap": {"limits/gap": self.gap},
            "first-solution": {"limits/solutions": 1},
        }
        return limits.get(self.name, {})

    def is_reached(self, result: Outcome) -> bool:
        """Whether a solve reached this goal, and did not just stop at a limit such as on nodes."""
        if result.status in _PROVEN:
            return True
        if self.name == "first-solution":
            return result.objective is not None and result.status not in (CAPPED, TIMED_OUT)
        if self.name == "gap":
            return result.status in AS_ASKED and (result.gap or 0) <= self.gap * (1 + 1e-6)
        return result.status in AS_ASKED

    def measure(self, probes: list[Trial]) -> str:
        """The name of the cost to compare solves by, given `probes`, some solves of the baseline.

        The primal-dual integral replaces seconds if at least half of them hit the time limit.
        """
        if self.takes_the_time_limit:
            return _AT_THE_LIMIT[self.name]
        timed_out = sum(probe.result.status == TIMED_OUT for probe in probes)
        unfinished = timed_out > 0 and 2 * timed_out >= len(probes)
        return INTEGRAL if unfinished and self.name != "first-solution" else SECONDS


class GoalCosts:
    """The positive cost of each solve under a goal. Settings are compared by their ratios."""

    def __init__(
        self,
        goal: Goal,
        measure: str,
        history: Trials,
        optima: Mapping[ModelName, float] | None = None,
    ) -> None:
        self.goal, self.measure, self._history, self._optima = goal, measure, history, optima or {}

    def is_stopped(self, trial: Trial) -> bool:
        """Whether a solve was stopped early, so that its measured cost is only a lower bound."""
        result = trial.result
        if self.measure == SECONDS:
            return not self.goal.is_reached(result)
        return result.status == CAPPED or result.integral is None

    def known(self, trial: Trial) -> float:
        """A solve's measured cost, which for a stopped solve is a lower bound."""
        result = trial.result
        if self.measure == SECONDS:
            return max(result.seconds + result.waiting_seconds, 1e-3)
        if self.measure == INTEGRAL:
            return max(100 * trial.cap if result.integral is None else result.integral, 1e-3)
        if self.measure == PRIMAL_INTEGRAL:
            integral = self.primal_integral(trial)
            return max(trial.cap if integral is None else integral, 1e-3)
        return self._gap(trial) + GAP_SHIFT

    def primal_integral(self, trial: Trial) -> float | None:
        """A solve's primal integral, against its model's optimum if that is known."""
        return self._history.primal_integral(trial, self._optima.get(trial.model))

    def penalised(self, trial: Trial) -> float:
        """A solve's cost, in which a stopped solve counts `PENALTY` times, as in PAR2."""
        if not self.is_stopped(trial):
            return self.known(trial)
        if self.measure != SECONDS:
            return PENALTY * self.known(trial)
        return PENALTY * (trial.cap + trial.result.waiting_seconds)

    def _gap(self, trial: Trial) -> float:
        """The relative gap between a solve's primal bound and the best dual bound known for its
        model, or the reverse for the goal `bound`.

        Its scale is the same for all of them, and 1 where the optimum is 0.
        """
        result = trial.result
        if result.status in _PROVEN:
            return 0.0
        ends = [
            _end(t.result) for t in self._history.alike(trial) if t.result.status != "infeasible"
        ]
        primals = [end.primal for end in ends if end.primal is not None]
        duals = [end.dual for end in ends if end.dual is not None]
        primal, dual = min(primals, default=None), max(duals, default=None)
        if trial.model in self._optima:
            primal = dual = result.sense * self._optima[trial.model]
        scale = max(abs(primal or 0), abs(dual or 0)) or 1
        own, values, other = _end(result).primal, primals, dual
        if self.measure == BOUND_GAP:
            own, values, other = _end(result).dual, duals, primal
        if other is None:  # then by how much the best of its own side is missed, on top of 100%
            best = primal if self.measure == OBJECTIVE_GAP else dual
            gaps = {value: 1 + abs(value - (best or 0)) / scale for value in values}
        else:
            gaps = {value: abs(value - other) / scale for value in values}
        return PENALTY * max([0.5, *gaps.values()]) if own is None else gaps[own]


def _end(result: Outcome) -> Point:
    """A solve's final primal and dual bound, negated if its model maximises."""
    values = (result.objective, result.bound)
    return Point(result.seconds, *(None if v is None else result.sense * v for v in values))
