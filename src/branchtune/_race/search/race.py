"""What a race is about: its changes, its models, its goal and its budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from branchtune._compare.goals import PRIMAL_INTEGRAL, SECONDS, Goal, GoalCosts
from branchtune._compare.trials import ModelName
from branchtune._race.search.space import Changes, Space

Portfolio = Sequence[Changes]
"""The first settings to try, in order of merit. They complement each other, and have no rule."""


def portfolio_name(costs: GoalCosts) -> str:
    """The name of the list of first settings to try.

    There is one for each goal, and one for solves that do not finish.
    """
    if costs.measure == PRIMAL_INTEGRAL:
        return "objective"  # which is about good solutions too
    if costs.measure == SECONDS or costs.goal.takes_the_time_limit:
        return costs.goal.name
    return "unfinished"


@dataclass(frozen=True)
class Race:
    """All that is fixed before a race's first solve."""

    space: Space
    training: Sequence[ModelName]
    held_out: Sequence[ModelName]
    budget: float | None
    """The CPU seconds, or None to let the first solves decide."""
    workers: int = 1
    seed: int = 0
    time_limit: float | None = None
    goal: Goal = field(default_factory=Goal)
    confidence: float = 0.95
    portfolios: Mapping[str, Portfolio] = field(default_factory=dict)
    earlier_winner: Changes = ()
    failed_elsewhere: int = 0
    """The tests in which other races have met these held-out models, and confirmed nothing."""
    optima: Mapping[ModelName, float] = field(default_factory=dict)

    @property
    def checked_models(self) -> Sequence[ModelName]:
        """The models of the check: the held-out ones, or with too few of those, the others."""
        return self.held_out or self.training


def workers_in(stage: str, workers: int) -> int:
    """How many of a tuning run's workers take part in a stage."""
    return min(workers, 2) if stage == "probe" else workers
