"""Experiments side by side."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from branchtune._analysis.costs import Costs, stopped
from branchtune._figures.style import figure, logarithmic
from branchtune._store.results import Results
from branchtune._wording.numbers import UNITS


def draw_comparison(title: str, experiments: Sequence[Results], stem: Path) -> None:
    """Each instance's cost: against its size where a family lists sizes, else in a box plot."""
    import seaborn as sns  # which takes a second, and only this figure needs

    all_costs = [Costs(results) for results in experiments]
    table = pd.concat(map(_instances, all_costs), ignore_index=True)
    by_size = all(costs.experiment.instances.family == "jeroslow" for costs in all_costs)
    by_size &= table["variables"].nunique() > 1
    units = " or ".join(sorted({UNITS[costs.experiment.cost] for costs in all_costs}))
    label = "Tree size" if units == "nodes" else units
    note = "A mark for each instance. Capped solves count as the cap: " + ", ".join(
        f"{part['capped'].mean():.0%} of {len(part):,} in {name}"
        for name, part in table.groupby("experiment", sort=False)
    )
    if any(costs.experiment.sweeps for costs in all_costs):
        note += ". An experiment with sweeps shows its average over the grid"
    with figure(stem, 3.0, title[:1].upper() + title[1:], note + ".") as drawn:
        axes = drawn.subplots()
        logarithmic(axes, "y")
        common = {"y": "cost", "hue": "experiment", "palette": "colorblind", "ax": axes}
        if by_size:
            sns.lineplot(table, x="variables", marker="o", errorbar=None, **common)
            axes.set(xlabel="Variables", xticks=sorted(set(table["variables"]))[:25])
            axes.legend(frameon=False)
        else:
            sns.boxplot(table, x="experiment", fill=False, width=0.5, fliersize=0, **common)
            np.random.seed(0)  # seaborn jitters with the global stream
            sns.stripplot(table, x="experiment", size=3, alpha=0.6, **common)
            axes.set(xlabel="")
        decades = np.log10([table["cost"].min() / 1.3, table["cost"].max() * 1.3])
        axes.set(ylabel=label, ylim=(10 ** np.floor(decades[0]), 10 ** decades[1]))


def _instances(costs: Costs) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "experiment": costs.experiment.name,
            "variables": costs.results.instances["variables"],
            "cost": costs.plain.mean(axis=1),
            "capped": costs.per_instance(stopped(costs.runs)).mean(axis=1),
        }
    )
