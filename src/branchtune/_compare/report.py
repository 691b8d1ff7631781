"""A comparison's part of a report."""

from pathlib import Path
from typing import Any

from branchtune._compare.wording import findings, in_units
from branchtune._experiment.page import render
from branchtune._store.results import Results


def part(results: Results, picture: Path, cactus: Path) -> str:
    """The HTML of a comparison's table, figures and warnings."""
    verdict: Any = results.tuned
    words = {"in_units": in_units, "findings": findings(verdict)}
    return render("comparison.html", found=verdict, picture=picture, cactus=cactus, **words)
