"""The corrections that change only some trees, and so only the keys of those solves."""

from branchtune._models import Chvatal
from branchtune._rules.setup import Setup
from branchtune._sweep.config import SweepExperiment


def corrections(experiment: SweepExperiment, setup: Setup) -> list[str]:
    """The bug fixes that changed a set-up's trees, as phrases to hash into its solves' keys."""
    family = experiment.instances
    if experiment.solver == "cplex" and isinstance(family, Chvatal) and family.may_be_heavy:
        return ["CPLEX's tolerances now allow for heavy items"]
    return []
