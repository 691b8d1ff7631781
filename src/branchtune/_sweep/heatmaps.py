"""Heat maps of a sweep over two or more weights or numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from branchtune._experiment.style import RED
from branchtune._sweep.axes import SHORT_NUMBERS, is_evenly_spaced, longest_label, round_ticks
from branchtune._sweep.grid import Sweep
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.values.numbers import Number

MAX_SLICES = 5
_MOST_TICKS = 5
_LONGEST_LINE = 20
_LONGEST_UPRIGHT_TICK = 4


class _Dimension(NamedTuple):
    """A weight or a number that a heat map varies."""

    name: str
    column: str
    levels: list[Number]
    is_weight: bool

    @property
    def places(self) -> np.ndarray:
        """The coordinate of each cell's centre along this axis, evenly spaced whatever
        the values."""
        if is_evenly_spaced(self.levels):
            return np.array(self.levels, float)
        return np.arange(len(self.levels))

    def cells_of(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's cell along this axis of a heat map."""
        return np.asarray(np.searchsorted(self.levels, rows[self.column].to_numpy(float)))

    @property
    def title(self) -> str:
        """The axis's label, which is on two lines for a long name of a SCIP parameter."""
        group, slash, word = self.name.rpartition("/")
        return f"{group}/\n{word}" if slash and len(self.name) > _LONGEST_LINE else self.name

    def label(self, axis: Axis) -> None:
        """Gives a plot's axis this dimension's title and ticks."""
        axis.set_label_text(self.title)
        axis.set_major_formatter(SHORT_NUMBERS)
        if self.is_weight:
            axis.set_ticks([0, 0.5, 1])
        elif is_evenly_spaced(self.levels) and len(self.levels) > _MOST_TICKS:
            axis.set_major_locator(round_ticks(self.levels, _MOST_TICKS))
        else:
            shown = slice(None, None, 1 + (len(self.levels) - 1) // _MOST_TICKS)
            axis.set_ticks(self.places[shown], map(SHORT_NUMBERS, self.levels[shown]))


def _dimensions(sweep: Sweep) -> list[_Dimension]:
    """The axes of a sweep's heat maps: its free weights, and then its swept numbers.

    A decision's last weight is not free, as it is what the others leave.
    """
    shares = [share / sweep.divisions for share in range(sweep.divisions + 1)]
    free = [name for names in sweep.mixes.values() for name in names[:-1]]
    weights = [_Dimension(name, f"weight_{name}", shares, True) for name in free]
    numbers = [_Dimension(name, column_of(name), sweep.values[name], False) for name in sweep.axes]
    return [*weights, *numbers]


def draw_heatmaps(panel: SubFigure, rows: pd.DataFrame, sweep: Sweep, label: str) -> None:
    """Draws a sweep of several dimensions as heat maps, one for each slice."""
    across, up, *sliced = _dimensions(sweep)
    best = rows[rows["best"]].iloc[[rows["best"].sum() // 2]]
    slices = _slices(rows, sliced, best.index[0])
    colours = Normalize(rows["solvable_cost"].min(), rows["solvable_cost"].max())
    # Empty columns on both sides keep one or two maps about square.
    spare = max(3.2 - len(slices), 0.001) / 2
    columns = panel.add_gridspec(1, 3, width_ratios=[spare, len(slices), spare])
    all_axes = columns[1].subgridspec(1, len(slices)).subplots(sharey=True, squeeze=False)[0]
    for axes, part in zip(all_axes, slices, strict=True):
        cells = np.full((len(up.levels), len(across.levels)), np.nan)
        cells[up.cells_of(part), across.cells_of(part)] = part["solvable_cost"]
        mesh = axes.pcolormesh(across.places, up.places, cells, norm=colours, cmap="viridis_r")
        if best.index[0] in part.index:
            where = across.places[across.cells_of(best)], up.places[up.cells_of(best)]
            axes.plot(*where, "*", color=RED, ms=10, mec="white", mew=0.6, clip_on=False)
        levels = (f"{each.title} {part[each.column].iloc[0]:.4g}" for each in sliced)
        axes.set_title("\n".join(levels), fontsize="small")
        across.label(axes.xaxis)
        if not across.is_weight and longest_label(across.levels) > _LONGEST_UPRIGHT_TICK:
            axes.tick_params(axis="x", labelrotation=45)
    up.label(all_axes[0].yaxis)
    panel.colorbar(mesh, ax=all_axes, label=label, shrink=0.8)


def _slices(rows: pd.DataFrame, sliced: list[_Dimension], best: int) -> list[pd.DataFrame]:
    """Splits a summary into heat maps by the values of the `sliced` dimensions.

    It keeps at most `MAX_SLICES`, among them the one with the row `best`.
    """
    if not sliced:
        return [rows]
    slices = [part for _, part in rows.groupby([dimension.column for dimension in sliced])]
    if len(slices) <= MAX_SLICES:
        return slices
    with_best = next(n for n, part in enumerate(slices) if best in part.index)
    spread = np.linspace(0, len(slices) - 1, MAX_SLICES - 1).round().astype(int)
    return [slices[n] for n in sorted({with_best, *spread})]
