"""A comparison's figures. Each contender has its own line and marker, so that they read in grey."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from branchtune._compare.goals import GAPS, SECONDS
from branchtune._compare.standings import Standing
from branchtune._compare.wording import measured
from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import BLUE, GREEN, ORANGE, PURPLE, RED, figure, logarithmic
from branchtune._store.results import Results

COLUMN_WIDTH = 3.3
"""The width of one of a paper's two columns, in inches."""
_SIDE_BY_SIDE = 5
"""The width from which two panels fit beside each other."""
_COLOURS = ("0.15", BLUE, ORANGE, GREEN, PURPLE, RED, "#ca9161", "#56b4e9")
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvP*"
_LEGEND_LINE = 0.145
"""The height of a line of the legend, in inches."""
_LONGEST_LINE = 42


class _Costs:
    """Each contender's cost on each model, which is infinite where a solve was stopped."""

    def __init__(self, results: Results) -> None:
        self.verdict = results.tuned
        rows = self.verdict["settings"]
        self.names = [self._name(row) for row in rows]
        finished = [row["costs"] | dict.fromkeys(row["stopped"], math.inf) for row in rows]
        self.table = pd.DataFrame(finished).T
        styles = zip(self.names, cycle(_COLOURS), cycle(_LINES), cycle(_MARKERS))
        # A label that starts with an underscore would be left out of the legend.
        self.styles: list[dict[str, Any]] = [
            {"label": f" {name}", "color": colour, "ls": line, "marker": marker, "ms": 3.5}
            for name, colour, line, marker in styles
        ]

    def _name(self, row: Standing) -> str:
        """A contender's name for the legend, with a note such as `solved none` where its curve
        would mislead."""
        notes = {
            "never decided": row["setting"] in self.verdict["never_ran"],
            "other answers": row["setting"] in self.verdict["other_answers"],
            "solved none": len(row["stopped"]) == row["models"],
        }
        name = textwrap.fill(row["setting"], _LONGEST_LINE, max_lines=2)
        said = ", ".join(note for note, applies in notes.items() if applies)
        if not said:
            return name
        separator = " " if len(name) + len(said) + 3 <= _LONGEST_LINE else "\n"
        return f"{name}{separator}({said})"

    @property
    def label(self) -> str:
        """The cost's name and unit, for an axis."""
        unit = {SECONDS: " (s)", **dict.fromkeys(GAPS, " (fraction)")}.get(self.verdict["cost"], "")
        return measured(self.verdict).capitalize() + unit

    @property
    def legend_height(self) -> float:
        """The height of a legend of one column, in inches."""
        return _LEGEND_LINE * sum(1 + name.count("\n") for name in self.names)


def draw_overview(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws the performance profile, and each model's costs against the first contender's."""
    costs, title = _Costs(results), f"The {measured(results.tuned)} of each setting"
    is_narrow = (options.width or _SIDE_BY_SIDE) < _SIDE_BY_SIDE
    height = 4.6 + costs.legend_height if is_narrow else 2.8 + costs.legend_height / 2
    with figure(paths, height, title, options=options) as drawn:
        if costs.table.empty:
            return
        profile, models = drawn.subplots(2, 1) if is_narrow else drawn.subplots(1, 2)
        _profile(profile, costs)
        _each_model(models, costs)
        profile.set_title("(a) Performance profile")
        models.set_title("(b) Each model")
        _legend(drawn, profile, columns=1 if is_narrow else 2)


def draw_profile(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws the performance profile for one column of a paper."""
    with _one_column(results, paths, options) as (axes, costs):
        _profile(axes, costs)


def draw_cactus(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws a cactus plot: for each number of models, the cost within which a contender solves that
    many."""
    with _one_column(results, paths, options) as (axes, costs):
        for position, style in enumerate(costs.styles):
            finished = sorted(filter(math.isfinite, costs.table.get(position, [])))
            axes.plot(range(1, len(finished) + 1), finished, markevery=_spaced(finished), **style)
        models = len(costs.table)
        axes.set(xlabel=f"Models solved, of {models:,}", ylabel=costs.label)
        axes.set_xlim(0.5, max(models, 1) + 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if costs.table.map(math.isfinite).any(axis=None):
            logarithmic(axes, "y")
            _label_some_ticks(axes.yaxis)


@contextmanager
def _one_column(
    results: Results, paths: Sequence[Path], options: FigureOptions
) -> Iterator[tuple[Axes, _Costs]]:
    """Yields the axes and the costs for an untitled figure as wide as a paper's column, and then
    adds the legend and saves it."""
    costs = _Costs(results)
    options = options.model_copy(update={"width": options.width or COLUMN_WIDTH, "title": ""})
    with figure(paths, 2.2 + costs.legend_height, "", options=options) as drawn:
        axes = drawn.subplots()
        yield axes, costs
        _legend(drawn, axes, columns=1)


def _profile(axes: Axes, costs: _Costs) -> None:
    """Draws the share of models that each contender solves within a factor of the best."""
    ratios = costs.table.div(costs.table.min(axis=1), axis=0)
    finite = [sorted(filter(math.isfinite, ratios.get(n, []))) for n in range(len(costs.styles))]
    end = 1.1 * max((ratio for column in finite for ratio in column), default=2)
    for steps, style in zip(finite, costs.styles, strict=True):
        shares = [reached / max(len(ratios), 1) for reached in range(len(steps) + 1)]
        marks = [1 + position for position in _spaced(steps)]
        axes.step([1, *steps, end], [*shares, shares[-1]], where="post", markevery=marks, **style)
    logarithmic(axes, "x")
    axes.set(xlabel="Within this factor of the best", ylabel=f"Share of {len(ratios):,} models")
    axes.set_ylim(0, 1.04)
    _label_some_ticks(axes.xaxis)


def _each_model(axes: Axes, costs: _Costs) -> None:
    """Draws a scatter plot of each contender's cost against the first contender's, on the models
    that both finish."""
    finished = costs.table.where(costs.table.map(math.isfinite))
    for position, style in enumerate(costs.styles[1:], 1):
        [points] = axes.plot(finished[0], finished[position], **style)
        points.set_linestyle("none")
    axes.set(xlabel=f"{costs.label} with the first", ylabel="With the others")
    if finished.notna().any(axis=None):
        ends = [finished.min(axis=None) / 1.3, finished.max(axis=None) * 1.3]
        axes.plot(ends, ends, color=_COLOURS[0], lw=0.8)
        logarithmic(axes, "x", "y")
        _label_some_ticks(axes.xaxis)
        _label_some_ticks(axes.yaxis)


def _spaced(points: Sequence[Any], most: int = 6) -> list[int]:
    """The positions of a few of a line's points, for its markers."""
    return list(range(len(points) - 1, -1, -max(math.ceil(len(points) / most), 1)))


def _label_some_ticks(axis: Axis) -> None:
    """Gives a logarithmic axis as many labels as its range has room for."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))


def _legend(drawn: Figure, axes: Axes, columns: int) -> None:
    """Puts the legend of some axes below the figure."""
    handles, labels = axes.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "handlelength": 3}
    drawn.legend(handles, labels, frameon=False, labelspacing=0.3, **place)
