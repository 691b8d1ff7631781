"""An experiment's results as a matrix of costs, with their averages and paired intervals.

docs/explanation/statistics.md gives the reasons.
"""

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from branchtune._common.numbers import is_worse
from branchtune._rules.outcome import FINISHED, WRONG
from branchtune._store.results import Results
from branchtune._sweep.config import experiment_of
from branchtune._sweep.grid import Sweep

Floats = NDArray[np.float64]

MIN_HELD_OUT = 5


class Average(NamedTuple):
    """The arithmetic mean if `shift` is None, and else the shifted geometric mean.

    Either is `cost` of the mean of the `summand`s.
    """

    shift: float | None = None

    def summand(self, cost: Any) -> Any:
        """What a cost adds to this average: itself, or the logarithm of the shifted cost."""
        return cost if self.shift is None else np.log(cost + self.shift)

    def cost(self, summand: Any) -> Any:
        """Converts a value on the averaging scale back to a cost, as the inverse of `summand`."""
        return summand if self.shift is None else np.exp(summand) - self.shift


def lowest(values: Floats) -> NDArray[np.bool_]:
    """Which of some values are the smallest, up to rounding."""
    return np.asarray(np.isclose(values, values.min(), rtol=1e-12, atol=0))


def best_of(values: Floats) -> int:
    """The index of the smallest value. Of tied ones it takes the middle one, as a plateau is safest
    away from its edges."""
    tied = np.flatnonzero(lowest(values))
    return int(tied[len(tied) // 2])


def best_among(values: Floats, barred: NDArray[np.bool_]) -> int:
    """The index of the smallest value that is not `barred`, or of the smallest if all are."""
    return best_of(values if barred.all() else np.where(barred, np.inf, values))


class Saving(NamedTuple):
    """The share of a reference's cost that a setting saves, with its confidence interval.

    There is no interval with too few instances.
    """

    instances: int
    saving: float | None = None
    low: float | None = None
    high: float | None = None
    standard_error: float | None = None
    """The standard error of the ratio's logarithm."""

    def above(self, threshold: float) -> bool:
        """Whether the saving's whole interval is above a threshold."""
        return self.low is not None and self.low > threshold

    def below(self, threshold: float) -> bool:
        """Whether the saving's whole interval is below a threshold."""
        return self.high is not None and self.high < threshold


def paired_saving(
    summands: Floats,
    reference: Floats,
    average: Average,
    confidence: float,
    measured: int | None = None,
) -> Saving:
    """The share of the reference's average cost that a setting saves on the same instances.

    Both arrays hold costs as `average.summand` gives them. The confidence interval is a jackknife
    one for the logarithm of the ratio of the two averages. Only the `measured` instances, which are
    not capped on both sides, give it degrees of freedom.
    """
    count = len(summands)
    measured = count if measured is None else measured
    if count == 0:
        return Saving(0)
    ratio = float(average.cost(summands.mean()) / average.cost(reference.mean()))
    if measured < MIN_HELD_OUT:
        return Saving(count, 1 - ratio)
    own, other = (average.cost((side.sum() - side) / (count - 1)) for side in (summands, reference))
    error = float(math.sqrt(count - 1) * np.log(own / other).std())
    freedom = measured - 1.0
    if average.shift is None:
        # Satterthwaite: where a few hard instances make up most of the mean, only they count.
        shares = (summands / summands.sum() + reference / reference.sum()) / 2
        freedom = min(freedom, (shares @ shares) ** 2 / (shares**4).sum())
    factor = math.exp(min(stdtrit(freedom, (1 + confidence) / 2) * error, 50))
    return Saving(count, 1 - ratio, 1 - ratio * factor, 1 - ratio / factor, error)


def half_width(deviation: Any, samples: int, confidence: float) -> Any:
    """The half width of Student's interval for a mean, or NaN for one sample."""
    return stdtrit(samples - 1, (1 + confidence) / 2) * deviation / math.sqrt(samples)


Mask = NDArray[np.bool_]

_COLUMNS = ["instance", "nodes", "lp_iterations", "status", "objective", "verified", "bound"]
_BOUNDS = {"gap": "bound", "root_gap": "root_bound"}
_PROVE_A_BOUND = ("gap_limit", "node_limit", "time_limit")
MIN_GAP_PERCENT = 0.01
"""A smaller gap counts as this one, so that the ratio of two exists."""


def stopped(table: pd.DataFrame) -> pd.Series:
    """Whether a limit ended each solve."""
    return ~table["status"].isin([*FINISHED, WRONG])


class CostMatrix:
    """A sweep's costs, with a row for each instance and a column for each grid point."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.experiment = experiment = experiment_of(results)
        self.average = Average(None if experiment.average == "mean" else experiment.shift)
        self.names = results.instances["instance"]
        self.held_out: Mask = results.instances["held_out"].to_numpy()
        self.runs = results._table(
            "runs", [*_COLUMNS, "root_bound"] if experiment.cost == "root_gap" else _COLUMNS
        )

    @cached_property
    def cap(self) -> int:
        """The most that a solve costs. Without a limit, that is the largest cost of any solve."""
        return self.experiment.cap or self.largest(self.experiment.cost)

    def largest(self, column: str) -> int:
        """The largest number of nodes or LP iterations in any solve, and at least 1."""
        return max(int(table[column].clip(lower=1).max()) for table in self._tables)

    def charged(self, table: pd.DataFrame) -> Floats:
        """The cost of each solve in a table: its nodes, LP iterations or gap, clipped to the cap.

        A wrong solve costs the cap. Unless the cost is a gap, so does one that hit a limit, so that
        it is never cheaper than one that finished.
        """
        cap = self.cap
        if self.experiment.is_about_gaps:
            return np.where(self.wrong(table), cap, self._gaps(table).clip(MIN_GAP_PERCENT, cap))
        spent = table[self.experiment.cost].clip(1, cap)
        return np.where(stopped(table) | self.wrong(table), cap, spent).astype(float)

    def _gaps(self, table: pd.DataFrame) -> Floats:
        """Each solve's final or root gap, in percent of the larger of its primal and dual bound.

        It is 100 where a bound is missing.

        Both are to a known optimum. Without one, the root's is to the best solution of any solve.
        """
        is_final, dual = self.experiment.cost == "gap", table[_BOUNDS[self.experiment.cost]]
        primal = table["objective"] if is_final else table["instance"].map(self.optima)
        instances = self.results.instances.set_index("instance")
        if "known_objective" in instances:
            primal = (
                table["instance"].map(instances["known_objective"].astype(float)).fillna(primal)
            )
        primal = primal.astype(float)
        gaps = 100 * (primal - dual).abs() / np.maximum(primal.abs(), dual.abs()).clip(lower=1e-9)
        is_closed = ~stopped(table) & (is_final | (table["nodes"] <= 1))
        return np.where(is_closed, 0, gaps.fillna(100))

    def wrong(self, table: pd.DataFrame) -> pd.Series:
        """Whether a verified solution of its instance refutes each solve's answer."""
        best = table["instance"].map(self.optima).astype(float)
        sense = table["instance"].map(self._senses).astype(float)
        constant = table["instance"].map(self._constants).astype(float)
        worse = partial(is_worse, sense=sense, constant=constant)
        status, value = table["status"], table["objective"]
        bound = table.get("bound", np.nan)
        has_other_optimum = (status == "optimal") & (worse(value, best) | worse(best, value))
        has_wrong_bound = status.isin(_PROVE_A_BOUND) & worse(bound, best)
        is_called_infeasible = (status == "infeasible") & best.notna()
        return has_other_optimum | has_wrong_bound | is_called_infeasible | (status == WRONG)

    @cached_property
    def _constants(self) -> pd.Series:
        """Each instance's objective offset."""
        instances = self.results.instances.set_index("instance")
        return instances.get("objective_constant", pd.Series(0.0, instances.index))

    @cached_property
    def wrong_in_training(self) -> Mask:
        """The grid points that gave a wrong answer on a training instance."""
        wrong = self.per_instance(self.wrong(self.runs)) > 0
        return np.asarray(wrong[~self.held_out].any(axis=0))

    @cached_property
    def optima(self) -> pd.Series:
        """The objective value of each instance's best verified solution from any solve."""
        found = []
        manifest = self.results.manifest
        opinions = [*manifest.get("second_opinions", []), *manifest.get("best_known", [])]
        more = [pd.DataFrame(opinions, columns=["instance", "objective"])] if opinions else []
        for table in [*self._tables, *more]:
            table = table[table["verified"]] if "verified" in table else table
            values = table["objective"] * table["instance"].map(self._senses).astype(float)
            found.append(values.astype(float).groupby(table["instance"]).min())
        return pd.concat(found).groupby(level=0).min() * self._senses

    @cached_property
    def _senses(self) -> pd.Series:
        """1 for each instance that minimises, and -1 for each that maximises."""
        return 1 - 2 * self.results.instances.set_index("instance")["maximize"].astype(float)

    @property
    def _tables(self) -> list[pd.DataFrame]:
        """The sweep's tables of solves that exist and have rows."""
        tables = (self.runs, self.results.baseline, self.results.scips_rule, self.results.pieces)
        return [table for table in tables if table is not None and len(table)]

    def finishes(self, table: pd.DataFrame | None) -> Mask:
        """Whether each instance has a finished solve in the table. If the cost is a gap, any
        counts."""
        if table is None:
            return np.zeros(len(self.names), bool)
        counts = ~stopped(table) | self.experiment.is_about_gaps
        return np.asarray(self.names.isin(table["instance"][counts].unique()))

    @cached_property
    def solvable(self) -> Mask:
        """The instances that some setting finishes. The others cost the cap at every setting."""
        return self.finishes(self.runs) | self.finishes(self.results.pieces)

    @cached_property
    def averaged(self) -> Mask:
        """A mask of the instances that count in the averages: all, or those that a setting
        finishes."""
        if self.experiment.unfinished == "counted":
            return np.ones_like(self.solvable)
        return self.solvable

    def by_repeat(self, column: Any) -> Floats:
        """A column of runs.parquet, by instance, repeat and grid point."""
        return np.asarray(column, float).reshape(len(self.held_out), self.experiment.repeats, -1)

    def per_instance(self, column: Any) -> Floats:
        """A column of runs.parquet as a matrix by instance and grid point, averaged over
        repeats."""
        return np.asarray(self.by_repeat(column).mean(axis=1))

    def summands_of(self, average: Average) -> Floats:
        """The costs by instance and grid point, on the scale of `average`: plain or logarithmic."""
        return self.per_instance(average.summand(self._charged_runs))

    @cached_property
    def _charged_runs(self) -> Floats:
        """The cost of each row of runs.parquet."""
        return self.charged(self.runs)

    @cached_property
    def plain(self) -> Floats:
        """The costs by instance and grid point, averaged over the repeats."""
        return self.summands_of(Average())

    @cached_property
    def summands(self) -> Floats:
        """What each instance adds to the experiment's average, at each grid point."""
        return self.summands_of(self.average)

    @cached_property
    def baseline(self) -> Floats:
        """Each instance's cost with SCIP's defaults, on the averaging scale, or NaN if not run."""
        return self.summands_in(self.results.baseline)

    def summands_in(self, table: pd.DataFrame | None) -> Floats:
        """Each instance's cost on the averaging scale, from a table of one setting's solves.

        It is NaN for an instance that the table lacks.
        """
        if table is None:
            return np.full(len(self.names), np.nan)
        return self.by_instance(self.average.summand(self.charged(table)), table)

    def by_instance(self, values: Any, table: pd.DataFrame) -> Floats:
        """The mean of each instance's values, or NaN where the table has none."""
        means = pd.Series(np.asarray(values, float)).groupby(table["instance"].to_numpy()).mean()
        return np.array(means.reindex(self.names), float)

    def columns(self, sweep: Sweep) -> slice:
        """The slice of the cost matrix's columns that holds one sweep's grid points."""
        sweeps = self.experiment.sweeps_or_fixed
        start = sum(other.size for other in sweeps[: sweeps.index(sweep)])
        return slice(start, start + sweep.size)
