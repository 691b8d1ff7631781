"""The sweeps' part of report.html."""

from collections.abc import Sequence
from typing import Any

from markupsafe import Markup

from branchtune._experiment.page import image, render
from branchtune._store.format import read_versioned
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import stopped
from branchtune._sweep.wording.claims import CLAIMS, claim_table, verdict_word
from branchtune._sweep.wording.curves import is_about_curves
from branchtune._sweep.wording.terminal import answer
from branchtune._sweep.wording.tuning import against_untouched
from branchtune._sweep.wording.units import UNITS

MAX_LISTED = 30


def part(sweeps: Sequence[Results]) -> Markup:
    claims = read_versioned(sweeps[0].folder.parent / "claims.json")
    return render(
        "_sweep/report/sweeps.html",
        sweeps=[_section(results) for results in sweeps],
        claims=claims,
        table=claim_table(claims),
        titles=CLAIMS,
        word=verdict_word,
        against_untouched=against_untouched,
    )


def _section(results: Results) -> dict[str, Any]:
    runs = results._table("runs", ["instance", "status"])
    capped = stopped(runs)
    by_instance = capped.groupby(runs["instance"]).mean()
    return {
        "name": (name := results.folder.name),
        "results": results,
        "tuned": results.tuned,
        "answer": answer(results.tuned),
        "is_about_curves": is_about_curves(results.tuned),
        "figure": image(results.folder.parent / "figures" / f"{name}.png"),
        "unit": UNITS[results.tuned["cost"]],
        "generalization": image(results.folder / "generalization.png"),
        "capped": capped.mean(),
        "statuses": runs["status"].value_counts().to_dict(),
        "baseline_statuses": results.baseline["status"].value_counts().to_dict(),
        "capped_instances": by_instance[by_instance > 0].nlargest(MAX_LISTED).to_dict(),
        "capped_instance_count": int((by_instance > 0).sum()),
    }
