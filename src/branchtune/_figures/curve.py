"""The panel of a sweep over one weight."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from branchtune._figures.style import BLUE, NUMBERS, RED
from branchtune._wording.numbers import interval


def draw_curve(axes: Axes, rows: pd.DataFrame, column: str, symbol: str, exact: bool) -> bool:
    """Returns whether an end of the curve lies off the scale."""
    inner = rows[(rows[column] > 0) & (rows[column] < 1)]
    low, high = _range(rows, inner, exact)
    beyond = rows[(rows["cost"] < low) | (rows["cost"] > high)]
    shown = rows.drop(beyond.index)
    line = shown.loc[shown.index.repeat(2)] if exact else shown
    weights = shown[["low", "high"]].to_numpy().ravel() if exact else shown[column]
    axes.fill_between(weights, line["cost_low"], line["cost_high"], color=BLUE, alpha=0.2, lw=0)
    axes.plot(weights, line["cost"], color=BLUE, lw=1.2, marker="." if len(line) < 25 else "")

    for mu, cost in zip(beyond[column], beyond["cost"], strict=True):
        edge = min(max(cost, low), high)
        axes.plot(mu, edge, "^" if cost > high else "v", color=BLUE, ms=5, clip_on=False)
        axes.annotate(
            f"{cost:,.1f}",
            (mu, edge),
            (5 if mu == 0 else -5, 0),
            textcoords="offset points",
            ha="left" if mu == 0 else "right",
            va="top" if cost > high else "bottom",
            color=BLUE,
        )

    tied = rows[rows["best"]]
    if exact:
        best = _widest(tied)
        where, mu = f"∈ {interval(best)}", (best["low"] + best["high"]) / 2
    else:
        mu = tied[column].iloc[len(tied) // 2]
        where = f"= {mu:.4g}" + (f" ({len(tied)} tie)" if len(tied) > 1 else "")
    marker = np.clip(tied["cost"].iloc[0], low, high)
    axes.plot(mu, marker, "*", color=RED, ms=9, mec="white", mew=0.4, clip_on=False, zorder=5)
    axes.set_title(f"★ best {symbol} {where}", color=RED, fontsize=7)
    axes.set(xlim=(-0.03, 1.03), ylim=(low, high), xticks=[0, 0.25, 0.5, 0.75, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(NUMBERS)
    return not beyond.empty


def _range(rows: pd.DataFrame, inner: pd.DataFrame, exact: bool) -> tuple[float, float]:
    """Shows the band, and leaves out an end that would squeeze the shape of the rest."""
    values = ["cost", "cost_low", "cost_high"]
    if (exact or len(inner) >= 9) and inner["cost"].nunique() > 1:
        low, high = inner[values].min().min(), inner[values].max().max()
        reach = max(high - low, 0.02 * high)
        rows = rows[rows["cost"].between(low - reach, high + reach)]
    low, high = rows[values].min().min(), rows[values].max().max()
    margin = max(0.08 * (high - low), 0.002 * high)
    return max(low - margin, 0), high + margin


def _widest(tied: pd.DataFrame) -> pd.Series:
    """The widest run of neighbouring stretches."""
    ends = {"low": "first", "includes_low": "first", "high": "last", "includes_high": "last"}
    runs = tied.groupby(tied.index - np.arange(len(tied))).agg(ends)
    return runs.loc[(runs["high"] - runs["low"]).idxmax()]
