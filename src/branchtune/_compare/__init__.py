"""Comparisons: given settings, timed against the first of them. Nothing is searched."""
