"""What the report adds to a sweep's answer."""

import math
from statistics import NormalDist

from branchtune._common.numbers import percent
from branchtune._sweep.verdict import BestInterval, CurveShape, SweepVerdict
from branchtune._sweep.wording import interval

WANTED_WIDTH = 0.10


def details(tuned: SweepVerdict) -> list[str]:
    """The sentences on a sweep that the report has and the terminal leaves out."""
    lines = [_effect_and_seeds(curve) for curve in tuned["curves"] if curve.get("seeds")]
    lines += map(_exact_against_grid, tuned["exact"])
    if tuned["held_out"]["low"] is not None:
        lines.append(_instances_needed(tuned))
    return lines


def _effect_and_seeds(curve: CurveShape) -> str:
    """A sentence that compares what the best weight saves with what the best random seed does."""
    seeds = curve["seeds"]
    assert seeds
    return (
        f"{curve['sweep']}: the best weight saves {percent(seeds['effect'])} against the worst, "
        f"and the best seed {percent(seeds['spread'])}."
    )


def _exact_against_grid(best: BestInterval) -> str:
    """A sentence on an exact sweep's best interval, and on what a grid of step 0.01 misses."""
    return (
        f"Exact sweep {best['sweep']}: best on {interval(best)}. A 0.01 grid misses "
        f"{best['missed_by_grid']:.1%} of the cost, and {best['pieces_between_grid_points']:,} "
        f"of {best['pieces']:,} pieces."
    )


def _instances_needed(tuned: SweepVerdict) -> str:
    """A sentence on how many held-out instances a narrow interval would take."""
    held_out = tuned["held_out"]
    wanted = f"the cost ratio to SCIP's defaults within {WANTED_WIDTH:.0%}"
    highest_ratio, lowest_ratio = 1 - held_out["low"], 1 - held_out["high"]
    if highest_ratio <= lowest_ratio * (1 + WANTED_WIDTH) ** 2:
        return f"That is enough instances to know {wanted}."
    reach = NormalDist().inv_cdf((1 + tuned["confidence"]) / 2) * held_out["standard_error"]
    growth = max((reach / math.log(1 + WANTED_WIDTH)) ** 2, 1.5)
    needed = float(f"{held_out['instances'] * growth:.2g}")
    return f"Knowing {wanted} would take roughly {needed:,.0f} held-out instances."
