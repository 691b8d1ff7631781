"""report.html: everything in one file that opens offline."""

import base64
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from branchtune._common.numbers import UNITS, amount, percent
from branchtune._race.wording import times
from branchtune._store.atomic import write_text
from branchtune._store.format import read_versioned
from branchtune._store.results import Results
from branchtune._study.answer import answer
from branchtune._sweep.analysis.costs import stopped
from branchtune._sweep.wording.curves import CLAIMS, is_about_curves, verdict_word
from branchtune._sweep.wording.tuning import against_untouched

MAX_LISTED = 30


def write_report(folder: Path, experiments: Sequence[str], comparisons: Sequence[str]) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters |= {
        "percent": partial(percent, digits=1),
        "number": lambda value: "n/a" if value is None else f"{value:,.0f}",
        "level": lambda confidence: f"{100 * confidence:.4g}%",
        "amount": amount,
        "times": times,
        "word": verdict_word,
        "against_untouched": against_untouched,
    }
    sections = [_section(folder, name) for name in experiments]
    page = pages.get_template("report.html").render(
        experiments=sections,
        sweeps=[section for section in sections if not section["is_race"]],
        comparisons={name: _image(folder / "figures" / f"{name}.png") for name in comparisons},
        claims=read_versioned(folder / "claims.json"),
        titles=CLAIMS,
    )
    write_text(folder / "report.html", page)


def _section(folder: Path, name: str) -> dict[str, Any]:
    results = Results(folder / name)
    section = {
        "name": name,
        "manifest": results.manifest,
        "tuned": results.tuned,
        "answer": answer(results.tuned),
        "is_race": "budget" in results.tuned,
        "is_about_curves": is_about_curves(results.tuned),
        "has_settings_file": (results.folder / "tuned.set").exists(),
        "figure": _image(folder / "figures" / f"{name}.png"),
    }
    if section["is_race"]:
        return section
    runs = results._table("runs", ["instance", "status"])
    capped = stopped(runs)
    by_instance = capped.groupby(runs["instance"]).mean()
    return section | {
        "unit": UNITS[results.tuned["cost"]],
        "generalization": _image(results.folder / "generalization.png"),
        "capped": capped.mean(),
        "statuses": runs["status"].value_counts().to_dict(),
        "baseline_statuses": results.baseline["status"].value_counts().to_dict(),
        "capped_instances": by_instance[by_instance > 0].nlargest(MAX_LISTED).to_dict(),
        "capped_instance_count": int((by_instance > 0).sum()),
    }


def _image(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
