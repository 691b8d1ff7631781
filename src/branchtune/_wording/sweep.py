"""A sweep's answer in a few plain sentences, for the terminal and the report."""

import math
from statistics import NormalDist
from typing import Any

from branchtune._wording.numbers import AVERAGES, UNITS, count, interval, percent

WANTED_WIDTH = 0.10


def answer(tuned: dict[str, Any]) -> list[str]:
    """The recommendation comes first."""
    held_out, training = tuned["held_out"], tuned["training"]["instances"]
    lines = [
        {
            "gain": "Use the tuned setting.",
            "no_gain": "Keep SCIP's defaults: the held-out instances show no gain from tuning.",
            "too_few_samples": "Keep SCIP's defaults: there are too few instances to show a gain.",
        }[tuned["verdict"]]
    ]
    mixes = [
        f"{decision}: " + " + ".join(f"{w:.10g} {name}" for name, w in weights.items() if w)
        for decision, weights in tuned["best_on_training"]["weights"].items()
    ]
    if mixes:
        lines.append(f"Best on {count(training, 'training instance')}: {'; '.join(mixes)}.")
    if held_out["instances"]:
        interval = ""
        if held_out["low"] is not None:
            ends = f"{percent(held_out['low'])} to {percent(held_out['high'])}"
            interval = f" ({100 * tuned['confidence']:g}% interval: {ends})"
        lines.append(
            f"On {count(held_out['instances'], 'held-out instance')}: {held_out['tuned']:,.1f} "
            f"{UNITS[tuned['cost']]} against {held_out['baseline']:,.1f} for untouched SCIP "
            f"({AVERAGES[tuned['average']]}), a saving of {percent(held_out['saving'])}{interval}."
        )
    return [*lines, _enough(held_out, tuned["confidence"]), *map(_exact, tuned["exact"])]


def _enough(held_out: dict[str, Any], confidence: float) -> str:
    if held_out["low"] is None:
        return "A verdict needs 10 instances, and untouched SCIP's solves of the 5 held-out ones."
    if held_out["high"] < 0:
        return "That is enough instances to say that untouched SCIP is better."
    if 1 - held_out["low"] <= (1 - held_out["high"]) * (1 + WANTED_WIDTH) ** 2:
        return f"That is enough instances to know the cost ratio within {WANTED_WIDTH:.0%}."
    width = NormalDist().inv_cdf((1 + confidence) / 2) * held_out["standard_error"]
    needed = held_out["instances"] * max((width / math.log(1 + WANTED_WIDTH)) ** 2, 1.5)
    return (
        f"Knowing the cost ratio within {WANTED_WIDTH:.0%} would take roughly "
        f"{float(f'{needed:.2g}'):,.0f} held-out instances."
    )


def _exact(found: dict[str, Any]) -> str:
    return (
        f"Exact sweep {found['sweep']}: best on {interval(found)}. A 0.01 grid misses "
        f"{found['missed_by_grid']:.1%} of the cost, and {found['pieces_between_grid_points']:,} "
        f"of {found['pieces']:,} pieces."
    )
