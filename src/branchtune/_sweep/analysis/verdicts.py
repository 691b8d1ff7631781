"""A claim's verdict from those of its comparisons, and how many samples would settle it."""

import math
from collections.abc import Sequence
from typing import Any

from branchtune._sweep.analysis.statistics import Saving

YES, NO, TOO_FEW = "yes", "no", "too few samples"

Row = dict[str, Any]


def verdict(yes: bool, no: bool) -> str:
    return YES if yes else NO if no else TOO_FEW


def growth(saving: Saving, threshold: float) -> float:
    """By what factor the sample has to grow for the interval to clear the threshold, if the
    estimate stays where it is. Infinite where there is no interval to go by."""
    if saving.saving is None or saving.low is None:
        return math.inf
    distance = abs(math.log((1 - saving.saving) / (1 - threshold)))
    reach = math.log((1 - saving.low) / (1 - saving.saving))
    return max(reach / max(distance, 1e-9), 1) ** 2


def outlook(leans_to_yes: bool, samples: float) -> Row:
    known = float(f"{samples:.2g}") if math.isfinite(samples) else None
    return {"leans": YES if leans_to_yes else NO, "samples_to_decide": known}


def somewhere(rows: Sequence[Row]) -> Row:
    """For a claim that one comparison can prove."""
    return _together(rows, YES, NO)


def everywhere(rows: Sequence[Row]) -> Row:
    """For a claim that one comparison can refute."""
    return _together(rows, NO, YES)


def _together(rows: Sequence[Row], one_is_enough: str, takes_all: str) -> Row:
    verdicts = {row["verdict"] for row in rows}
    if one_is_enough in verdicts or verdicts == {takes_all}:
        found = one_is_enough if one_is_enough in verdicts else takes_all
        return {"verdict": found, "leans": found, "samples_to_decide": None}
    unsettled = [row for row in rows if row["verdict"] == TOO_FEW]
    decisive = [row for row in unsettled if row["leans"] == one_is_enough]
    needs = [row["samples_to_decide"] or math.inf for row in decisive or unsettled] or [math.inf]
    leans = one_is_enough if decisive else takes_all
    return {"verdict": TOO_FEW, **outlook(leans == YES, min(needs) if decisive else max(needs))}
