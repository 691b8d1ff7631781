"""An experiment's figure: one panel a sweep, in the paper's layout."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import SubFigure

from branchtune._common.numbers import count
from branchtune._experiment.style import figure
from branchtune._store.results import Results
from branchtune._sweep.analysis.summary import FLAT
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.figures.comparison import draw_instances
from branchtune._sweep.figures.curve import LETTERS, draw_curve, letter, mix_label, shared_scale
from branchtune._sweep.figures.heatmap import draw_heatmaps
from branchtune._sweep.figures.labels import cost_label
from branchtune._sweep.wording.curves import FLAT_WITH_DIRECTED_CUTOFF

ACROSS = 3


def draw_experiment(results: Results, stem: Path) -> None:
    experiment, summary = (
        SweepExperiment.model_validate(results.manifest["config"]),
        results.summary,
    )
    title, curves = experiment.instances.title(), results.tuned["curves"]
    if not experiment.sweeps:
        draw_instances(title, [results], stem)
        return
    if not results.tuned["instances"]["solvable"]:
        with figure(stem, 0.8, title, "No setting finished any instance, so there is no curve."):
            return
    maps = [sweep for sweep in experiment.sweeps if sweep.dimensions > 1]
    heights = [2.3 * math.ceil(len(curves) / ACROSS)] * bool(curves) + [2.0] * len(maps)
    with figure(stem, sum(heights) + 0.4, title, _note(experiment, results)) as drawn:
        panels = list(drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        if curves:
            _draw_lines(panels.pop(0), experiment, summary, curves)
        for number, (panel, sweep) in enumerate(zip(panels, maps, strict=True), len(curves)):
            mixes = "; ".join(", ".join(names) for names in sweep.mixes.values())
            panel.suptitle(f"{letter(number)} {sweep.name}: weights of {mixes}", fontsize=7.5)
            rows = summary[summary["sweep"] == sweep.name]
            draw_heatmaps(panel, rows, sweep, cost_label(experiment))


def _draw_lines(
    panel: SubFigure,
    experiment: SweepExperiment,
    summary: pd.DataFrame,
    curves: list[dict[str, Any]],
) -> None:
    across, geometric = min(len(curves), ACROSS), experiment.average == "mean"
    scale = shared_scale(summary[summary["sweep"].isin([c["sweep"] for c in curves])], geometric)
    for number, curve in enumerate(curves):
        axes = panel.add_subplot(math.ceil(len(curves) / across), across, number + 1, ylim=scale)
        draw_curve(axes, summary[summary["sweep"] == curve["sweep"]], curve, geometric)
        axes.set_xlabel(mix_label(curve, number, narrow=across == ACROSS))
        if number % across == 0:
            axes.set_ylabel(cost_label(experiment))
        else:
            axes.tick_params(labelleft=False)
    if geometric:
        handles = axes.get_legend_handles_labels()
        panel.legend(*handles, loc="outside upper center", ncols=2, frameon=False, borderpad=0)


def _is_flat_inside(summary: pd.DataFrame, curve: dict[str, Any]) -> bool:
    """Right next to an end, the other score may still take over."""
    rows = summary[summary["sweep"] == curve["sweep"]]
    cost = rows.loc[rows["mu_cuts"].between(0.05, 0.95), "solvable_cost"]
    return len(cost) > 1 and bool(cost.max() < (1 + FLAT) * cost.min())


def _note(experiment: SweepExperiment, results: Results) -> str:
    summary, curves, instances = (
        results.summary,
        results.tuned["curves"],
        results.tuned["instances"],
    )
    every, solvable, given_up = instances["all"], instances["solvable"], instances["given_up"]
    # A stretch of an exact sweep counts by its width, and a grid point by its share of the sweep.
    shares = 1 / summary.groupby("sweep")["sweep"].transform("size")
    if "low" in summary:
        shares = (summary["high"] - summary["low"]).fillna(shares)
    capped = (summary["capped"] * shares).sum() / shares.sum()
    capped = max(capped * every - (every - solvable), 0) / solvable
    share = f"{capped:.1%}" if capped >= 0.001 else "Under 0.1%"
    used = {name for curve in curves for name in curve["scores"]}
    legend = ", ".join(f"{LETTERS[n]}: {n.replace('_', ' ')}" for n in LETTERS if n in used)
    level = f"{100 * experiment.confidence:g}%"
    explained = experiment.cuts.candidates == "extended_cover" and any(
        "directed_cutoff" in curve["scores"] and _is_flat_inside(summary, curve) for curve in curves
    )
    parts = [
        f"{count(solvable, 'instance')}",
        f", without {every - solvable:,} that no setting finishes" * (solvable < every),
        f" ({given_up:,} given up after {experiment.give_up_after} capped trees)" * bool(given_up),
        f". {share} of the plotted solves are capped, and count as {experiment.cap:,}"
        * bool(capped > 1e-9),
        f". {legend}" * bool(legend),
        (
            f". Band: paired {level} interval for the difference between a weight and the panel's "
            f"average. Green: weights that paired tests ({level} together) cannot tell from the "
            "best"
        )
        * bool(curves and solvable > 1),
        f". Shift: {experiment.shift:g}" * bool(curves and experiment.average == "mean"),
        ". ★: the lowest cost" * (len(curves) < len(experiment.sweeps)),
        f". {FLAT_WITH_DIRECTED_CUTOFF}" if explained else ".",
    ]
    return "".join(parts)
