"""The races' part of report.html."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from markupsafe import Markup

from branchtune._experiment.page import image, render
from branchtune._race.diagnosis import mostly_unsolved
from branchtune._race.wording import in_units, measured, worth
from branchtune._store.results import Results


def part(races: Sequence[Results], figures: Mapping[str, Path]) -> Markup:
    words = {"measured": measured, "in_units": in_units, "worth": worth}
    page = partial(render, "_race/report.html", mostly_unsolved=mostly_unsolved, **words)
    sections = (
        page(results=race, lines=race.tuned["answer"], figure=image(figures[race.folder.name]))
        for race in races
    )
    return Markup('<h2 id="races">Tuning</h2>') + Markup().join(sections)
