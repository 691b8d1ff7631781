"""A race's figure: each model before and after, each change's worth, and the search's course."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from branchtune._common.numbers import times
from branchtune._experiment.style import BLUE, GREEN, GREY, RED, figure, logarithmic
from branchtune._race.wording import race_answer

_MAX_MODELS = 25


def draw_race(tuned: dict[str, Any], stem: Path) -> None:
    held_out, title = tuned["held_out"], f"{tuned['experiment']}: {race_answer(tuned)[0]}"
    unit = "CPU seconds" if tuned["cost"] == "seconds" else "Primal-dual integral"
    note = (
        "(a) is the check, whose solves had no part in the choice. (b) and (c) are rough: "
        "they come from the search's own few solves, whose number is in brackets."
    )
    rows = min(len(held_out["models"]), _MAX_MODELS)
    if not tuned["changes"]:
        with figure(stem, 0.8, title, "No setting reached the check, so there is nothing to draw."):
            return
    with figure(stem, max(3.6, 1.2 + 0.14 * rows), title, note) as drawn:
        left, right = drawn.subfigures(1, 2, squeeze=False)[0]
        _models(left.subplots(), held_out, unit)
        changes, course = right.subplots(2, height_ratios=[1 + len(tuned["changes"]), 5])
        _changes(changes, tuned["changes"])
        _course(course, tuned, unit)


def _models(axes: Axes, held_out: dict[str, Any], unit: str) -> None:
    models = sorted(held_out["models"], key=lambda model: model["baseline"])
    before, after = ([model[key] for model in models] for key in ("baseline", "tuned"))
    rows = range(len(models))
    colours = [RED if new > old else BLUE for old, new in zip(before, after, strict=True)]
    axes.hlines(rows, before, after, colours, lw=1, alpha=0.5)
    axes.plot(before, rows, "o", color=GREY, ms=4, label="baseline")
    axes.plot(after, rows, "o", color=BLUE, ms=4, label="best setting")
    names = [str(model["instance"]) for model in models] * (len(models) <= _MAX_MODELS)
    axes.set_yticks(range(len(names)), [n if len(n) < 25 else f"…{n[-23:]}" for n in names])
    which = "held-out model" if held_out["new_models"] else "model, on fresh seeds"
    axes.set(title=f"(a) Each {which}", xlabel=unit, ylim=(-0.6, len(models) + 0.6))
    axes.legend(frameon=False, ncols=2, loc="upper center", borderaxespad=0)
    if models:
        logarithmic(axes, "x")
        axes.set_xlim(min(before + after) / 1.5, max(before + after) * 1.5)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))


def _changes(axes: Axes, changes: list[dict[str, Any]]) -> None:
    changes = sorted(changes, key=lambda change: -(change["slower_without"] or 0))
    factors = [change["slower_without"] or 1 for change in changes]
    bars = axes.barh(range(len(changes)), [f - 1 for f in factors], 0.6, left=1, color=BLUE)
    labels = [
        "≥ " * change["at_least"] + times(factor) if change["slower_without"] else "not measured"
        for change, factor in zip(changes, factors, strict=True)
    ]
    labels = [
        f"{label} [{change['cases']}]" if change["cases"] else label
        for label, change in zip(labels, changes, strict=True)
    ]
    axes.bar_label(bars, labels, padding=2, fontsize=6.5)
    axes.set_yticks(range(len(changes)), [c["change"][:36] for c in changes], fontsize=6.5)
    axes.set(title="(b) Times slower without it", ylim=(len(changes) - 0.4, -0.6))
    axes.set_xlim(min(*factors, 1), 1 + 1.5 * max(max(factors) - 1, 0.2))


def _course(axes: Axes, tuned: dict[str, Any], unit: str) -> None:
    steps, end, held_out = tuned["progress"], tuned["budget"]["spent"], tuned["held_out"]
    start = held_out["baseline"] or tuned["training"]["baseline"] or 1
    costs = [start / step["speedup"] for step in [*steps, steps[-1]]]
    axes.step([*(step["spent"] for step in steps), end], costs, where="post", color=BLUE, lw=1.2)
    if held_out["speedup"]:
        axes.plot(end, held_out["tuned"], "D", color=GREEN, ms=4, label="the check", clip_on=False)
        axes.legend(frameon=False)
    axes.set(title="(c) The best setting so far", xlabel="CPU seconds spent", ylabel=unit)
    logarithmic(axes, "y")
    low = min(*costs, held_out["tuned"] or start)
    axes.set(xlim=(0, 1.02 * end), ylim=(low / 2, 2 * max(*costs, held_out["tuned"] or start)))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if start < 30 * low else (1,)))
