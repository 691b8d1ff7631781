"""Figures, drawn from the stored tables alone."""
