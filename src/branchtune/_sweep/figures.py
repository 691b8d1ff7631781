"""A sweep's figures, drawn from the stored tables alone."""

import math
import textwrap
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import (
    BLUE,
    GREEN,
    GREY,
    NUMBERS,
    ORANGE,
    PURPLE,
    RED,
    figure,
    logarithmic,
)
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import CostMatrix, stopped
from branchtune._sweep.axes import scale_across
from branchtune._sweep.config import SweepExperiment, experiment_of
from branchtune._sweep.grid import Sweep
from branchtune._sweep.heatmaps import draw_heatmaps
from branchtune._sweep.paper import figure_number
from branchtune._sweep.paper_figures import draw_plain
from branchtune._sweep.provenance import Provenance, provenance, shared_draws
from branchtune._sweep.shapes import WHY_FLAT, finding, shape, shape_over_values, spoken, symbol
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.values.numbers import in_words
from branchtune._sweep.verdict import CurveShape, Spans, has_penalties
from branchtune._sweep.wording import AVERAGES, UNITS, cap_text


class Curve(NamedTuple):
    """A panel with a curve over one weight or one number."""

    sweep: Sweep
    column: str
    label: str
    shape: str
    near_best: Spans


def curves_of(results: Results) -> list[Curve]:
    """A panel's description for each one-dimensional sweep, first of weights and then of
    numbers."""
    sweeps = {sweep.name: sweep for sweep in experiment_of(results).sweeps}
    over_weights = results.tuned["curves"]
    over_numbers = [effect for effect in results.tuned["numbers"] if effect["near_best"]]
    is_narrow = len(over_weights) + len(over_numbers) >= ACROSS
    curves = []
    for number, curve in enumerate(over_weights):
        sweep, column = sweeps[curve["sweep"]], f"mu_{curve['decision']}"
        label = mix_label(curve, number, is_narrow) + _fixed_values(sweep, "\n")
        words = textwrap.fill(shape(curve), 40) if is_narrow else shape(curve)
        curves.append(Curve(sweep, column, label, words, curve["geometric"]["near_best"]))
    for number, effect in enumerate(over_numbers, len(curves)):
        sweep, [name] = sweeps[effect["sweep"]], effect["names"]
        fixed = _fixed_values(sweep, "\n" if is_narrow else ", ")
        label = f"{name}\n{letter(number)} {sweep.name}{fixed}"
        words = shape_over_values(effect)
        if is_narrow:
            words = textwrap.fill(words, 40)
        curves.append(Curve(sweep, column_of(name), label, words, effect["near_best"] or []))
    return curves


def _fixed_values(sweep: Sweep, separator: str) -> str:
    """The end of a label, such as `, at u = 0.5`, for the names that have one value."""
    fixed = {name: numbers[0] for name, numbers in sweep.values.items() if len(numbers) == 1}
    return f"{separator}at {in_words(fixed)}" if fixed else ""


def _label_across(axes: Axes, curve: Curve) -> None:
    """Labels and scales the horizontal axis of a curve's panel."""
    axes.set_xlabel(curve.label)
    if curve.sweep.axes:
        scale_across(axes, curve.sweep.values[curve.sweep.axes[0]])
    else:
        axes.set(xlim=(-0.03, 1.03), xticks=[0, 0.25, 0.5, 0.75, 1])
        axes.xaxis.set_major_formatter(NUMBERS)


def draw_curve(axes: Axes, rows: pd.DataFrame, curve: Curve, with_mean: bool) -> None:
    """Draws one sweep's average cost against its weight, with its band."""
    exact = "low" in rows and rows["low"].notna().all()
    line = rows.loc[rows.index.repeat(2)] if exact else rows
    along = rows[["low", "high"] if exact else [curve.column]].to_numpy(float).ravel()
    # Dots show the ends, where one score decides alone and the curve often jumps.
    dotted = [0, -1] if len(line) > 24 else 1
    marks: dict[str, Any] = {"marker": "o", "ms": 2.5, "markevery": dotted}
    low, high = line["solvable_geometric_low"], line["solvable_geometric_high"]
    axes.fill_between(along, low, high, fc=BLUE, alpha=0.2)
    axes.plot(along, line["solvable_geometric"], color=BLUE, zorder=3, **marks)
    if with_mean:
        axes.plot(along, line["solvable_cost"], "--", color=ORANGE, lw=1, **marks)
    if "seed_low" in rows and not exact:
        for end in ("seed_low", "seed_high"):
            axes.plot(along, rows[end], ":", color=GREY, lw=1)
    on_the_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": GREEN}
    for span in curve.near_best:
        axes.plot(span, [0.02, 0.02], "s-", lw=3, ms=3, mew=0, **on_the_axis)
    axes.set_title(curve.shape, fontsize="small")
    axes.yaxis.set_major_formatter(NUMBERS)
    _label_across(axes, curve)


