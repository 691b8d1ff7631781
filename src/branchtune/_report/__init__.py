"""report.html: everything in one file that opens offline."""

import base64
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from branchtune._analysis.costs import stopped
from branchtune._store.atomic import write_text
from branchtune._store.format import read_versioned
from branchtune._store.results import Results
from branchtune._wording.numbers import UNITS, percent
from branchtune._wording.sweep import answer

MAX_LISTED = 30


def write_report(folder: Path, experiments: Sequence[str], comparisons: Sequence[str]) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["percent"] = partial(percent, digits=1)
    pages.filters["number"] = lambda value: "n/a" if value is None else f"{value:,.0f}"
    page = pages.get_template("report.html").render(
        experiments=[_section(folder, name) for name in experiments],
        comparisons={name: _image(folder / "figures" / f"{name}.png") for name in comparisons},
        claims=read_versioned(folder / "claims.json"),
    )
    write_text(folder / "report.html", page)


def _section(folder: Path, name: str) -> dict[str, Any]:
    results = Results(folder / name)
    runs = results._table("runs", ["instance", "status"])
    capped = stopped(runs)
    by_instance = capped.groupby(runs["instance"]).mean()
    return {
        "name": name,
        "manifest": results.manifest,
        "tuned": results.tuned,
        "answer": answer(results.tuned),
        "unit": UNITS[results.tuned["cost"]],
        "has_settings_file": (results.folder / "tuned.set").exists(),
        "figure": _image(folder / "figures" / f"{name}.png"),
        "generalization": _image(results.folder / "generalization.png"),
        "capped": capped.mean(),
        "statuses": runs["status"].value_counts().to_dict(),
        "baseline_statuses": results.baseline["status"].value_counts().to_dict(),
        "capped_instances": by_instance[by_instance > 0].nlargest(MAX_LISTED).to_dict(),
        "capped_instance_count": int((by_instance > 0).sum()),
    }


def _image(path: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
