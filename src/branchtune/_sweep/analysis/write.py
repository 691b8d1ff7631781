"""Stores the analysis beside the results."""

from collections.abc import Sequence
from pathlib import Path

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
from branchtune._sweep.analysis.typeset import as_csv, as_latex
from branchtune._sweep.wording.terminal import answer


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
