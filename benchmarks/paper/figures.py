"""The results page's own figures: the two bounds, and Figures 1 and 2 on CPLEX."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from branchtune import Results
from branchtune._experiment.style import BLUE, NUMBERS, figure, logarithmic
from branchtune._sweep.analysis import bounds
from branchtune._sweep.analysis.claims import published_curves
from branchtune._sweep.paper_figures import CAPTIONS, PUBLISHED_GREY

SWEEPS = ["E_P", "E_D", "D_P"]
ORDER_COLOURS = {"natural": BLUE, "shuffled": "darkorange"}


def draw_bounds(folders: Sequence[Path], paths: Sequence[Path]) -> None:
    variables, caps = np.geomspace(10, 3000, 60), np.geomspace(10, 10**6, 60)

    def log_ratio(n: int, cap: int) -> float:
        actions = [2 * math.log(max(n, 50))]  # two covers a node
        paper = bounds.path_wise_dimension(actions, False, bounds.levels(n, cap))
        return math.log10(bounds.node_cap_dimension(actions, False, cap) / paper)

    ratios = [[log_ratio(round(n), round(cap)) for n in variables] for cap in caps]
    note = "Pseudo-dimensions for one cut weight, two covers a node, and binary variables."
    with figure(paths, 3.0, "Where the paper's bound improves on the earlier one", note) as drawn:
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


def draw_cplex(runs: pd.DataFrame, paths: Sequence[Path]) -> None:
    note = (
        f"Means over all {runs['instance'].nunique()} instances on {runs['solver'].iloc[0]}, where "
        "a stopped solve counts as the limit of 100,000 nodes. The bars are 95% intervals of the "
        "mean. Published curves: Balcan, Prasad, Sandholm and Vitercik, on 1,000 instances."
    )
    with figure(paths, 4.4, "Figures 1 and 2 on CPLEX", note) as drawn:
        rows = drawn.subplots(2, len(SWEEPS), sharex=True, sharey="row")
        for (number, own), panels in zip(runs.groupby("figure"), rows, strict=True):
            for axes, sweep, curve in zip(panels, SWEEPS, published_curves(number), strict=True):
                axes.step(curve.mu, curve.nodes, color=PUBLISHED_GREY, label="published")
                for shift, (order, colour) in zip(
                    (-0.015, 0.015), ORDER_COLOURS.items(), strict=True
                ):
                    chosen = own[(own["order"] == order) & (own["sweep"] == sweep)]
                    nodes = chosen.groupby("mu")["nodes"]
                    mean, style = nodes.mean(), {"color": colour, "marker": "o", "ms": 3}
                    axes.errorbar(
                        mean.index + shift,
                        mean,
                        1.96 * nodes.sem(),
                        label=f"{order} order",
                        **style,
                    )
                axes.yaxis.set_major_formatter(NUMBERS)
            panels[0].set(ylabel=f"Figure {number}: mean nodes", ylim=(0, None))
        for axes, caption in zip(rows[-1], CAPTIONS, strict=True):
            axes.set(xlabel=caption, xticks=[0, 0.5, 1])
        rows[0, 0].legend(frameon=False, fontsize="small", loc="lower left")


def print_cplex(runs: pd.DataFrame) -> None:
    """Prints the agreement with each figure, and the paired difference that makes its shape."""
    # From where the published curve is high to where it is low.
    effects = {1: (("E_D", 0.5), ("E_D", 1.0)), 2: (("E_P", 0.0), ("E_D", 0.5))}
    print(
        "| figure | order | mean nodes | at the limit | factor | r | the published effect | ours |"
    )
    for (number, order), own in runs.groupby(["figure", "order"]):
        nodes = own.pivot(index="instance", columns=["sweep", "mu"], values="nodes")
        curves = dict(zip(SWEEPS, published_curves(number), strict=True))
        theirs = pd.Series({(s, mu): curves[s].nodes[round(100 * mu)] for s, mu in nodes})
        logs, (high, low) = np.log([nodes.mean(), theirs]), effects[number]
        fall = nodes[high] - nodes[low]
        ends = stats.ttest_1samp(fall, 0).confidence_interval()
        print(
            f"| {number} | {order} | {own['nodes'].mean():,.0f} "
            f"| {(own['status'] != 'optimal').mean():.0%} "
            f"| {np.exp(np.abs(logs[0] - logs[1]).mean()):.2f} | {np.corrcoef(logs)[0, 1]:.2f} "
            f"| {theirs[high] - theirs[low]:,.0f} "
            f"| {fall.mean():,.0f} ({ends.low:,.0f} to {ends.high:,.0f}) |"
        )
    print(f"{runs['cpu_seconds'].sum() / 3600:.1f} CPU hours")
