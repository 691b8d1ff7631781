"""What other families of models have taught: where to start, and what each change tends to do."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from branchtune._race.search.goals import SECONDS, Costs
from branchtune._race.search.space import Change, Changes, Profile, Space


class Effect(NamedTuple):
    """Of a change on the logarithm of the cost: its mean and its spread over families."""

    mean: float = 0.0
    spread: float = 0.3


class Portfolio(NamedTuple):
    settings: Sequence[Changes] = ()
    """Whole settings that complement each other."""
    effects: Mapping[str, Effect] = {}
    per_share: float = 0.0
    """How a change's effect follows the share of the time that its part of the solver takes."""

    def effect(self, change: Change, profile: Profile) -> Effect:
        mean, spread = self.effects.get(change.name, Effect())
        return Effect(mean + self.per_share * change.saving(profile), spread)

    def effects_in(self, space: Space, profile: Profile) -> dict[str, Effect]:
        return {name: self.effect(change, profile) for name, change in space.changes.items()}


def portfolio_name(costs: Costs) -> str:
    """There is one for each goal, and one for solves that do not finish."""
    if costs.measure == SECONDS or costs.goal.takes_the_time_limit:
        return costs.goal.name
    return "unfinished"
