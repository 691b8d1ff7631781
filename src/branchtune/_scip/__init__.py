"""Everything that touches SCIP. No other part of branchtune imports pyscipopt."""

from branchtune._scip.attach import attach
from branchtune._scip.check import Checked, Size, check_model, open_model, size_of
from branchtune._scip.plugins import settings_file
from branchtune._scip.run import Limits, Outcome, scip_version, solve
from branchtune._scip.setup import DECISIONS, Branching, Cuts, Nodes, Scip, Setup

__all__ = [
    "DECISIONS",
    "Branching",
    "Checked",
    "Cuts",
    "Limits",
    "Nodes",
    "Outcome",
    "Scip",
    "Setup",
    "Size",
    "attach",
    "check_model",
    "open_model",
    "scip_version",
    "settings_file",
    "size_of",
    "solve",
]
