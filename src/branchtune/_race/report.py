"""The races' part of report.html."""

from collections.abc import Sequence

from markupsafe import Markup

from branchtune._experiment.page import render
from branchtune._race.wording import race_answer
from branchtune._store.results import Results


def part(races: Sequence[Results]) -> Markup:
    sections = (render("_race/report.html", results=r, lines=race_answer(r.tuned)) for r in races)
    return Markup('<h2 id="races">Tuning</h2>') + Markup().join(sections)
