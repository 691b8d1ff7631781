"""A race's figure, and its part of report.html."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator

from branchtune._compare.goals import GAP_SHIFT, GAPS, SECONDS
from branchtune._compare.wording import in_units, measured
from branchtune._experiment.config import FigureOptions
from branchtune._experiment.page import image, render
from branchtune._experiment.style import BLUE, GREEN, GREY, RED, figure, logarithmic
from branchtune._experiment.verdict import RECOMMENDED
from branchtune._race.profile import mostly_unsolved
from branchtune._race.verdict import ModelCosts, RaceVerdict, Worth, leading, recommends_a_rule
from branchtune._race.wording import race_answer, race_details, worth
from branchtune._store.results import Results


def part(races: Sequence[Results], figures: Mapping[str, Path]) -> Markup:
    """The section of report.html on tuning runs."""
    words = {"measured": measured, "in_units": in_units, "worth": worth}
    page = partial(render, "race.html", mostly_unsolved=mostly_unsolved, **words)
    sections = (
        page(
            results=race,
            shown=leading(cast(RaceVerdict, race.tuned)),
            needs_a_rule=recommends_a_rule(cast(RaceVerdict, race.tuned)),
            lines=race_details(cast(RaceVerdict, race.tuned)),
            figure=image(figures[race.folder.name]),
        )
        for race in races
    )
    return Markup('<h2 id="races">Tuning</h2>') + Markup().join(sections)


_MAX_MODELS = 25
_COURSES = 3
_CLOSE: dict[str, Any] = {"columnspacing": 0.6, "handletextpad": 0, "fontsize": "small"}


def draw_race(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws a tuning run's figure: each model's cost before and after, each change's effect, and
    the search's progress."""
    verdict = cast(RaceVerdict, results.tuned)
    tuned = leading(verdict)
    title, models = f"{tuned['experiment']}: {race_answer(verdict)[0]}", tuned["held_out"]["models"]
    has_two_answers = recommends_a_rule(verdict) and verdict["verdict"] in RECOMMENDED
    if not models:
        note = "No setting reached the check, so there is nothing to draw."
        with figure(paths, 0.8, title, note, options):
            return
    note = (
        "(a) is the check, with a tick for each seed. In (b), lines are intervals. A dark bar was "
        "measured in pairs of solves, and a pale one is only the search's estimate, as is (c)."
    )
    heights = [max(3.4, 1.2 + 0.14 * min(len(models), _MAX_MODELS))]
    heights += [] if tuned["cost"] == SECONDS else [2.0]
    with figure(paths, sum(heights), title, note, options) as drawn:
        top, *below = drawn.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        left, right = top.subfigures(1, 2, squeeze=False)[0]
        _draw_models(
            left.subplots(), tuned, verdict["held_out"]["models"] if has_two_answers else []
        )
        changes, search = right.subplots(2, height_ratios=[1 + len(tuned["changes"]), 5])
        _draw_changes(changes, tuned["changes"], tuned["verdict"] in RECOMMENDED)
        _draw_search(search, tuned)
        for panel in below:
            _draw_bounds(panel, results.trials, tuned)


def _draw_models(axes: Axes, tuned: RaceVerdict, plain: list[ModelCosts]) -> None:
    """Draws each held-out model's cost before and after tuning."""
    held_out, label = tuned["held_out"], measured(tuned).capitalize()
    unit, factor, floor = ", CPU seconds" if tuned["cost"] == SECONDS else "", 1, 0.0
    if tuned["cost"] in GAPS:
        unit, factor, floor = ", %", 100, GAP_SHIFT
    models = sorted(held_out["models"], key=lambda model: model["baseline"])
    before = [factor * max(model["baseline"], floor) for model in models]
    after = [factor * max(model["tuned"], floor) for model in models]
    rows = range(len(models))
    colours = [RED if new > old else BLUE for old, new in zip(before, after, strict=True)]
    axes.hlines(rows, before, after, colours, lw=1, alpha=0.5)
    axes.plot(before, rows, "o", color=GREY, ms=4, label="before")
    for row, model in enumerate(models):
        for costs, colour in ((model["each_baseline"], GREY), (model["each_tuned"], BLUE)):
            each = [factor * max(cost, floor) for cost in costs]
            axes.plot(each, [row] * len(each), "|", color=colour, ms=7, mew=0.6)
    if plain:
        of_model = {model["instance"]: factor * max(model["tuned"], floor) for model in plain}
        between = [of_model.get(model["instance"], math.nan) for model in models]
        axes.plot(between, rows, "s", color=BLUE, mfc="white", ms=4, label="tuned.set")
    axes.plot(
        after, rows, "o", color=BLUE, ms=4, label="with the rule" if plain else "best setting"
    )
    names = (
        [_short_name(model["instance"]) for model in models] if len(models) <= _MAX_MODELS else []
    )
    axes.set_yticks(range(len(names)), names)
    which = "held-out model" if held_out["new_models"] else "model, on fresh seeds"
    axes.set(title=f"(a) Each {which}", xlabel=label + unit, ylim=(-0.6, 1.1 * len(models) - 0.2))
    axes.legend(frameon=False, ncols=3, loc="upper center", borderaxespad=0, **_CLOSE)
    logarithmic(axes, "x")
    low, high = axes.dataLim.intervalx * (1 / 1.5, 1.5)
    axes.set_xlim(low, high)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))


