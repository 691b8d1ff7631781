"""How a run reads the paper, and how near it comes to the published curves."""

from collections.abc import Collection
from typing import Any

from branchtune._common.numbers import count, times

OTHER_REGIME = 3
"""Trees that differ from the paper's by more than this factor can be compared in shape only."""

_DEPARTURES = {
    "parallelism_formula": "parallelism is the angle, not its cosine",
    "cutoff_formula": "directed cutoff multiplies where its formula divides",
    "cut_ties": "the last of equal cuts wins",
}


def reading_text(departures: Collection[str]) -> str:
    if not departures:
        return "These runs follow the paper's formulas as written."
    return (
        "These runs depart from the paper's written formulas: "
        f"{'; '.join(_DEPARTURES[key] for key in departures)}. --config reading=text follows them."
    )


def agreement_text(found: dict[str, Any]) -> str:
    correlation, factor, left_out = found["correlation"], found["factor"], found["left_out"]
    if factor is None:
        return f"Figure {found['figure']}: no instance was finished"
    shape = "flat" if correlation is None else f"r = {correlation:.2f}"
    unfinished = f", without {left_out:,} unfinished" if left_out else ""
    instances = count(found["instances"], "instance")
    return f"Figure {found['figure']}: {shape}, factor {times(factor)} ({instances}{unfinished})"
