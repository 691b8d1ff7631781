"""report.html: everything in one file that opens offline."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from branchtune._experiment.page import render
from branchtune._store.atomic import write_text
from branchtune._store.results import Results
from branchtune._study.kinds import kind_of


def write_report(folder: Path, experiments: Sequence[str], comparisons: Sequence[str]) -> None:
    every = [Results(folder / name) for name in experiments]
    by_kind: dict[str, list[Results]] = {}
    for results in every:
        by_kind.setdefault(kind_of(results.manifest["config"]).report, []).append(results)
    page = render(
        "_study/report.html",
        parts=[import_module(module).part(own) for module, own in by_kind.items()],
        comparisons=[folder / "figures" / f"{name}.png" for name in comparisons],
        experiments=every,
    )
    write_text(folder / "report.html", page)
