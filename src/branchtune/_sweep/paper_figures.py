"""The paper's figures as it draws them, and ours laid over its own."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import BLUE, NUMBERS, figure
from branchtune._store.results import Results
from branchtune._sweep.analysis.claims import (
    Curve,
    agreement,
    departures,
    our_curves,
    published_curves,
)
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper import OTHER_REGIME, agreement_text, other_regime, reading_text

CAPTIONS = ("(a) μ·E + (1 − μ)·P", "(b) μ·E + (1 − μ)·D", "(c) μ·D + (1 − μ)·P")
PUBLISHED_GREY = "0.45"


def draw_plain(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    experiment = experiment_of(results)
    title = experiment.instances.title()
    note = "".join(other_regime([agreement(results)._asdict()]))
    with figure(paths, 2.3, title, note, options=options) as drawn:
        panels = drawn.subplots(1, len(CAPTIONS))
        for axes, curve, caption in zip(panels, our_curves(results), CAPTIONS, strict=True):
            _steps(axes, curve, BLUE)
            axes.set_xlabel(f"μ\n{caption}")
        panels[0].set_ylabel("Average tree size")


def draw_overlay(experiments: Sequence[Results], paths: Sequence[Path]) -> None:
    solver = experiments[0].manifest["versions"]["solver"].partition(",")[0]
    found = [agreement(results)._asdict() for results in experiments]
    note = (
        "Means over the instances that some weight finishes. r is the correlation of the "
        "logarithms over a whole figure, and the factor is the typical ratio of the two curves. "
        f"Where that is over {OTHER_REGIME}, the published curve has the right-hand scale. "
        "Published curves: Balcan, Prasad, Sandholm and Vitercik, on CPLEX. "
        + " ".join([*other_regime(found), reading_text(departures(experiments))])
    )
    title = "Our curves over the published ones"
    with figure(paths, 0.8 + 1.6 * len(experiments), title, note) as drawn:
        heights = [0.12] + [1] * (len(experiments) - 1) + [1.15]
        top, *rows = drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        keys = [Line2D([], [], color=colour) for colour in (BLUE, PUBLISHED_GREY)]
        top.legend(keys, [f"ours, on {solver}", "published"], ncols=2, loc="center", frameon=False)
        for row, results in zip(rows, experiments, strict=True):
            panels = _draw_row(row, results)
        for axes, caption in zip(panels, CAPTIONS, strict=True):
            axes.set_xlabel(caption)


def _draw_row(row: SubFigure, results: Results) -> Sequence[Axes]:
    found, panels = agreement(results), list(row.subplots(1, len(CAPTIONS)))
    row.suptitle(agreement_text(found._asdict()), fontsize="medium")
    curves = zip(panels, our_curves(results), published_curves(found.figure), strict=True)
    for axes, ours, published in curves:
        theirs = axes.twinx() if (found.factor or 0) > OTHER_REGIME else axes
        _steps(theirs, published, PUBLISHED_GREY)
        _steps(axes, ours, BLUE)
        if theirs is not axes:
            axes.tick_params(axis="y", colors=BLUE)
            theirs.tick_params(axis="y", colors=PUBLISHED_GREY)
    panels[0].set_ylabel("Average tree size")
    return panels


def _steps(axes: Axes, curve: Curve, colour: str) -> None:
    axes.step(curve.mu, curve.nodes, where="post", color=colour)
    axes.set(xlim=(-0.04, 1.04), xticks=[0, 0.5, 1])
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(NUMBERS)
