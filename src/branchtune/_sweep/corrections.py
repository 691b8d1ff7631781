"""The corrections that change only some trees, and so only the keys of those solves."""

from branchtune._models import Chvatal
from branchtune._rules.setup import Setup
from branchtune._sweep.config import SweepExperiment


def corrections(experiment: SweepExperiment, setup: Setup) -> list[str]:
    """A reason for each correction that applies to a set-up's solves."""
    family = experiment.instances
    if experiment.solver == "cplex" and isinstance(family, Chvatal) and family.may_be_heavy:
        return ["CPLEX's tolerances now allow for heavy items"]
    return []
