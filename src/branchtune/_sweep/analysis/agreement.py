"""How well a repetition of one of the paper's figures agrees with the published curves."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from branchtune._store.results import Results
from branchtune._sweep.analysis.statistics import Floats
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.paper import PANELS, PUBLISHED_CURVES, figure_number


class Curve(NamedTuple):
    mu: Floats
    nodes: Floats

    def at(self, mu: Floats) -> Floats:
        """The values at the nearest weights that it has."""
        return np.asarray(self.nodes[np.abs(self.mu[:, None] - mu).argmin(axis=0)])


class Agreement(NamedTuple):
    experiment: str
    figure: int
    instances: int
    """Those that some weight finishes, over which our means are."""
    left_out: int
    correlation: float | None
    """Pearson's, between the logarithms of our means and the published ones. None if ours are
    constant."""
    factor: float | None
    """The exponential of the mean absolute difference of those logarithms."""


def published_curves(figure: int) -> list[Curve]:
    table = pd.read_csv(PUBLISHED_CURVES, comment="#")
    return [Curve(table["mu"].to_numpy(), table[f"{figure}{name}"].to_numpy()) for name in PANELS]


def our_curves(results: Results) -> list[Curve]:
    return [
        Curve(rows["mu_cuts"].to_numpy(), rows["solvable_cost"].to_numpy())
        for _, rows in results.summary.groupby("sweep", sort=False)
    ]


def departures(experiments: Iterable[Results]) -> dict[str, str]:
    """From the paper's text, in any of them."""
    configs = (SweepExperiment.model_validate(each.manifest["config"]) for each in experiments)
    return {key: value for config in configs for key, value in config.departures.items()}


def agreement(results: Results) -> Agreement:
    """Over the published weights that our grid has, which for a step of 0.01 is all of them."""
    experiment = SweepExperiment.model_validate(results.manifest["config"])
    figure, counts = figure_number(experiment), results.tuned["instances"]
    assert figure
    ours, theirs = [], []
    curves = zip(experiment.sweeps, our_curves(results), published_curves(figure), strict=True)
    for sweep, own, published in curves:
        steps = published.mu * sweep.divisions
        mu = published.mu[np.isclose(steps, steps.round())]
        ours += [*np.log(own.at(mu))]
        theirs += [*np.log(published.at(mu))]
    solvable = counts["solvable"]
    return Agreement(
        experiment.name,
        figure,
        solvable,
        counts["all"] - solvable,
        float(np.corrcoef(ours, theirs)[0, 1]) if np.ptp(ours) > 1e-9 else None,
        float(np.exp(np.abs(np.subtract(ours, theirs)).mean())) if solvable else None,
    )
