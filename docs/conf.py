"""Sphinx builds the manual's site from these pages: `make docs`."""

project = "branchtune"
extensions = ["myst_parser"]
html_theme = "furo"
html_title = "branchtune"
myst_heading_anchors = 3
