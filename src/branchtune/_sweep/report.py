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
from branchtune._sweep.wording import UNITS, cap_text, comparisons, is_about_curves, ratio

MAX_LISTED = 30
_BOUNDS = ("rademacher", "massart", "paper", "node_cap")


def part(sweeps: Sequence[Results], figures: Mapping[str, Path], claims: Path) -> Markup:
    """The report's HTML for some sweeps and the paper's claims."""
    judged = read_versioned(claims)
    return render(
        "sweeps.html",
        sweeps=[_section(results, figures[results.folder.name]) for results in sweeps],
        claims=judged,
        table=claim_table(judged),
        titles=CLAIMS,
        word=verdict_word,
        ratio=ratio,
        cap_text=cap_text,
    )


def opening(overlay: Path, agreement: Path) -> Markup:
    """The report's first section, with our curves over the published ones."""
    reading = reading_text(read_versioned(agreement)["departures"])
    return render("overlay.html", overlay=overlay, reading=reading)


def _section(results: Results, figure: Path) -> dict[str, Any]:
    """What the report's template needs of one sweep."""
    runs = results._table("runs", ["instance", "status"])
    capped = stopped(runs)
    by_instance = capped.groupby(runs["instance"]).mean()
    tuned = cast(SweepVerdict, results.tuned)
    bounds = tuned["bounds"]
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
        "informative_bounds": [
            name for name in _BOUNDS if bounds[name] and not bounds[name]["vacuous"]
        ],
        "cost_of_a_stop": _cost_of_a_stop(results),
        "capped": capped.mean(),
        "statuses": runs["status"].value_counts().to_dict(),
        "baseline_statuses": results.baseline["status"].value_counts().to_dict(),
        "capped_instances": by_instance[by_instance > 0].nlargest(MAX_LISTED).to_dict(),
        "capped_instance_count": int((by_instance > 0).sum()),
    }


def _cost_of_a_stop(results: Results) -> str:
    """A phrase for what a solve is charged when it hits a limit, such as `10,000 nodes`."""
    cost = experiment_of(results).cost
    if cost == "gap":
        return "its gap when it stopped"
    if cost == "root_gap":
        return "its gap at the root"
    return f"{results.tuned['bounds']['cap']:,} {UNITS[cost]}"
