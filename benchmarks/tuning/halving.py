"""Plain successive halving over the portfolio's settings. It has no check."""

import math
from collections.abc import Callable, Sequence
from itertools import cycle

from branchtune._compare.goals import PENALTY, Goal
from branchtune._race.search.space import Changes
from branchtune._rules.outcome import Outcome

CAP_FACTOR = 1.5
"""A solve is stopped at this many times the best time on its model."""
KEPT_SHARE = 0.7
"""The share of the settings that go on to the next model."""


def successive_halving(
    settings: Sequence[Changes],
    models: Sequence[object],
    solve: Callable[[object, Changes, int, float], Outcome],
    budget: float,
) -> tuple[Changes, float]:
    """The best of the defaults and the settings, and the CPU seconds that it took to find it.

    `solve` takes a model, a setting, a seed and a cap.
    """
    totals = dict.fromkeys([(), *settings], 0.0)
    spent = 0.0
    for seed, model in enumerate(cycle(models)):
        costs: dict[Changes, float] = {}
        for setting in totals:
            left = budget - spent
            cap = min(CAP_FACTOR * min(costs.values(), default=math.inf), left)
            if cap <= 0:
                break
            result = solve(model, setting, seed, cap)
            spent += result.cpu_seconds
            if Goal().is_reached(result):
                costs[setting] = max(result.seconds, 1e-3)
            elif cap < left:
                costs[setting] = PENALTY * cap
        if len(costs) < len(totals):  # the budget has ended, and half a model counts only if first
            best = (
                min(costs, key=costs.__getitem__, default=()) if seed == 0 else next(iter(totals))
            )
            return best, spent
        totals = {setting: total + math.log(costs[setting]) for setting, total in totals.items()}
        kept = sorted(totals, key=totals.__getitem__)[: max(int(KEPT_SHARE * len(totals)), 1)]
        totals = {setting: totals[setting] for setting in kept}
        if len(totals) == 1:
            break
    return next(iter(totals)), spent
