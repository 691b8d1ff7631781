"""The manual's pages, and the code in them."""

import re

from studies import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def every_block(page):
    """Each with its language."""
    return re.findall(r"```(.*)\n((?s:.*?))```", (ROOT / "docs" / page).read_text())


def blocks(page, language):
    return [text for kind, text in every_block(page) if kind == language]
