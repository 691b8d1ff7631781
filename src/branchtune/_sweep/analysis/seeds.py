"""Whether what a weight does survives another seed, and with it another order of the variables."""

from typing import Any

import numpy as np

from branchtune._sweep.analysis.costs import Costs
from branchtune._sweep.analysis.statistics import Floats, best_of, paired_saving
from branchtune._sweep.sweeps import Sweep


def seed_columns(costs: Costs, sweep: Sweep) -> dict[str, Floats]:
    """At each grid point, the lowest and the highest of the repeats' average costs."""
    averages = costs.average.cost(_terms(costs, sweep).mean(axis=0))
    return {"seed_low": averages.min(axis=0), "seed_high": averages.max(axis=0)}


def between_seeds(costs: Costs, sweep: Sweep) -> dict[str, Any]:
    """The saving of the best weight against the worst in each repeat, and the repeats' spread.

    The other repeats choose those two weights, so that a repeat's own luck is no effect.
    """
    terms, average = _terms(costs, sweep), costs.average
    curves, repeats = terms.mean(axis=0), []
    for repeat in range(costs.experiment.repeats):
        others, own = np.delete(curves, repeat, axis=0).mean(axis=0), terms[:, repeat]
        best, worst = best_of(others), best_of(-others)
        saving = paired_saving(own[:, best], own[:, worst], average, costs.experiment.confidence)
        repeats.append(
            {
                "cost": float(average.cost(curves[repeat].mean())),
                "best": best / sweep.divisions,
                "worst": worst / sweep.divisions,
                **saving._asdict(),
                "holds": saving.above(0),
            }
        )
    pooled, levels = average.cost(curves.mean(axis=0)), [each["cost"] for each in repeats]
    return {
        "effect": float(1 - pooled.min() / pooled.max()),
        "spread": 1 - min(levels) / max(levels),
        "repeats": repeats,
    }


def _terms(costs: Costs, sweep: Sweep) -> Floats:
    """By solvable instance, repeat and grid point."""
    terms = costs.by_repeat(costs.average.term(costs.charged(costs.runs)))
    return terms[costs.solvable][:, :, costs.columns(sweep)]