def legend(experiment: SweepExperiment) -> dict[str, Line2D]:
    """The labels and markers that explain a figure with bands."""
    band = f"shifted geometric mean, with {100 * experiment.confidence:g}% band of its shape"
    keys = {band: Line2D([], [], color=BLUE)}
    if experiment.average == "mean":
        keys["mean"] = Line2D([], [], color=ORANGE, ls="--", lw=1)
    if experiment.repeats > 1:
        keys["range of the seeds"] = Line2D([], [], color=GREY, ls=":", lw=1)
    return keys | {"not clearly worse than the best": Line2D([], [], color=GREEN, lw=3)}


def shared_scale(rows: pd.DataFrame) -> tuple[float, float]:
    """The limits of the y-axis that all panels share.

    They span at least a fifth of the largest value, so that flat curves look flat.
    """
    values = rows.filter(regex="^(solvable_cost|solvable_geometric(_low|_high)?|seed_.*)$")
    low, high = values.min().min(), values.max().max()
    span = max(high - low, 0.2 * high)
    bottom = (low + high) / 2 - 0.62 * span
    return 0 if bottom < 0.3 * high else bottom, (low + high) / 2 + 0.56 * span


def cost_label(experiment: SweepExperiment) -> str:
    """The label of the axis of costs, such as `Mean tree size`."""
    cost = "tree size" if experiment.cost == "nodes" else UNITS[experiment.cost]
    separator = " " if experiment.average == "mean" else "\n"
    return AVERAGES[experiment.average].capitalize() + separator + cost


def mix_label(curve: CurveShape, number: int, narrow: bool) -> str:
    """A panel's label, with its letter and its weighted sum of two scores."""
    mu, (first, second) = symbol(curve), map(spoken, curve["scores"])
    wrap = "\n" if narrow else " "
    return f"{mu}\n{letter(number)} {mu}·{first}{wrap}+ (1 − {mu})·{second}"


def letter(number: int) -> str:
    """A panel's letter, such as `(a)` for the first."""
    return f"({chr(ord('a') + number) if number < 26 else number + 1})"


COLOURS, DASHES = (BLUE, ORANGE, GREEN, PURPLE, RED), ("-", "--", "-.", ":")


