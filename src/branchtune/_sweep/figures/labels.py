"""Axis labels that several of a sweep's figures share."""

from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.wording.units import AVERAGES, UNITS


def cost_label(experiment: SweepExperiment) -> str:
    cost = "tree size" if experiment.cost == "nodes" else UNITS[experiment.cost]
    separator = " " if experiment.average == "mean" else "\n"
    return AVERAGES[experiment.average].capitalize() + separator + cost