def _short_name(name: object) -> str:
    """A model's name for a label, without extensions and cut to its last 25 characters if long."""
    text = re.sub(r"(\.[a-z]\w{1,3}){1,2}$", "", str(name))
    return text if len(text) < 27 else f"…{text[-25:]}"


def _draw_changes(axes: Axes, changes: list[Worth], is_recommended: bool) -> None:
    """Draws how much slower the solves would be without each change."""
    changes = sorted(changes, key=lambda change: -change["slower_without"])
    factors = [change["slower_without"] for change in changes]
    bars = axes.barh(
        range(len(changes)),
        [f - 1 for f in factors],
        0.6,
        left=1,
        color=BLUE if is_recommended else GREY,
    )
    lows = [change["slower_without_low"] for change in changes]
    highs = [change["slower_without_high"] for change in changes]
    axes.hlines(range(len(changes)), lows, highs, "0.15", lw=0.8)
    logarithmic(axes, "x")
    is_narrow = max(highs, default=1) < 5 * min([1, *lows])
    axes.xaxis.set_major_locator(MaxNLocator(4) if is_narrow else LogLocator(subs=(1, 2, 5)))
    for bar, change in zip(bars, changes, strict=True):
        bar.set_alpha(1 if change["measured"] else 0.35)
    axes.set_yticks(range(len(changes)), [c["change"][:36] for c in changes], fontsize="small")
    title = "(b) Times worse without it" if is_recommended else "(b) The rejected changes"
    axes.set(title=title, ylim=(len(changes) - 0.4, -0.6))


def _draw_search(axes: Axes, tuned: RaceVerdict) -> None:
    """Draws the best setting's speed-up against the CPU time spent."""
    steps, end, checked = tuned["progress"], tuned["budget"]["spent"], tuned["held_out"]["speedup"]
    gains = [step["speedup"] for step in [*steps, steps[-1]]]
    axes.step([*(step["spent"] for step in steps), end], gains, where="post", color=BLUE, lw=1.2)
    axes.plot(end, checked, "D", color=GREEN, ms=4, clip_on=False)
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "color": GREEN}
    away_from_the_line = "top" if checked < gains[-1] else "bottom"
    axes.annotate("the check", (end, checked), (-4, 0), va=away_from_the_line, **place)
    axes.set(title="(c) The best setting so far", xlabel="CPU seconds spent", ylabel="Times better")
    axes.set(xlim=(0, 1.02 * end), ylim=(0, 1.25 * max(*gains, checked)))


def _draw_bounds(panel: SubFigure, trials: pd.DataFrame, tuned: RaceVerdict) -> None:
    """Draws the primal and dual bounds over time, for the first few models of the final check."""
    winner = "; ".join(change["change"] for change in tuned["changes"])
    checks = trials[trials["stage"] == "check"]
    cases = checks[checks["changes"] == winner].drop_duplicates("instance")[:_COURSES]
    panel.suptitle("(d) Both bounds over time", fontsize="medium")
    row = panel.subplots(1, len(cases), squeeze=False)[0]
    for axes, case in zip(row, cases.itertuples(), strict=True):
        pair = checks[(checks["instance"] == case.instance) & (checks["seed"] == case.seed)]
        late = []
        for trial in pair.itertuples():
            course = pd.DataFrame(
                [*trial.course], columns=["seconds", "primal", "dual"], dtype=float
            )
            course = pd.concat([course, course[-1:].assign(seconds=trial.seconds)])
            for side, style in (("primal", "-"), ("dual", "--")):
                colour = BLUE if trial.changes else GREY
                axes.step(course["seconds"], course[side], style, where="post", color=colour)
                late += [*course.loc[course["seconds"] >= trial.seconds / 5, side].dropna()]
        if late and (margin := 0.3 * (max(late) - min(late))):  # the first solutions are far off
            axes.set_ylim(min(late) - margin, max(late) + margin)
        axes.set(
            title=_short_name(case.instance), xlabel="CPU seconds", xlim=(0, tuned["time_limit"])
        )
    row[0].set_ylabel("Objective")
    keys = {"before": (GREY, "-"), "best setting": (BLUE, "-")}
    keys |= {"solution": ("0.1", "-"), "bound": ("0.1", "--")}
    lines = [Line2D([], [], color=colour, ls=style) for colour, style in keys.values()]
    panel.legend(lines, keys, loc="outside lower center", ncols=4, frameon=False)
