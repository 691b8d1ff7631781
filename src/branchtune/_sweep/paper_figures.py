"""The paper's figures as it draws them, and ours laid over its own."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import BLUE, NUMBERS, RED, figure
from branchtune._store.results import Results
from branchtune._sweep.analysis.agreement import (
    Curve,
    agreement,
    departures,
    our_curves,
    published_curves,
)
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper import (
    agreement_text,
    far_off_on_scip,
    figure_number,
    reading_text,
)
from branchtune._sweep.provenance import provenance, solver_of
from branchtune._sweep.wording import hidden_effect

CAPTIONS = ("(a) μ·E + (1 − μ)·P", "(b) μ·E + (1 − μ)·D", "(c) μ·D + (1 − μ)·P")
PUBLISHED_GREY = "0.45"


def draw_plain(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws an experiment as the paper does, with a curve of means in each panel."""
    title = experiment_of(results).instances.title()
    source = provenance(results)
    lines = [source.caption(), *far_off_on_scip([agreement(results)._asdict()])]
    with figure(paths, 2.3, title, "\n".join(lines), options=options) as drawn:
        panels = drawn.subplots(1, len(CAPTIONS))
        for axes, curve, caption in zip(panels, our_curves(results), CAPTIONS, strict=True):
            draw_steps(axes, curve, _colour(results))
            axes.set_xlabel(f"μ\n{caption}")
        panels[0].set_ylabel(source.as_label("Mean tree size"))


def draw_overlay(experiments: Sequence[Results], paths: Sequence[Path]) -> None:
    """Draws a row for each figure, with a curve for each solver that has run it."""
    rows = _by_figure(experiments)
    keys = {
        f"ours, on {solver_of(results)}": Line2D([], [], color=_colour(results))
        for results in experiments
    }
    keys["published"] = Line2D([], [], color=PUBLISHED_GREY)
    heights = [0.2] + [1.45 + 0.15 * len(row) for row in rows]
    heights[-1] += 0.25  # for the panels' captions
    title = "Our curves over the published ones"
    with figure(paths, 0.4 + sum(heights), title, _overlay_note(experiments)) as drawn:
        top, *places = drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        top.legend(keys.values(), keys, ncols=len(keys), loc="center", frameon=False)
        for place, row in zip(places, rows, strict=True):
            panels = _draw_row(place, row)
        for axes, caption in zip(panels, CAPTIONS, strict=True):
            axes.set_xlabel(caption)


def _by_figure(experiments: Sequence[Results]) -> list[list[Results]]:
    """Groups the experiments by figure. Two on the same solver never share a row."""
    rows: dict[tuple[int, int], list[Results]] = {}
    earlier: list[tuple[int, str]] = []
    for results in experiments:
        number = figure_number(experiment_of(results)) or 0
        kind = (number, _colour(results))
        rows.setdefault((number, earlier.count(kind)), []).append(results)
        earlier.append(kind)
    return [rows[key] for key in sorted(rows)]


def _overlay_note(experiments: Sequence[Results]) -> str:
    """The caption of the figure of our curves over the published ones."""
    levels = {f"{100 * experiment_of(results).confidence:g}%" for results in experiments}
    sentences = [
        "r is the correlation of the logarithms over a whole figure, and the factor is the typical "
        f"ratio of the two curves. Their intervals are {' or '.join(sorted(levels))} bootstrap "
        "intervals over our instances.",
        "Published curves: Balcan, Prasad, Sandholm and Vitercik, on CPLEX and 1,000 instances.",
    ]
    for found in map(agreement, experiments):
        for warning in hidden_effect(found.stopped_share, found.left_out):
            sentences.append(f"Figure {found.figure} on {found.solver}: {warning}")
    readings = {solver_of(results): "" for results in experiments}
    for solver in readings:
        on_it = [results for results in experiments if solver_of(results) == solver]
        readings[solver] = reading_text(departures(on_it))
    if len(set(readings.values())) == 1:
        sentences.append(reading_text(departures(experiments)))
    else:
        sentences += [f"On {solver}: {text}" for solver, text in readings.items()]
    return " ".join(sentences)


def _draw_row(place: SubFigure, experiments: Sequence[Results]) -> Sequence[Axes]:
    """Draws one figure's three panels, with our curves over the published ones."""
    agreements = [agreement(results)._asdict() for results in experiments]
    place.suptitle("\n".join(map(agreement_text, agreements)), fontsize="medium")
    panels = list(place.subplots(1, len(CAPTIONS)))
    for axes, published in zip(panels, published_curves(agreements[0]["figure"]), strict=True):
        draw_steps(axes, published, PUBLISHED_GREY)
    for results in experiments:
        for axes, curve in zip(panels, our_curves(results), strict=True):
            draw_steps(axes, curve, _colour(results))
    for axes in panels:
        axes.set_ylim(0, 1.06 * axes.dataLim.ymax)
    panels[0].set_ylabel("Mean tree size")
    return panels


def _colour(results: Results) -> str:
    """The colour of an experiment's curves: red for CPLEX, and blue for SCIP."""
    return RED if experiment_of(results).solver == "cplex" else BLUE


def draw_steps(axes: Axes, curve: Curve, colour: str) -> None:
    """Draws a curve of means as steps over the weights from 0 to 1."""
    axes.step(curve.mu, curve.nodes, where="post", color=colour)
    axes.set(xlim=(-0.04, 1.04), xticks=[0, 0.5, 1])
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(NUMBERS)
