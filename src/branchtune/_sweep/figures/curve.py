"""The panel of a sweep over one weight."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from branchtune._experiment.style import BLUE, GREEN, NUMBERS, ORANGE
from branchtune._sweep.wording.curves import near_best, symbol

LETTERS = {"efficacy": "E", "parallelism": "P", "directed_cutoff": "D", "integral_support": "I"}


def draw_curve(axes: Axes, rows: pd.DataFrame, curve: dict[str, Any], geometric: bool) -> None:
    exact = "low" in rows and rows["low"].notna().all()
    line = rows.loc[rows.index.repeat(2)] if exact else rows
    weights = rows[["low", "high"]].to_numpy().ravel() if exact else rows[f"mu_{curve['decision']}"]
    # Dots show the ends, where one score decides alone and the curve often jumps.
    marks: dict[str, Any] = {
        "marker": "o",
        "ms": 2.5,
        "markevery": [0, -1] if len(line) > 24 else 1,
    }
    axes.fill_between(weights, line["solvable_low"], line["solvable_high"], fc=BLUE, alpha=0.2)
    axes.plot(weights, line["solvable_cost"], color=BLUE, label="mean", zorder=3, **marks)
    if geometric:
        label = "shifted geometric mean"
        axes.plot(weights, line["solvable_geometric"], "--", c=ORANGE, lw=1, label=label, **marks)
    along_the_axis = axes.get_xaxis_transform()
    for low, high in curve["near_best"]:
        style: dict[str, Any] = {
            "lw": 3,
            "solid_capstyle": "projecting",
            "marker": "s",
            "ms": 3,
            "mew": 0,
        }
        axes.plot([low, high], [0.02, 0.02], color=GREEN, transform=along_the_axis, **style)
    axes.set_title(near_best(curve), color=GREEN, fontsize=7)
    axes.set(xlim=(-0.03, 1.03), xticks=[0, 0.25, 0.5, 0.75, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(NUMBERS)


def shared_scale(rows: pd.DataFrame, geometric: bool) -> tuple[float, float]:
    """One for all panels, and at least a fifth of its top, so that a flat curve looks flat."""
    columns = [
        "solvable_cost",
        "solvable_low",
        "solvable_high",
        *["solvable_geometric"] * geometric,
    ]
    low, high = rows[columns].min().min(), rows[columns].max().max()
    span = max(high - low, 0.2 * high)
    bottom = (low + high) / 2 - 0.62 * span
    return 0 if bottom < 0.3 * high else bottom, (low + high) / 2 + 0.56 * span


def mix_label(curve: dict[str, Any], number: int, narrow: bool) -> str:
    mu, (first, second) = symbol(curve), (LETTERS.get(name, name) for name in curve["scores"])
    wrap = "\n" if narrow and len(first + second) > 8 else " "
    return f"{mu}\n{letter(number)} {mu}·{first}{wrap}+ (1 − {mu})·{second}"


def letter(number: int) -> str:
    return f"({chr(ord('a') + number) if number < 26 else number + 1})"
