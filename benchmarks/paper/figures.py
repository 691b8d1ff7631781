"""The results page's figure of the two bounds."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from branchtune import Results
from branchtune._experiment.style import figure, logarithmic
from branchtune._sweep.analysis import bounds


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
