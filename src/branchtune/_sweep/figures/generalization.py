"""The measured gap between training and held-out cost, beside the bounds on it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from branchtune._experiment.style import BLUE, GREEN, ORANGE, PURPLE, RED, figure, logarithmic
from branchtune._store.results import Results
from branchtune._sweep.wording import UNITS


def draw_generalization(results: Results, paths: Sequence[Path]) -> None:
    curve, tuned = results.generalization, results.tuned
    bounds, quantile = tuned["bounds"], f"{100 * tuned['confidence']:g}%"
    note = (
        "Held-out less training mean cost, over random splits of the stored results. "
        f"A bound above the cap is vacuous. {_paper(bounds['paper'])}"
    )
    with figure(paths, 2.7, f"Generalization: {tuned['experiment']}", note) as drawn:
        if curve.empty:
            drawn.text(0.5, 0.55, "One instance cannot be split.", ha="center")
            return
        measured, bounded = drawn.subplots(1, 2)
        samples = curve["samples"]
        measured.axhline(0, color="0.7", lw=0.6)
        measured.plot(samples, curve["gap"], "o-", color=BLUE, ms=3)
        measured.set(title="(a) Mean gap of the chosen setting", ylabel=UNITS[tuned["cost"]])
        lines = {
            "paper_bound": ("the paper's bound", RED, "s-"),
            "massart_bound": ("bound from the data (Massart)", PURPLE, "^-"),
            "rademacher_bound": ("bound from the data (Rademacher)", GREEN, "v--"),
            "largest_gap": (f"measured, {quantile} quantile", ORANGE, "o-"),
        }
        for column, (label, colour, style) in lines.items():
            values = curve[column].where(np.isfinite(curve[column]) & (curve[column] > 0))
            if values.notna().any():
                bounded.plot(samples, values, style, color=colour, ms=3, label=label)
        bounded.axhline(bounds["cap"], color="0.3", lw=0.8, ls=":", label="the cap H")
        bounded.set_title("(b) Largest gap over the grid")
        bounded.legend(
            frameon=False, fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5)
        )
        logarithmic(bounded, "y")
        for axes in (measured, bounded):
            logarithmic(axes, "x")
            axes.set(xlabel="Training instances", xticks=samples[:: 1 + len(samples) // 7])


def _paper(bound: dict[str, Any] | None) -> str:
    if bound is None:
        return "The paper's bound does not cover this sweep."
    return (
        f"The paper's bound starts above {bound['pseudo_dimension']:,} samples, and reaches a "
        f"tenth of the cap at {bound['samples_for_a_tenth_of_the_cap']:,}."
    )
