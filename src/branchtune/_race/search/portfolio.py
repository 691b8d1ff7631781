"""What other families of models have taught: where to start, and what each change tends to do."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from branchtune._race.search.goals import SECONDS, Costs
from branchtune._race.search.space import Changes, Space


class Effect(NamedTuple):
    """Of a change on the logarithm of the cost: its mean and its spread over families."""

    mean: float = 0.0
    spread: float = 0.3


class Portfolio(NamedTuple):
    settings: Sequence[Changes] = ()
    """Whole settings that complement each other."""
    effects: Mapping[str, Effect] = {}

    def effects_in(self, space: Space) -> dict[str, Effect]:
        return {name: self.effects.get(name, Effect()) for name in space.changes}


def portfolio_name(costs: Costs) -> str:
    """There is one for each goal, and one for solves that do not finish."""
    if costs.measure == SECONDS or costs.goal.takes_the_time_limit:
        return costs.goal.name
    return "unfinished"
