"""Comparisons: set-ups timed in turns on the same models, and paired statistics. No search."""
