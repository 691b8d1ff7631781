"""A sweep's summary for a spreadsheet and for LaTeX."""

import pandas as pd

from branchtune._experiment.tables import as_latex, as_text_cell
from branchtune._sweep.provenance import Provenance
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.wording import AVERAGES, UNITS

_SHAPE_BANDS = {
    f"{average}_{end}": f"{average}_shape_{end}"
    for average in ("cost", "solvable", "solvable_geometric")
    for end in ("low", "high")
}
"""Beside an average, a plain `low` and `high` would be read as its interval."""


def as_csv(summary: pd.DataFrame) -> str:
    """The summary as CSV for a spreadsheet."""
    texts = {column: summary[column].map(as_text_cell) for column in ("sweep", "family")}
    return str(summary.assign(**texts).rename(columns=_SHAPE_BANDS).to_csv(index=False))


def plotted_as_latex(summary: pd.DataFrame, source: Provenance) -> str:
    """A sweep's average costs and their confidence intervals, as a LaTeX longtable with
    booktabs."""
    experiment = source.experiment
    average, level = AVERAGES[experiment.average], f"{100 * experiment.confidence:g}%"
    columns = {"sweep": ("Sweep", "{}")}
    for column in summary.filter(regex="^weight_"):
        score = column.removeprefix("weight_").rpartition(":")[2]
        columns[column] = (score, "{:.4g}")
    for sweep in experiment.sweeps:
        columns |= {column_of(name): (name, "{:.10g}") for name in sweep.values}
    columns |= {
        "solvable_cost": (
            source.as_label(f"{average.capitalize()} {UNITS[experiment.cost]}"),
            "{:.1f}",
        ),
        "solvable_ci_low": ("Low", "{:.1f}"),
        "solvable_ci_high": ("High", "{:.1f}"),
        "solvable_samples": ("Instances", "{}"),
    }
    titles, forms = zip(*columns.values(), strict=True)
    rows = [
        ["" if pd.isna(cell) else form.format(cell) for form, cell in zip(forms, row, strict=True)]
        for row in summary[list(columns)].itertuples(index=False)
    ]
    caption = f"{source.caption()} Low to High is the {level} confidence interval of the {average}."
    return as_latex([titles, *rows], "longtable", caption)
