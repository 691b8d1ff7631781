"""A comparison's figure and page."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.ticker import LogLocator

from branchtune._compare.wording import findings, in_units, measured
from branchtune._experiment.config import FigureOptions
from branchtune._experiment.page import render
from branchtune._experiment.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure, logarithmic
from branchtune._store.results import Results


def draw_profile(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    found: Any = results.tuned
    names, what = [row["setting"][-40:] for row in found["settings"]], measured(found)
    costs = pd.DataFrame([row["costs"] for row in found["settings"]]).T
    with figure(paths, 3.2, f"The {what} of each setting", options=options) as drawn:
        if costs.empty:
            return
        profile, models = drawn.subplots(1, 2)
        ratios = costs.div(costs.min(axis=1), axis=0)
        colours = [GREY, *(c for _, c in zip(names[1:], cycle([BLUE, ORANGE, GREEN, PURPLE, RED])))]
        for index, (name, colour) in enumerate(zip(names, colours, strict=True)):
            steps = [1, *sorted(ratios[index]), 1.1 * ratios.max().max()]
            shares = [*(n / len(costs) for n in range(len(costs) + 1)), 1]
            profile.step(steps, shares, where="post", color=colour, label=f" {name}")
            if index:
                models.plot(costs[0], costs[index], "o", color=colour, ms=4)
        ends = [costs.min().min() / 1.3, costs.max().max() * 1.3]
        models.plot(ends, ends, color=GREY, lw=0.8)
        logarithmic(profile, "x")
        logarithmic(models, "x", "y")
        for axis in (profile.xaxis, models.xaxis, models.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        profile.set(title="(a) Performance profile", xlabel="Within this factor of the best")
        profile.set(ylabel="Share of the models", ylim=(0, 1.03))
        drawn.legend(frameon=False, loc="outside lower center", ncols=3)
        models.set(
            title="(b) Each model; below the line is better", xlabel=names[0], ylabel="The others"
        )


def part(results: Results, picture: Path) -> str:
    verdict: Any = results.tuned
    words = {"in_units": in_units, "findings": findings(verdict)}
    return render("comparison.html", found=verdict, picture=picture, **words)
