"""Measures how well our curves agree with the published ones."""

from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from branchtune._store.files import FORMAT_VERSION, write_json
from branchtune._store.results import Results
from branchtune._sweep.analysis.costs import CostMatrix, Floats
from branchtune._sweep.analysis.stopped import stopped_solves
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper import PANELS, PUBLISHED_CURVES, figure_number
from branchtune._sweep.provenance import solver_of

RESAMPLES = 1000
FEWEST_INSTANCES = 10
"""A bootstrap over fewer instances gives intervals that are far too narrow."""
FEWEST_WEIGHTS = 5
"""With fewer in a panel, r is mostly about the ends of the curves."""
WIDEST_INTERVAL = 0.5
"""An r whose interval is wider is left open."""


class Curve(NamedTuple):
    """One panel's mean tree sizes."""

    mu: Floats
    nodes: Floats


class Agreement(NamedTuple):
    """How one experiment's means compare with its figure in the paper."""

    experiment: str
    figure: int
    solver: str
    instances: int
    """The instances that our means are over."""
    left_out: int
    stopped_share: float
    """The largest share of a mean that stopped solves make up."""
    is_flat: bool = False
    correlation: float | None = None
    """Pearson's r between the logarithms of our means and theirs, unless the data leave it open."""
    correlation_interval: tuple[float, float] | None = None
    factor: float | None = None
    """The exponential of the mean absolute difference of those logarithms."""
    factor_interval: tuple[float, float] | None = None


def published_curves(figure: int) -> list[Curve]:
    """The three curves of one of the paper's figures."""
    table = pd.read_csv(PUBLISHED_CURVES, comment="#")
    return [Curve(table["mu"].to_numpy(), table[f"{figure}{name}"].to_numpy()) for name in PANELS]


def our_curves(results: Results) -> list[Curve]:
    """The mean cost against the weight, for each sweep of an experiment."""
    return [
        Curve(rows["mu_cuts"].to_numpy(), rows["solvable_cost"].to_numpy())
        for _, rows in results.summary.groupby("sweep", sort=False)
    ]


def departures(experiments: Iterable[Results]) -> dict[str, str]:
    """The config keys, with their values, by which any of the experiments departs from the paper's
    written formulas."""
    configs = (experiment_of(each) for each in experiments)
    return {key: value for config in configs for key, value in config.departures.items()}


@cache
def agreement(results: Results) -> Agreement:
    """Compares an experiment's mean tree sizes with the published curves at the weights that both
    have, as a correlation and a typical ratio with bootstrap intervals."""
    costs = CostMatrix(results)
    experiment, figure = costs.experiment, figure_number(costs.experiment)
    assert figure
    columns, published = _common_points(costs, figure)
    trees = costs.plain[costs.averaged][:, columns]
    found = Agreement(
        experiment.name,
        figure,
        solver_of(results),
        instances=len(trees),
        left_out=len(costs.names) - len(trees),
        stopped_share=stopped_solves(costs)["share"],
    )
    if not len(trees):
        return found
    means = trees.mean(axis=0, keepdims=True)
    [correlation], [factor] = _correlations(means, published), _factors(means, published)
    found = found._replace(factor=float(factor), is_flat=bool(np.ptp(np.log(means)) < 1e-9))
    if len(trees) < FEWEST_INSTANCES:
        return found
    resampled, confidence = _resampled_means(trees), experiment.confidence
    factors = _factors(resampled, published)
    found = found._replace(factor_interval=_interval(factor, factors, confidence))
    if found.is_flat or len(columns) < FEWEST_WEIGHTS * len(PANELS):
        return found
    low, high = _interval(correlation, _correlations(resampled, published), confidence)
    settled = float(correlation) if high - low <= WIDEST_INTERVAL else None
    return found._replace(correlation=settled, correlation_interval=(low, high))


def _common_points(costs: CostMatrix, figure: int) -> tuple[list[int], Floats]:
    """The cost matrix's columns whose weights a published figure has too, and its means there."""
    columns, means = [], []
    for sweep, curve in zip(costs.experiment.sweeps, published_curves(figure), strict=True):
        points = curve.mu * sweep.divisions
        is_on_our_grid = np.isclose(points, points.round())
        first = costs.columns(sweep).start
        columns += [first + round(point) for point in points[is_on_our_grid]]
        means += [*curve.nodes[is_on_our_grid]]
    return columns, np.array(means)


def _resampled_means(trees: Floats) -> Floats:
    """Bootstraps the mean tree sizes, with a row for each resample of the instances."""
    instances = len(trees)
    random = np.random.default_rng(0)
    draws = random.multinomial(instances, np.full(instances, 1 / instances), RESAMPLES)
    return np.asarray(draws @ trees / instances)


def _correlations(means: Floats, published: Floats) -> Floats:
    """Pearson's r between the logarithms of each row of `means` and of the published means.

    It is 0 for a constant row.
    """
    ours, theirs = np.log(means), np.log(published)
    ours = ours - ours.mean(axis=1, keepdims=True)
    theirs = theirs - theirs.mean()
    lengths = np.linalg.norm(ours, axis=1).clip(min=1e-9) * np.linalg.norm(theirs)
    return np.asarray(ours @ theirs / lengths)


def _factors(means: Floats, published: Floats) -> Floats:
    """For each row of `means`, the geometric mean of the factors (at least 1) by which it differs
    from the published means."""
    return np.asarray(np.exp(np.abs(np.log(means / published)).mean(axis=1)))


def _interval(estimate: float, resampled: Floats, confidence: float) -> tuple[float, float]:
    """The bootstrap percentile interval, widened if needed to contain the estimate."""
    low, high = np.quantile(resampled, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(min(low, estimate)), float(max(high, estimate))


def write_agreement(experiments: Sequence[Results], path: Path) -> None:
    """Writes agreement.json, which sets each experiment against its published figure."""
    figures = [agreement(results)._asdict() for results in experiments]
    content = {"departures": departures(experiments), "figures": figures}
    write_json(path, {"format_version": FORMAT_VERSION, **content})
