"""Branch-and-bound trees, side by side."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from branchtune._common.numbers import count
from branchtune._experiment.style import GREY, RED, figure


def draw_trees(trees: Mapping[str, pd.DataFrame], parting: int | None, path: Path) -> None:
    note = "Later nodes are lighter." + (" The trees part at the ring." if parting else "")
    with figure([path], 3.2, "", note) as drawn:
        panels = drawn.subplots(1, len(trees), sharey=True, squeeze=False)[0]
        for axes, (title, nodes) in zip(panels, trees.items(), strict=True):
            places, edges = _places(nodes), zip(nodes["node"], nodes["parent"], strict=True)
            lines = [(places[node], places[parent]) for node, parent in edges if parent]
            axes.add_collection(LineCollection(lines, colors=GREY, lw=0.5, zorder=1))
            across = [places[node][0] for node in nodes["node"]]
            axes.scatter(across, nodes["depth"], 10, nodes["node"])
            if parting in places:
                axes.plot(*places[parting], "o", ms=9, mfc="none", color=RED)
            axes.set(title=f"{title}: {count(len(nodes), 'node')}", xticks=[])
            axes.spines["bottom"].set_visible(False)
        panels[0].set_ylabel("Depth")
        panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
        panels[0].invert_yaxis()


def _places(nodes: pd.DataFrame) -> dict[int, tuple[float, int]]:
    """Each leaf gets a column, and each other node the middle of its leaves."""
    rows, leaves = list(nodes.itertuples(index=False)), defaultdict[int, int](int)
    for node, parent, _ in reversed(rows):  # children come after their parent
        leaves[node] = leaves[node] or 1
        leaves[parent] += leaves[node]
    places, free = {}, {0: 0}
    for node, parent, depth in rows:
        free[node], free[parent] = free[parent], free[parent] + leaves[node]
        places[node] = (free[node] + leaves[node] / 2, depth)
    return places
