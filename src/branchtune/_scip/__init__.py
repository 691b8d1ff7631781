"""Everything that touches SCIP. No other part of branchtune imports pyscipopt."""

from branchtune._scip.check import Size, check_model, size_of
from branchtune._scip.plugins import attach, settings_file
from branchtune._scip.run import Limits, Outcome, scip_version, solve
from branchtune._scip.setup import DECISIONS, Branching, Cuts, Nodes, Scip, Setup

__all__ = [
    "DECISIONS",
    "Branching",
    "Cuts",
    "Limits",
    "Nodes",
    "Outcome",
    "Scip",
    "Setup",
    "Size",
    "attach",
    "check_model",
    "scip_version",
    "settings_file",
    "size_of",
    "solve",
]
