"""An experiment's figure: one panel a sweep, in the paper's layout."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from branchtune._common.numbers import count
from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import NUMBERS, RED, figure
from branchtune._store.results import Results
from branchtune._sweep.config import Sweep, SweepExperiment
from branchtune._sweep.figures.comparison import draw_instances
from branchtune._sweep.figures.curve import (
    cost_label,
    draw_curve,
    legend,
    letter,
    mix_label,
    shared_scale,
)
from branchtune._sweep.figures.paper import draw_plain
from branchtune._sweep.paper import figure_number
from branchtune._sweep.wording import UNITS, WHY_FLAT, finding

ACROSS = 3


def draw_sweep(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """One of the paper's figures is plain, as there. Any other shows its evidence."""
    experiment = SweepExperiment.model_validate(results.manifest["config"])
    is_plain = figure_number(experiment) and results.tuned["instances"]["solvable"]
    (draw_plain if is_plain else draw_with_evidence)(results, paths, options)


def draw_with_evidence(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """With bands, the best weights, and what they show in words."""
    experiment = SweepExperiment.model_validate(results.manifest["config"])
    title, curves, summary = experiment.instances.title(), results.tuned["curves"], results.summary
    if not experiment.sweeps:
        draw_instances(title, [results], paths, options)
        return
    if not results.tuned["instances"]["solvable"]:
        note = "No setting finished any instance, so there is no curve."
        with figure(paths, 0.8, title, note, options):
            return
    maps = [sweep for sweep in experiment.sweeps if sweep.dimensions > 1]
    heights = [2.4 * math.ceil(len(curves) / ACROSS)] if curves else []
    heights += [2.0] * len(maps)
    with figure(paths, sum(heights) + 0.4, title, _note(experiment, results), options) as drawn:
        panels = list(drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        if curves:
            _draw_lines(panels.pop(0), experiment, summary, curves)
        for number, (panel, sweep) in enumerate(zip(panels, maps, strict=True), len(curves)):
            mixes = "; ".join(", ".join(names) for names in sweep.mixes.values())
            panel.suptitle(f"{letter(number)} {sweep.name}: weights of {mixes}", fontsize="small")
            rows = summary[summary["sweep"] == sweep.name]
            draw_heatmaps(panel, rows, sweep, cost_label(experiment))


def _draw_lines(
    panel: SubFigure,
    experiment: SweepExperiment,
    summary: pd.DataFrame,
    curves: list[dict[str, Any]],
) -> None:
    across, with_mean = min(len(curves), ACROSS), experiment.average == "mean"
    scale = shared_scale(summary[summary["sweep"].isin([curve["sweep"] for curve in curves])])
    for number, curve in enumerate(curves):
        axes = panel.add_subplot(math.ceil(len(curves) / across), across, number + 1, ylim=scale)
        draw_curve(axes, summary[summary["sweep"] == curve["sweep"]], curve, with_mean)
        axes.set_xlabel(mix_label(curve, number, narrow=across == ACROSS))
        if number % across == 0:
            unit = UNITS[experiment.cost]
            axes.set_ylabel("Nodes in the tree" if unit == "nodes" else unit[0].upper() + unit[1:])
        else:
            axes.tick_params(labelleft=False)
    keys = legend(experiment)
    place: dict[str, Any] = {"loc": "outside upper center", "frameon": False, "borderpad": 0}
    panel.legend(keys.values(), keys, ncols=len(keys), **place)


def _note(experiment: SweepExperiment, results: Results) -> str:
    """A line each for what it shows, why panels are flat, and which instances it leaves out."""
    curves, instances = results.tuned["curves"], results.tuned["instances"]
    every, solvable, given_up = instances["all"], instances["solvable"], instances["given_up"]
    lines = [finding(curves, UNITS[experiment.cost]) if curves else "★ marks the lowest cost."]
    flat = [
        letter(number)
        for number, curve in enumerate(curves)
        if "directed_cutoff" in curve["scores"] and curve["geometric"]["is_flat"]
    ]
    has_covers = experiment.cuts.candidates == "extended_cover"
    is_tied = has_covers and experiment.cutoff_formula == "quotient"
    if flat and is_tied:
        lines.append(f"{' and '.join(flat)} {'are' if len(flat) > 1 else 'is'} flat. {WHY_FLAT}")
    left_out = f", without {every - solvable:,} that no weight finished" if solvable < every else ""
    tries = f" ({given_up:,} given up after {experiment.give_up_after} tries)" if given_up else ""
    return "\n".join([*lines, f"{count(solvable, 'instance')}{left_out}{tries}."])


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
