"""Stores the analysis beside the results."""

from collections.abc import Iterable
from pathlib import Path

from branchtune._store.atomic import atomic, write_json, write_text
from branchtune._store.format import FORMAT_VERSION
from branchtune._store.results import Results
from branchtune._sweep.analysis.claims import judge_claims
from branchtune._sweep.analysis.costs import Costs
from branchtune._sweep.analysis.generalization import learning_curve
from branchtune._sweep.analysis.summary import summarise
from branchtune._sweep.analysis.tuning import tune
from branchtune._sweep.rules.plugins import settings_file
from branchtune._sweep.rules.setup import Setup
from branchtune._sweep.wording.terminal import answer


def write_analysis(folder: Path) -> None:
    costs = Costs(Results(folder))
    summary = summarise(costs)
    for name, table in {"summary": summary, "generalization": learning_curve(costs)}.items():
        with atomic(folder / f"{name}.parquet") as draft:
            table.to_parquet(draft, index=False)
    tuned = tune(costs, summary)
    best = Setup.model_validate(tuned["best_on_training"]["setting"])
    settings = settings_file(best, tuned["knapsacks"])
    if settings is None:
        (folder / "tuned.set").unlink(missing_ok=True)
    else:
        write_text(folder / "tuned.set", settings if tuned["setting"] else "")
    write_json(folder / "tuned.json", {**tuned, "answer": answer(tuned)})


def write_claims(folders: Iterable[Path], path: Path) -> None:
    claims = judge_claims([Costs(Results(folder)) for folder in folders])
    write_json(path, {"format_version": FORMAT_VERSION, **claims})
