"""Experiments side by side."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import BLUE, GREEN, ORANGE, PURPLE, RED, figure, logarithmic
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import Costs, stopped
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.figures.curve import cost_label, mix_label
from branchtune._sweep.wording import UNITS

COLOURS, DASHES = (BLUE, ORANGE, GREEN, PURPLE, RED), ("-", "--", "-.", ":")


def draw_comparison(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
    title = title[:1].upper() + title[1:]
    sweeps = [results.manifest["config"]["sweeps"] for results in experiments]
    is_lines = all(len(r.tuned["curves"]) == len(sweeps[0]) > 0 for r in experiments)
    if is_lines and all(own == sweeps[0] for own in sweeps):
        _draw_curves(title, experiments, paths, options)
    else:
        draw_instances(title, experiments, paths, options)


def _draw_curves(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
    curves = experiments[0].tuned["curves"]
    counts = ", ".join(
        "{solvable:,} of {all:,} in {name}".format(**r.tuned["instances"], name=r.folder.name)
        for r in experiments
    )
    note = f"Instances that some weight finished: {counts}."
    with figure(paths, 2.8, title, note, options) as drawn:
        panels = drawn.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for number, (axes, curve) in enumerate(zip(panels, curves, strict=True)):
            for results, colour, dashes in zip(experiments, cycle(COLOURS), cycle(DASHES)):
                rows = results.summary[results.summary["sweep"] == curve["sweep"]]
                mu = rows[f"mu_{curve['decision']}"]
                axes.fill_between(
                    mu, rows["solvable_low"], rows["solvable_high"], fc=colour, alpha=0.15
                )
                axes.plot(mu, rows["solvable_cost"], dashes, c=colour, label=results.folder.name)
            axes.set_xlabel(mix_label(curve, number, narrow=len(curves) > 2))
        label = cost_label(SweepExperiment.model_validate(experiments[0].manifest["config"]))
        panels[0].set(ylabel=label, ylim=(0, None))
        panels[-1].legend(frameon=False)


def draw_instances(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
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
    with figure(paths, 3.0, title, note + ".", options) as drawn:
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
