"""An experiment's results as a matrix of costs."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from branchtune._analysis.statistics import Average, Floats
from branchtune._config import Experiment, Sweep
from branchtune._store.results import Results


def stopped(table: pd.DataFrame) -> pd.Series:
    """For each solve, whether a limit ended it."""
    return ~table["status"].isin(("optimal", "infeasible", "unbounded"))


class Costs:
    """Rows are instances, in the order of instances.parquet. Columns are grid points."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.experiment = experiment = Experiment.model_validate(results.manifest["config"])
        self.average = Average(None if experiment.average == "mean" else experiment.shift)
        self.held_out: NDArray[np.bool_] = results.instances["held_out"].to_numpy()
        self.runs = results._table("runs", ["nodes", "lp_iterations", "status"])

    def charged(self, table: pd.DataFrame) -> Floats:
        """A solve costs from 1 to the cap. One that was stopped costs the cap, so it is never
        cheaper than one that finished."""
        cap = self.experiment.cap
        spent = table[self.experiment.cost].clip(1, cap)
        return np.where(stopped(table), cap, spent).astype(float)

    def per_instance(self, column: Any) -> Floats:
        """A column of runs.parquet as a matrix. An instance's repeats count as one sample."""
        shape = (len(self.held_out), self.experiment.repeats, -1)
        matrix: Floats = np.asarray(column, float).reshape(shape).mean(axis=1)
        return matrix

    @cached_property
    def plain(self) -> Floats:
        return self.per_instance(self.charged(self.runs))

    @cached_property
    def terms(self) -> Floats:
        """The costs on the scale on which they are averaged."""
        return self.per_instance(self.average.term(self.charged(self.runs)))

    @cached_property
    def baseline(self) -> Floats:
        """Untouched SCIP's terms, and NaN for the instances that it did not solve."""
        table = self.results.baseline
        terms = pd.Series(self.average.term(self.charged(table))).groupby(table["instance"]).mean()
        return np.array(terms.reindex(self.results.instances["instance"]), float)

    def columns(self, sweep: Sweep) -> slice:
        sweeps = self.experiment.sweeps_or_fixed
        start = sum(other.size for other in sweeps[: sweeps.index(sweep)])
        return slice(start, start + sweep.size)
