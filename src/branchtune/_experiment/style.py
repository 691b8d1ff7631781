"""What all figures share: their look, their words, and how they are saved."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter

from branchtune._store.atomic import atomic

WIDTH = 7.2
"""Inches: the text width of a paper."""
BLUE, ORANGE, GREEN, RED, PURPLE = "#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc"
GREY = "0.55"
NUMBERS = FuncFormatter(lambda value, _: f"{value:,.10g}")

_STYLE: Any = {
    "font.size": 8.2,
    "axes.titlesize": 8.2,
    "axes.linewidth": 0.8,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7.5),
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor"), "0.15"),
    "lines.linewidth": 1.2,
    "font.family": "DejaVu Sans",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a user's name may hold `$`
}


@contextmanager
def figure(stem: Path, height: float, title: str, note: str) -> Iterator[Figure]:
    """Saves what is drawn on it as `stem`.pdf and .png."""
    lines = [line for part in note.split("\n") for line in textwrap.wrap(part, 122)]
    with mpl.rc_context(_STYLE):
        layout = ConstrainedLayoutEngine()
        drawn = Figure((WIDTH, height + 0.12 * len(lines)), layout=layout, dpi=200)
        drawn.suptitle(textwrap.fill(title, 95, max_lines=2), fontweight="bold")
        drawn.supxlabel("\n".join(lines), fontsize=7, color="0.25")
        yield drawn
        layout.execute(drawn)
        drawn.set_layout_engine(None)  # with any engine, even "none", each save draws twice
        for suffix, metadata in ((".pdf", {"CreationDate": None}), (".png", None)):
            with atomic(stem.with_name(stem.name + suffix)) as draft:
                drawn.savefig(draft, dpi=200, metadata=metadata)


def logarithmic(axes: Axes, *names: str) -> None:
    for name in names:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(NUMBERS)
        axis.set_minor_formatter(NullFormatter())
