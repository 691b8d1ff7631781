"""The panel of a sweep over several weights: heat maps of two, in slices of the others."""

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from branchtune._experiment.style import NUMBERS, RED
from branchtune._sweep.sweeps import Sweep

MAX_SLICES = 5


def draw_heatmaps(panel: SubFigure, rows: pd.DataFrame, sweep: Sweep, label: str) -> None:
    # A decision's last weight is what the others leave.
    across, up, *sliced = (name for names in sweep.mixes.values() for name in names[:-1])
    slices = [rows]
    if sliced:
        slices = [part for _, part in rows.groupby([f"weight_{name}" for name in sliced])]
    best = rows[rows["best"]].iloc[rows["best"].sum() // 2]
    if len(slices) > MAX_SLICES:
        with_best = next(n for n, part in enumerate(slices) if best.name in part.index)
        spread = np.linspace(0, len(slices) - 1, MAX_SLICES - 1).round().astype(int)
        slices = [slices[n] for n in sorted({with_best, *spread})]

    ticks = np.arange(sweep.divisions + 1)
    colours = Normalize(rows["solvable_cost"].min(), rows["solvable_cost"].max())
    # Empty columns on both sides keep one or two maps about square.
    spare = max(3.2 - len(slices), 0.001) / 2
    columns = panel.add_gridspec(1, 3, width_ratios=[spare, len(slices), spare])
    all_axes = columns[1].subgridspec(1, len(slices)).subplots(sharey=True, squeeze=False)[0]
    for axes, part in zip(all_axes, slices, strict=True):
        cells = np.full((len(ticks), len(ticks)), np.nan)
        x, y = ((part[f"weight_{n}"] * sweep.divisions).round().astype(int) for n in (across, up))
        cells[y, x] = part["solvable_cost"]
        weights = ticks / sweep.divisions
        mesh = axes.pcolormesh(weights, weights, cells, norm=colours, cmap="viridis_r")
        if best.name in part.index:
            where = best[f"weight_{across}"], best[f"weight_{up}"]
            axes.plot(*where, "*", color=RED, ms=10, mec="white", mew=0.6, clip_on=False)
        values = (f"{name} {part[f'weight_{name}'].iloc[0]:.3g}" for name in sliced)
        axes.set_title("\n".join(values), fontsize="small")
        axes.set(xlabel=across, xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        axes.xaxis.set_major_formatter(NUMBERS)
    all_axes[0].set_ylabel(up)
    all_axes[0].yaxis.set_major_formatter(NUMBERS)
    panel.colorbar(mesh, ax=all_axes, label=label, shrink=0.8)
