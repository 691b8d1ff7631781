"""The summary table for spreadsheets and for papers."""

import pandas as pd

from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.wording.units import AVERAGES, UNITS

_FORMULA_START = r"^(?=[=+\-@])"
_ESCAPES = {
    **{sign: rf"\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[*"},  # after `\\` these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_csv(summary: pd.DataFrame) -> str:
    """Every column. An apostrophe keeps a spreadsheet from running a sweep's name."""
    names = summary["sweep"].str.replace(_FORMULA_START, "'", regex=True)
    return str(summary.assign(sweep=names).to_csv(index=False))


def as_latex(summary: pd.DataFrame, experiment: SweepExperiment) -> str:
    """The columns that the figure plots, for the packages booktabs and longtable."""
    columns = {"sweep": ("Sweep", "{}")}
    for column in summary.filter(regex="^weight_"):
        columns[column] = (column.removeprefix("weight_").rpartition(":")[2], "{:.4g}")
    cost = f"{AVERAGES[experiment.average].capitalize()} {UNITS[experiment.cost]}"
    columns |= {
        "solvable_cost": (cost, "{:.1f}"),
        "solvable_low": ("Low", "{:.1f}"),
        "solvable_high": ("High", "{:.1f}"),
        "solvable_samples": ("Instances", "{}"),
    }
    titles, forms = zip(*columns.values(), strict=True)
    rows = [
        ["" if pd.isna(cell) else form.format(cell) for form, cell in zip(forms, row, strict=True)]
        for row in summary[list(columns)].itertuples(index=False)
    ]
    escapes = str.maketrans(_ESCAPES)
    head, *body = (
        " & ".join(c.translate(escapes) for c in row) + r" \\" for row in [titles, *rows]
    )
    opening = rf"\begin{{longtable}}{{l{'r' * (len(columns) - 1)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", r"\endhead", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{longtable}", ""])
