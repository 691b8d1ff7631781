"""Answer many settings with few runs of a deterministic search. Knows nothing of SCIP.

Weights enter a search only where it picks the best-scoring candidate, so two settings that pick
alike at every decision build the same tree. A run follows one setting and drops, at each
decision, those that would have picked differently. It has answered all that are left.
"""

from branchtune._sharing.chooser import Chooser, Frontier, Setting, Weights
from branchtune._sharing.grid import simplex, sweep_grid
from branchtune._sharing.line import Piece, TooManyPiecesError, joined, sweep_line

__all__ = [
    "Chooser",
    "Frontier",
    "Piece",
    "Setting",
    "TooManyPiecesError",
    "Weights",
    "joined",
    "simplex",
    "sweep_grid",
    "sweep_line",
]
