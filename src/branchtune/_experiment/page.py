"""What the parts of report.html are made with."""

import base64
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from branchtune._common.numbers import amount, percent, times


def render(template: str, **names: Any) -> Markup:
    """Fills in a Jinja template from `_templates`, with HTML escaping."""
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parents[1] / "_templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters |= {
        "percent": partial(percent, digits=1),
        "number": lambda value: "n/a" if value is None else f"{value:,.0f}",
        "level": lambda confidence: f"{100 * confidence:.4g}%",
        "amount": amount,
        "times": times,
    }
    return Markup(pages.get_template(template).render(image=image, **names))


def image(path: Path) -> str:
    """A PNG file as a `data:` URL, so that the report is one file."""
    return "data:image/png;base64," + base64.b64encode(path.read_bytes()).decode()
