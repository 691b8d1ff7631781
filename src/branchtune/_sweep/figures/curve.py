"""The panel of a sweep over one weight."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from branchtune._experiment.style import BLUE, GREEN, GREY, NUMBERS, ORANGE
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.wording import AVERAGES, UNITS, shape, spoken, symbol


def draw_curve(axes: Axes, rows: pd.DataFrame, curve: dict[str, Any], with_mean: bool) -> None:
    exact = "low" in rows and rows["low"].notna().all()
    line = rows.loc[rows.index.repeat(2)] if exact else rows
    weights = rows[["low", "high"]].to_numpy().ravel() if exact else rows[f"mu_{curve['decision']}"]
    # Dots show the ends, where one score decides alone and the curve often jumps.
    dotted = [0, -1] if len(line) > 24 else 1
    marks: dict[str, Any] = {"marker": "o", "ms": 2.5, "markevery": dotted}
    low, high = line["solvable_geometric_low"], line["solvable_geometric_high"]
    axes.fill_between(weights, low, high, fc=BLUE, alpha=0.2)
    axes.plot(weights, line["solvable_geometric"], color=BLUE, zorder=3, **marks)
    if with_mean:
        axes.plot(weights, line["solvable_cost"], "--", color=ORANGE, lw=1, **marks)
    if "seed_low" in rows and not exact:
        for end in ("seed_low", "seed_high"):
            axes.plot(weights, rows[end], ":", color=GREY, lw=1)
    on_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": GREEN}
    for span in curve["geometric"]["near_best"]:
        axes.plot(span, [0.02, 0.02], "s-", lw=3, ms=3, mew=0, **on_the_axis)
    axes.set_title(shape(curve), fontsize="small")
    axes.set(xlim=(-0.03, 1.03), xticks=[0, 0.25, 0.5, 0.75, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(NUMBERS)


def legend(experiment: SweepExperiment) -> dict[str, Line2D]:
    band = f"shifted geometric mean, with {100 * experiment.confidence:g}% band"
    keys = {band: Line2D([], [], color=BLUE)}
    if experiment.average == "mean":
        keys["mean"] = Line2D([], [], color=ORANGE, ls="--", lw=1)
    if experiment.repeats > 1:
        keys["range of the seeds"] = Line2D([], [], color=GREY, ls=":", lw=1)
    return keys | {"not clearly worse than the best": Line2D([], [], color=GREEN, lw=3)}


def shared_scale(rows: pd.DataFrame) -> tuple[float, float]:
    """One for all panels, and at least a fifth of its top, so that a flat curve looks flat."""
    values = rows.filter(regex="^(solvable_cost|solvable_geometric(_low|_high)?|seed_.*)$")
    low, high = values.min().min(), values.max().max()
    span = max(high - low, 0.2 * high)
    bottom = (low + high) / 2 - 0.62 * span
    return 0 if bottom < 0.3 * high else bottom, (low + high) / 2 + 0.56 * span


def cost_label(experiment: SweepExperiment) -> str:
    cost = "tree size" if experiment.cost == "nodes" else UNITS[experiment.cost]
    separator = " " if experiment.average == "mean" else "\n"
    return AVERAGES[experiment.average].capitalize() + separator + cost


def mix_label(curve: dict[str, Any], number: int, narrow: bool) -> str:
    mu, (first, second) = symbol(curve), map(spoken, curve["scores"])
    wrap = "\n" if narrow else " "
    return f"{mu}\n{letter(number)} {mu}·{first}{wrap}+ (1 − {mu})·{second}"


def letter(number: int) -> str:
    return f"({chr(ord('a') + number) if number < 26 else number + 1})"
