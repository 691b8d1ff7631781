"""Errors, number formats and the look of figures: only what both jobs use."""
