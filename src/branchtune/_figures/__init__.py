"""Figures, drawn from the stored tables alone."""

from branchtune._figures.comparison import draw_comparison
from branchtune._figures.generalization import draw_generalization
from branchtune._figures.sweeps import draw_experiment

__all__ = ["draw_comparison", "draw_experiment", "draw_generalization"]
