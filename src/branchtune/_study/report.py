"""report.html: everything in one file that opens offline."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from branchtune._experiment.page import render
from branchtune._store.files import write_text
from branchtune._store.results import Results
from branchtune._sweep import report as sweep_report


def write_report(
    path: Path,
    races: Sequence[Results],
    sweeps: Sequence[Results],
    figures: Mapping[str, Path],
    comparisons: Sequence[Path],
    claims: Path,
    overlay: Sequence[Path],
) -> None:
    """Writes report.html for a study's tuning runs and sweeps.

    `overlay` is empty, or has the figure of our curves over the published ones and agreement.json.
    """
    parts = [sweep_report.opening(*overlay)] if overlay else []
    if races:
        from branchtune._race import report as race_report  # which loads Matplotlib

        parts.append(race_report.part(races, figures))
    parts += [sweep_report.part(sweeps, figures, claims)] if sweeps else []
    names = {"parts": parts, "comparisons": comparisons, "experiments": [*races, *sweeps]}
    write_text(path, render("report.html", **names))


def write_comparison_report(path: Path, results: Results, pictures: Sequence[Path]) -> None:
    """Writes one comparison's own HTML report, so that it replaces no other report."""
    from branchtune._compare import report as comparison_report  # which loads Matplotlib

    names = {"parts": [comparison_report.part(results, *pictures)], "experiments": [results]}
    write_text(path, render("report.html", comparisons=[], **names))
