"""An experiment's figure: one panel a sweep, in the paper's layout."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.figure import SubFigure

from branchtune._config import Experiment, Sweep
from branchtune._figures.comparison import draw_comparison
from branchtune._figures.curve import draw_curve
from branchtune._figures.heatmap import draw_heatmaps
from branchtune._figures.style import cost_label, figure
from branchtune._store.results import Results

ACROSS = 3
LETTERS = {"efficacy": "E", "parallelism": "P", "directed_cutoff": "D", "integral_support": "I"}


def draw_experiment(results: Results, stem: Path) -> None:
    experiment, summary = Experiment.model_validate(results.manifest["config"]), results.summary
    if not experiment.sweeps:
        draw_comparison(experiment.instances.title(), [results], stem)
        return
    lines = [sweep for sweep in experiment.sweeps if sweep.dimensions == 1]
    maps = [sweep for sweep in experiment.sweeps if sweep.dimensions > 1]
    heights = [2.1 * math.ceil(len(lines) / ACROSS)] * bool(lines) + [2.0] * len(maps)
    note = _note(experiment, summary, lines)
    with figure(stem, sum(heights) + 0.4, experiment.instances.title(), note) as drawn:
        panels = list(drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        if lines and _draw_lines(panels.pop(0), experiment, summary, lines):
            caption = drawn.texts[-1]
            caption.set_text(caption.get_text() + " ▲: off the scale.")
        for number, (panel, sweep) in enumerate(zip(panels, maps, strict=True), len(lines)):
            mixes = "; ".join(", ".join(names) for names in sweep.mixes.values())
            panel.suptitle(f"{_letter(number)} {sweep.name}: weights of {mixes}", fontsize=7.5)
            rows = summary[summary["sweep"] == sweep.name]
            draw_heatmaps(panel, rows, sweep, cost_label(experiment))


def _draw_lines(
    panel: SubFigure, experiment: Experiment, summary: pd.DataFrame, sweeps: list[Sweep]
) -> bool:
    across, off_scale = min(len(sweeps), ACROSS), False
    for number, sweep in enumerate(sweeps):
        axes = panel.add_subplot(math.ceil(len(sweeps) / across), across, number + 1)
        [(decision, names)] = sweep.mixes.items()
        first, second = (LETTERS.get(name, name) for name in names)
        mu, rows = "λ" if decision == "nodes" else "μ", summary[summary["sweep"] == sweep.name]
        off_scale |= draw_curve(axes, rows, f"mu_{decision}", mu, sweep.step == "exact")
        wrap = "\n" if across == ACROSS and len(first + second) > 8 else " "
        axes.set_xlabel(f"{mu}\n{_letter(number)} {mu}·{first}{wrap}+ (1 − {mu})·{second}")
        if number % across == 0:
            axes.set_ylabel(cost_label(experiment))
    return off_scale


def _letter(number: int) -> str:
    return f"({chr(ord('a') + number) if number < 26 else number + 1})"


def _note(experiment: Experiment, summary: pd.DataFrame, lines: list[Sweep]) -> str:
    samples = summary["samples"].iloc[0]
    # A stretch of an exact sweep counts by its width, and a grid point by its share of the sweep.
    shares = 1 / summary.groupby("sweep")["sweep"].transform("size")
    if "low" in summary:
        shares = (summary["high"] - summary["low"]).fillna(shares)
    capped = (summary["capped"] * shares).sum() / shares.sum()
    used = {name for sweep in lines for name in sweep.cuts}
    legend = ", ".join(f"{LETTERS[n]}: {n.replace('_', ' ')}" for n in LETTERS if n in used)
    band = (
        f"Band: paired {100 * experiment.confidence:g}% interval for the difference between a "
        "weight and the panel's average."
    )
    parts = [
        f"{samples:,} sample{'s' * int(samples > 1)}; {capped:.1%} of solves capped, "
        f"counted as {experiment.cap:,}.",
        f"{legend}." if legend else "",
        band if lines and samples > 1 else "",
        "★: the lowest cost." if len(lines) < len(experiment.sweeps) else "",
    ]
    return " ".join(filter(None, parts))
