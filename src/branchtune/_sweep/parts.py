"""Divides a grid into the parts that are solved and stored on their own."""

from typing import NamedTuple

from branchtune._rules.setup import Setup
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.grid import Sweep
from branchtune._sweep.values.names import with_values
from branchtune._sweep.values.numbers import Values, combinations


class Part(NamedTuple):
    """Grid points that differ only in their weights, and so may share solves."""

    values: Values
    setup: Setup
    sweeps: list[Sweep]
    points: list[int]
    """Their positions in the experiment's grid."""
    on_the_grid: list[int]
    """The positions among `points` that are solved as a grid, and not by an exact sweep."""

    @property
    def exact_sweeps(self) -> list[Sweep]:
        """Its sweeps that have `step: exact`."""
        return [sweep for sweep in self.sweeps if sweep.step == "exact"]


def parts_of(experiment: SweepExperiment) -> list[Part]:
    """Groups an experiment's grid points into parts that differ only in weights.

    All sweeps without `values` form one part. Each combination of another sweep's values forms its
    own.
    """
    weights_alone = Part({}, experiment.setup, [], [], [])
    parts, start = [], 0
    for sweep in experiment.sweeps_or_fixed:
        for values in combinations(sweep.values):
            part = weights_alone
            if values:
                part = Part(values, with_values(experiment.setup, values), [], [], [])
                parts.append(part)
            if sweep.step != "exact" or not experiment.reuse:
                first = len(part.points)
                part.on_the_grid.extend(range(first, first + sweep.weight_points))
            part.sweeps.append(sweep)
            part.points.extend(range(start, start + sweep.weight_points))
            start += sweep.weight_points
    return [weights_alone, *parts] if weights_alone.points else parts
