"""The sweeps' part of report.html."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from markupsafe import Markup

from branchtune._experiment.page import image, render
from branchtune._store.files import read_versioned
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import stopped
from branchtune._sweep.config import experiment_of
from branchtune._sweep.details import details
from branchtune._sweep.paper import CLAIMS, claim_table, reading_text, verdict_word
from branchtune._sweep.provenance import provenance
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording import UNITS, comparisons, is_about_curves, ratio

MAX_LISTED = 30


def part(sweeps: Sequence[Results], figures: Mapping[str, Path], claims: Path) -> Markup:
    judged = read_versioned(claims)
    return render(
        "sweeps.html",
        sweeps=[_section(results, figures[results.folder.name]) for results in sweeps],
        claims=judged,
        table=claim_table(judged),
        titles=CLAIMS,
        word=verdict_word,
        ratio=ratio,
    )


def opening(overlay: Path, agreement: Path) -> Markup:
    """The report's first section, with our curves over the published ones."""
    reading = reading_text(read_versioned(agreement)["departures"])
    return render("overlay.html", overlay=overlay, reading=reading)


def _section(results: Results, figure: Path) -> dict[str, Any]:
    runs = results._table("runs", ["instance", "status"])
    capped = stopped(runs)
    by_instance = capped.groupby(runs["instance"]).mean()
    tuned = cast(SweepVerdict, results.tuned)
    return {
        "name": results.folder.name,
        "results": results,
        "tuned": results.tuned,
        "answer": results.tuned["answer"],
        "details": details(tuned),
        "comparisons": comparisons(tuned),
        "source": provenance(results),
        "is_about_curves": is_about_curves(tuned),
        "has_values": bool(experiment_of(results).value_columns),
        "figure": image(figure),
        "unit": UNITS[results.tuned["cost"]],
        "generalization": image(results.folder / "generalization.png"),
        "capped": capped.mean(),
        "statuses": runs["status"].value_counts().to_dict(),
        "baseline_statuses": results.baseline["status"].value_counts().to_dict(),
        "capped_instances": by_instance[by_instance > 0].nlargest(MAX_LISTED).to_dict(),
        "capped_instance_count": int((by_instance > 0).sum()),
    }