def draw_side_by_side(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
    """Draws several experiments' curves, or their instances' costs if their sweeps differ."""
    title = title[:1].upper() + title[1:]
    sweeps = [results.manifest["config"]["sweeps"] for results in experiments]
    is_lines = all(len(curves_of(r)) == len(sweeps[0]) > 0 for r in experiments)
    if is_lines and all(own == sweeps[0] for own in sweeps):
        _draw_curves(title, experiments, paths, options)
    else:
        draw_instances(title, experiments, paths, options)


def _draw_curves(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
    """Draws several experiments' curves in shared panels."""
    curves = curves_of(experiments[0])
    levels = {f"{100 * results.tuned['confidence']:g}%" for results in experiments}
    lines = [f"A band is the {' or '.join(sorted(levels))} confidence interval of its curve."]
    lines += _captions(experiments, [provenance(results) for results in experiments])
    with figure(paths, 2.8, title, "\n".join(lines), options) as drawn:
        panels = drawn.subplots(1, len(curves), sharey=True, squeeze=False)[0]
        for axes, curve in zip(panels, curves, strict=True):
            for results, colour, dashes in zip(experiments, cycle(COLOURS), cycle(DASHES)):
                rows = results.summary[results.summary["sweep"] == curve.sweep.name]
                along = rows[curve.column].to_numpy(float)
                low, high = rows["solvable_ci_low"], rows["solvable_ci_high"]
                axes.fill_between(along, low, high, fc=colour, alpha=0.15)
                axes.plot(along, rows["solvable_cost"], dashes, c=colour, label=results.folder.name)
            _label_across(axes, curve)
        label = cost_label(experiment_of(experiments[0]))
        panels[0].set(ylabel=label, ylim=(0, None))
        panels[-1].legend(frameon=False)


def _captions(experiments: Sequence[Results], sources: Sequence[Provenance]) -> list[str]:
    """A line for each experiment of a figure, after one on whether they share their draws."""
    if len(experiments) == 1:
        return [sources[0].caption()]
    captions = [f"{source.experiment.name}: {source.caption()}" for source in sources]
    return [shared_draws(experiments), *captions]


def draw_instances(
    title: str, experiments: Sequence[Results], paths: Sequence[Path], options: FigureOptions
) -> None:
    """Plots each instance's cost: against its size for Jeroslow's family, else as a box plot."""
    import seaborn as sns  # which takes a second, and only this figure needs

    all_costs = [CostMatrix(results) for results in experiments]
    table = pd.concat(map(_instances, all_costs), ignore_index=True)
    by_size = all(costs.experiment.instances.family == "jeroslow" for costs in all_costs)
    by_size &= table["variables"].nunique() > 1
    units = " or ".join(sorted({UNITS[costs.experiment.cost] for costs in all_costs}))
    label = "Tree size" if units == "nodes" else units
    shares = table.groupby("experiment", sort=False)["capped"].mean()
    stops = ", ".join(f"{share:.0%} in {name}" for name, share in shares.items())
    note = f"A mark for each instance. Stopped solves: {stops}."
    if any(costs.experiment.sweeps for costs in all_costs):
        note += " An experiment with sweeps shows its average over the grid."
    sources = [provenance(results).of_all_instances() for results in experiments]
    note = "\n".join([note, *_captions(experiments, sources)])
    with figure(paths, 3.0, title, note, options) as drawn:
        axes = drawn.subplots()
        logarithmic(axes, "y")
        common = {"y": "cost", "hue": "experiment", "palette": "colorblind", "ax": axes}
        if by_size:
            sns.lineplot(table, x="variables", marker="o", errorbar=None, **common)
            axes.set(xlabel="Variables", xticks=sorted(set(table["variables"]))[:25])
            axes.legend(frameon=False)
        else:
            sns.boxplot(table, x="experiment", fill=False, width=0.5, fliersize=0, **common)
            np.random.seed(0)  # seaborn jitters with the global stream
            sns.stripplot(table, x="experiment", size=3, alpha=0.6, **common)
            axes.set(xlabel="")
        decades = np.log10([table["cost"].min() / 1.3, table["cost"].max() * 1.3])
        axes.set(ylabel=label, ylim=(10 ** np.floor(decades[0]), 10 ** decades[1]))


def _instances(costs: CostMatrix) -> pd.DataFrame:
    """A row for each instance, with its size, its mean cost and its share of stopped solves."""
    return pd.DataFrame(
        {
            "experiment": costs.experiment.name,
            "variables": costs.results.instances["variables"],
            "cost": costs.plain.mean(axis=1),
            "capped": costs.per_instance(stopped(costs.runs)).mean(axis=1),
        }
    )


ACROSS = 3


def draw_sweep(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws a sweep's main figure: in the paper's style if it repeats one of the paper's figures,
    and else with confidence bands and findings."""
    experiment = experiment_of(results)
    if figure_number(experiment) and provenance(results).averaged:
        draw_plain(results, paths, options)
    else:
        draw_with_evidence(results, paths, options)


def draw_with_evidence(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws a sweep's curves and heat maps, with confidence bands, best weights and findings."""
    experiment = experiment_of(results)
    title, curves, summary = experiment.instances.title(), curves_of(results), results.summary
    if not any(sweep.dimensions for sweep in experiment.sweeps):
        draw_instances(title, [results], paths, options)
        return
    if not (source := provenance(results)).averaged:
        note = f"No setting finished any instance, so there is no curve.\n{source.caption()}"
        with figure(paths, 0.8, title, note, options):
            return
    maps = [sweep for sweep in experiment.sweeps if sweep.dimensions > 1]
    heights = [2.4 * math.ceil(len(curves) / ACROSS)] if curves else []
    heights += [2.0] * len(maps)
    with figure(paths, sum(heights) + 0.4, title, _note(experiment, results), options) as drawn:
        panels = list(drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
        if curves:
            _draw_lines(panels.pop(0), source, summary, curves)
        for number, (panel, sweep) in enumerate(zip(panels, maps, strict=True), len(curves)):
            panel.suptitle(f"{letter(number)} {_map_title(sweep)}", fontsize="small")
            rows = summary[summary["sweep"] == sweep.name]
            draw_heatmaps(panel, rows, sweep, source.as_label(cost_label(experiment)))


def _map_title(sweep: Sweep) -> str:
    """The title of a sweep's heat maps: its name, its scores and its fixed values."""
    mixes = "; ".join(", ".join(names) for names in sweep.mixes.values())
    weights = f": weights of {mixes}" if mixes else ""
    return sweep.name + weights + _fixed_values(sweep, ", ")


def _draw_lines(
    panel: SubFigure, source: Provenance, summary: pd.DataFrame, curves: list[Curve]
) -> None:
    """Draws a panel for each of a sweep's curves, with one legend."""
    experiment = source.experiment
    across, with_mean = min(len(curves), ACROSS), experiment.average == "mean"
    scale = shared_scale(summary[summary["sweep"].isin([curve.sweep.name for curve in curves])])
    for number, curve in enumerate(curves):
        axes = panel.add_subplot(math.ceil(len(curves) / across), across, number + 1, ylim=scale)
        draw_curve(axes, summary[summary["sweep"] == curve.sweep.name], curve, with_mean)
        if number % across == 0:
            unit = UNITS[experiment.cost]
            label = "Nodes in the tree" if unit == "nodes" else unit[0].upper() + unit[1:]
            axes.set_ylabel(source.as_label(label))
        else:
            axes.tick_params(labelleft=False)
    keys = legend(experiment)
    place: dict[str, Any] = {"loc": "outside upper center", "frameon": False, "borderpad": 0}
    panel.legend(keys.values(), keys, ncols=len(keys), **place)


def _note(experiment: SweepExperiment, results: Results) -> str:
    """The caption of a sweep's figure: its finding, how to read it, and what it was measured on."""
    curves = results.tuned["curves"]
    lines = []
    if has_penalties(results.tuned["stopped"]):
        lines.append("The heights show where solves were stopped, and not how large trees are.")
    elif curves:
        lines.append(finding(curves, UNITS[experiment.cost]))
    if curves_of(results):
        swept = "settings" if experiment.value_columns else "weights"
        lines.append(
            f"The band compares {swept} on the same instances, and is no interval of the height."
        )
    if any(sweep.dimensions > 1 for sweep in experiment.sweeps):
        lines.append("★ marks the lowest cost.")
    flat = [
        letter(number)
        for number, curve in enumerate(curves)
        if "directed_cutoff" in curve["scores"] and curve["geometric"]["is_flat"]
    ]
    has_covers = experiment.cuts.candidates == "extended_cover"
    if flat and has_covers and experiment.cutoff_formula == "quotient":
        lines.append(f"{' and '.join(flat)} {'are' if len(flat) > 1 else 'is'} flat. {WHY_FLAT}")
    return "\n".join([*lines, provenance(results).caption()])


def draw_generalization(results: Results, paths: Sequence[Path]) -> None:
    """Draws the gap between training and held-out cost against the training size."""
    curve, tuned = results.generalization, results.tuned
    bounds, quantile = tuned["bounds"], f"{100 * tuned['confidence']:g}%"
    note = (
        "Held-out less training mean cost, over random splits of the stored results. "
        f"A bound above the cap is vacuous. {cap_text(bounds)} {_paper(bounds['paper'])}\n"
        f"{provenance(results).of_all_instances().caption()}"
    )
    with figure(paths, 2.7, f"Generalization: {tuned['experiment']}", note) as drawn:
        if curve.empty:
            drawn.text(0.5, 0.55, "One instance cannot be split.", ha="center")
            return
        measured, bounded = drawn.subplots(1, 2)
        samples = curve["samples"]
        measured.axhline(0, color="0.7", lw=0.6)
        measured.plot(samples, curve["gap"].round(9), "o-", color=BLUE, ms=3)
        measured.set(title="(a) Mean gap of the chosen setting", ylabel=UNITS[tuned["cost"]])
        lines = {
            "paper_bound": ("the paper's bound", RED, "s-"),
            "massart_bound": ("bound from the data (Massart)", PURPLE, "^-"),
            "rademacher_bound": ("bound from the data (Rademacher)", GREEN, "v--"),
            "largest_gap": (f"measured, {quantile} quantile", ORANGE, "o-"),
        }
        for column, (label, colour, style) in lines.items():
            values = curve[column].where(np.isfinite(curve[column]) & (curve[column] > 0))
            if values.notna().any():
                bounded.plot(samples, values, style, color=colour, ms=3, label=label)
        bounded.axhline(bounds["cap"], color="0.3", lw=0.8, ls=":", label="the cap H")
        bounded.set_title("(b) Largest gap over the grid")
        bounded.legend(
            frameon=False, fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5)
        )
        logarithmic(bounded, "y")
        for axes in (measured, bounded):
            logarithmic(axes, "x")
            axes.set(xlabel="Training instances", xticks=samples[:: 1 + len(samples) // 7])


def _paper(bound: dict[str, Any] | None) -> str:
    """A sentence on the training sizes at which the paper's bound says anything."""
    if bound is None:
        return "The paper's bound does not cover this sweep."
    return (
        f"The paper's bound starts above {bound['pseudo_dimension']:,} samples, and reaches a "
        f"tenth of the cap at {bound['samples_for_a_tenth_of_the_cap']:,}."
    )
