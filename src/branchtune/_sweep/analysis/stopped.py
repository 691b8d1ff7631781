"""How much of a sweep's means its limits have decided, and which limits would show more."""

from functools import lru_cache

import numpy as np
import pandas as pd

from branchtune._common.numbers import flag_duration
from branchtune._rules.outcome import TIMED_OUT
from branchtune._sweep.analysis.costs import CostMatrix, Floats, Mask, stopped
from branchtune._sweep.shards import GIVEN_UP
from branchtune._sweep.verdict import NOTABLE_SHARE, Stopped

RAISED_BY = 10


@lru_cache(maxsize=1)
def stopped_solves(costs: CostMatrix) -> Stopped:
    """How much of the mean costs comes from solves that hit a limit, and which limits to raise.

    A gap is measured where a solve stops, so limits hide nothing of it.
    """
    experiment = costs.experiment
    if experiment.is_about_gaps:
        return Stopped(share=0, may_hide_an_effect=False, are_lower_bounds=False, go_on={})
    share = float(_stopped_shares(costs).max())
    may_hide_an_effect = share > NOTABLE_SHARE or not costs.averaged.all()
    is_stopped = stopped(costs.runs)
    reached = costs.runs[experiment.cost][is_stopped]
    return Stopped(
        share=share,
        may_hide_an_effect=may_hide_an_effect,
        are_lower_bounds=may_hide_an_effect and bool((reached >= costs.cap).all()),
        go_on=_raised_limits(costs) if may_hide_an_effect else {},
    )


def _stopped_shares(costs: CostMatrix) -> Floats:
    """The share of each grid point's mean that stopped solves make up."""
    if not costs.averaged.any():
        return np.zeros(1)
    of_stopped = costs.per_instance(np.where(stopped(costs.runs), costs.cap, 0))
    return np.asarray(of_stopped[costs.averaged].sum(0) / costs.plain[costs.averaged].sum(0))


def _raised_limits(costs: CostMatrix) -> dict[str, int | str]:
    """Ten times the node limit and the time limit, as config keys, for each that stopped
    a solve."""
    experiment, statuses = costs.experiment, set(costs.runs["status"].unique())
    keys: dict[str, int | str] = {}
    if experiment.node_limit and statuses & {"node_limit", GIVEN_UP}:
        keys["node_limit"] = min(RAISED_BY * experiment.node_limit, 10**12)
    if experiment.time_limit and TIMED_OUT in statuses:
        keys["time_limit"] = flag_duration(RAISED_BY * experiment.time_limit)
    return keys


def lower_bounds(costs: CostMatrix) -> Floats | None:
    """The least that each grid point's average can be without limits, if they may hide an effect.

    A stopped solve counts as far as it got, which under a time limit is less than it is charged.
    """
    if not stopped_solves(costs)["may_hide_an_effect"]:
        return None
    reached = costs.runs[costs.experiment.cost].clip(lower=1)
    summands = costs.per_instance(costs.average.summand(reached))
    return np.asarray(costs.average.cost(summands.mean(axis=0)))


def mean_at_least(costs: CostMatrix, solves: pd.DataFrame, among: Mask) -> float | None:
    """A lower bound on the average cost of one setting's `solves` on the instances `among`.

    It is None unless solves that hit a limit make up a notable share of the cost.
    """
    solves = solves[solves["instance"].isin(costs.names[among])]
    if costs.experiment.is_about_gaps or solves.empty:
        return None
    charged = costs.charged(solves)
    if charged[stopped(solves)].sum() <= NOTABLE_SHARE * charged.sum():
        return None
    reached = solves[costs.experiment.cost].clip(1, costs.cap)
    return float(costs.average.cost(costs.average.summand(reached).mean()))
