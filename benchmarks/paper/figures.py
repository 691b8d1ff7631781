"""The figures of docs/results/paper.md that no experiment draws by itself."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from branchtune import Results, load_results
from branchtune._experiment.style import BLUE, ORANGE, figure, logarithmic
from branchtune._sweep.analysis import bounds
from branchtune._sweep.analysis.costs import Costs
from branchtune._sweep.figures.curve import mix_label


def draw_bounds(folders: Sequence[Path], stem: Path) -> None:
    variables, caps = np.geomspace(10, 3000, 60), np.geomspace(10, 10**6, 60)

    def log_ratio(n: int, cap: int) -> float:
        actions = [2 * math.log(max(n, 50))]  # two covers a node
        paper = bounds.path_wise_dimension(actions, False, bounds.levels(n, cap))
        return math.log10(bounds.node_cap_dimension(actions, False, cap) / paper)

    ratios = [[log_ratio(round(n), round(cap)) for n in variables] for cap in caps]
    note = "Pseudo-dimensions for one cut weight, two covers a node, and binary variables."
    with figure(stem, 3.0, "Where the paper's bound improves on the earlier one", note) as drawn:
        axes = drawn.subplots()
        steps = np.arange(-2.5, 2.6, 0.5)
        shades = axes.contourf(variables, caps, ratios, steps, cmap="RdBu", extend="both")
        axes.contour(variables, caps, ratios, [0], colors="0.15", linewidths=0.8)
        bar = drawn.colorbar(shades, label="The earlier bound over the paper's", ticks=range(-2, 3))
        bar.set_ticklabels(["1/100", "1/10", "1", "10", "100"])
        axes.text(13, 2e5, "the paper's is stronger", color="white")
        axes.text(2600, 300, "the earlier one is stronger", ha="right")
        for number, results in enumerate(map(Results, folders), 1):
            point = results.instances["integers"].max(), results.manifest["config"]["node_limit"]
            axes.plot(*point, "o", color="0.1", mec="white", ms=5)
            axes.annotate(f"Fig. {number}", point, (0, 5), textcoords="offset points", ha="center")
        logarithmic(axes, "x", "y")
        axes.set(xlabel="Integer variables", ylabel="Node cap")


def draw_solvers(theirs: Path, ours: Path, stem: Path) -> None:
    cplex = load_results(theirs)
    samples = min(len(results.instances) for results in cplex.values())
    note = (
        f"The first {samples} instances of each distribution. Each solver's curves are over those "
        "that it finishes at some setting, and are divided by its mean over the whole row. A "
        "capped solve costs the node limit. "
        "Bands: paired 95% intervals for the difference between a weight and the panel's average."
    )
    with figure(stem, 6.6, "The paper's experiment on SCIP and on CPLEX", note) as drawn:
        panels = drawn.subfigures(len(cplex), height_ratios=[1] * (len(cplex) - 1) + [1.15])
        for panel, (name, results) in zip(panels, cplex.items(), strict=True):
            row, costs = panel.subplots(1, 3, sharey=True), Costs(results)
            _draw_solver(row, "SCIP", Costs(Results(ours / name)), samples, BLUE)
            _draw_solver(row, "CPLEX", costs, samples, ORANGE)
            row[0].set_ylabel("Relative tree size")
            row[0].yaxis.set_major_formatter("{x:.2f}")
            panel.legend(
                *row[0].get_legend_handles_labels(),
                title=costs.experiment.instances.title(),
                loc="outside upper center",
                ncols=2,
                frameon=False,
            )
        for number, (axes, curve) in enumerate(zip(row, results.tuned["curves"], strict=True)):
            axes.set_xlabel(mix_label(curve, number, narrow=True))


def _draw_solver(row: Sequence[Axes], solver: str, costs: Costs, samples: int, colour: str) -> None:
    sizes = costs.plain[:samples][costs.solvable[:samples]]
    capped = (sizes == costs.experiment.cap).mean()
    label = f"{solver}: {len(sizes)} instances, mean {sizes.mean():,.0f}, {capped:.0%} capped"
    for axes, sweep in zip(row, costs.experiment.sweeps, strict=True):
        terms = sizes[:, costs.columns(sweep)] / sizes.mean()
        error = stats.sem(terms - terms.mean(axis=1, keepdims=True))
        half, mean = stats.t.ppf(0.975, len(terms) - 1) * error, terms.mean(axis=0)
        mu = np.linspace(0, 1, sweep.size)
        axes.fill_between(mu, mean - half, mean + half, fc=colour, alpha=0.2)
        axes.plot(mu, mean, "o-", c=colour, ms=2.5, markevery=[0, -1], label=label)
