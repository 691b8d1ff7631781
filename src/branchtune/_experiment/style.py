"""What all figures share: their look, their words, and how they are saved."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter

from branchtune._experiment.config import FigureOptions
from branchtune._store.files import atomic

WIDTH = 7.2
"""The text width of a paper, in inches."""
BLUE, ORANGE, GREEN, RED, PURPLE = "#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc"
GREY = "0.55"
NUMBERS = FuncFormatter(lambda value, _: f"{value:,.10g}")

_STYLE: dict[str, Any] = {
    "font.size": 8.2,
    "axes.titlesize": "medium",
    "axes.linewidth": 0.8,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), "small"),
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor"), "0.15"),
    "figure.titleweight": "bold",
    "lines.linewidth": 1.2,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a user's name may hold `$`
}
_CHARACTERS = 120
"""The number of characters that fit in an inch, at a font size of one point."""


@contextmanager
def figure(
    paths: Sequence[Path],
    height: float,
    title: str,
    note: str = "",
    options: FigureOptions = FigureOptions(),  # noqa: B008, as it is frozen
) -> Iterator[Figure]:
    """Yields a Matplotlib figure with a title and a `note` below, and then saves it to all `paths`.

    `options` override the user's matplotlibrc, which overrides our style.
    """
    theirs, fonts = _matplotlibrc(), {"font.family": options.font, "font.size": options.font_size}
    style: Any = _STYLE | theirs | {key: value for key, value in fonts.items() if value}
    families = style.get("font.family", [])  # the usual font has the signs that others lack
    style["font.family"] = [*([families] if isinstance(families, str) else families), "sans-serif"]
    title = title if options.title is None else options.title
    with mpl.rc_context(style):
        width, given_height = theirs.get("figure.figsize", (WIDTH, None))
        width, points = options.width or width, mpl.rcParams["font.size"]
        across = int(_CHARACTERS * width / points)
        lines = [
            line for part in note.splitlines() for line in textwrap.wrap(part, across * 8 // 7)
        ]
        height = options.height or given_height or height + len(lines) * points / 68
        drawn = Figure((width, height), layout=(layout := ConstrainedLayoutEngine()), dpi=200)
        if title:
            drawn.suptitle(textwrap.fill(title, across * 4 // 5, max_lines=3))
        if lines:
            drawn.supxlabel("\n".join(lines), fontsize="small", color="0.25")
        yield drawn
        layout.execute(drawn)
        drawn.set_layout_engine(None)  # with any engine, even "none", each save draws twice
        for path in paths:
            metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
            with atomic(path) as draft:
                drawn.savefig(draft, metadata=metadata)


def _matplotlibrc() -> dict[str, Any]:
    """The settings in the user's own matplotlibrc, wherever Matplotlib finds that."""
    path = Path(mpl.matplotlib_fname())
    if path.is_relative_to(mpl.get_data_path()):
        return {}
    given: Any = mpl.rc_params_from_file(path, use_default_template=False)
    return {key: given[key] for key in given if key != "backend"}


def logarithmic(axes: Axes, *names: str) -> None:
    """Makes the named axes logarithmic, with plain numbers at their ticks."""
    for name in names:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(NUMBERS)
        axis.set_minor_formatter(NullFormatter())
