"""Stores the analysis beside the results, also for spreadsheets and for papers."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from branchtune._rules.plugins import settings_file
from branchtune._rules.setup import Setup
from branchtune._store.files import FORMAT_VERSION, atomic, write_json, write_text
from branchtune._store.results import Results
from branchtune._sweep.analysis.agreement import agreement, departures
from branchtune._sweep.analysis.claims import judge_claims
from branchtune._sweep.analysis.costs import Costs
from branchtune._sweep.analysis.generalization import learning_curve
from branchtune._sweep.analysis.summary import summarise
from branchtune._sweep.analysis.tuning import tune
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.progress import answer
from branchtune._sweep.wording import AVERAGES, UNITS


def write_analysis(
    results: Results, summary: Path, csv: Path, latex: Path, generalization: Path, tuned: Path
) -> None:
    costs = Costs(results)
    table = summarise(costs)
    for path, content in {summary: table, generalization: learning_curve(costs)}.items():
        with atomic(path) as draft:
            content.to_parquet(draft, index=False)
    write_text(csv, as_csv(table))
    write_text(latex, as_latex(table, costs.experiment))
    verdict, settings = tune(costs, table), None
    tuned.with_suffix(".set").unlink(missing_ok=True)  # an earlier answer's
    if not costs.experiment.needs_plugins:
        best = verdict["setting"]
        settings = settings_file(Setup.model_validate(best)) if best else ""
    write_json(tuned, {**verdict, "settings_file": settings, "answer": answer(verdict)})


def write_claims(experiments: Sequence[Results], path: Path) -> None:
    claims = judge_claims([Costs(results) for results in experiments])
    write_json(path, {"format_version": FORMAT_VERSION, **claims})


def write_agreement(experiments: Sequence[Results], path: Path) -> None:
    figures = [agreement(results)._asdict() for results in experiments]
    content = {"departures": departures(experiments), "figures": figures}
    write_json(path, {"format_version": FORMAT_VERSION, **content})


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
