"""The races' part of report.html."""

from collections.abc import Sequence
from functools import partial

from markupsafe import Markup

from branchtune._experiment.page import render
from branchtune._race.wording import in_units, measured, race_answer
from branchtune._store.results import Results


def part(races: Sequence[Results]) -> Markup:
    page = partial(render, "_race/report.html", measured=measured, in_units=in_units)
    sections = (page(results=results, lines=race_answer(results.tuned)) for results in races)
    return Markup('<h2 id="races">Tuning</h2>') + Markup().join(sections)
