"""The figure of a learnt rule."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.ticker import MaxNLocator

from branchtune._experiment.config import FigureOptions
from branchtune._experiment.style import BLUE, GREY, NUMBERS, RED, figure
from branchtune._learn.search import BATCH_SIZE, CAP_FACTOR
from branchtune._store.results import Results


def draw_learning(results: Results, paths: Sequence[Path], options: FigureOptions) -> None:
    """Draws the weights, the search's progress, and the held-out cost as instances are added."""
    learnt = results.tuned["learnt"]
    weights = {
        n.rpartition(":")[2]: w for own in learnt["weights"].values() for n, w in own.items()
    }
    note = (
        "Cost is LP iterations plus 20 for each node. In (b), a dot is the best of "
        f"{BATCH_SIZE} new rules on one training instance, so luck flatters it, and it counts for "
        f"at most {CAP_FACTOR:g}. (c) has the leading rule after each number of instances."
    )
    with figure(paths, 2.6, f"{results.folder.name}: the learnt rule", note, options) as drawn:
        bars, progress, curve = drawn.subplots(1, 3)
        colours = [BLUE if weight > 0 else RED for weight in weights.values()]
        bars.barh([*weights], [*weights.values()], 0.6, color=colours)
        bars.set(title="(a) Weights", ylim=(len(weights) - 0.4, -0.6))
        solves, gains = ([step[key] for step in learnt["progress"]] for key in ("solves", "gain"))
        progress.axhline(1, color=GREY, lw=0.8)
        progress.plot(solves, gains, "o", color=BLUE, ms=3, alpha=0.7)
        progress.set(title="(b) The search", xlabel="Solves", ylabel="Times cheaper than the start")
        points = learnt["curve"]
        costs = {point["instances"]: point["cost"] for point in points}  # the last of each size
        curve.plot([*costs], [*costs.values()], "o-", color=BLUE, ms=3, clip_on=False)
        title = f"(c) {points[0]['held_out']} held-out solves" if points else "(c) Not measured"
        curve.set(title=title, xlabel="Training instances", ylabel="Cost", xlim=(0, None))
        curve.set_ylim(0, 1.1 * max(costs.values(), default=1))
        curve.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        curve.yaxis.set_major_formatter(NUMBERS)
