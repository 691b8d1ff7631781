"""Comparisons: set-ups timed on the same models, and paired statistics. No search."""
