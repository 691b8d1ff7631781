"""The results page's table of the paper's figures on CPLEX."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from branchtune import Results
from branchtune._sweep.analysis.claims import published_curves
from branchtune._sweep.config import experiment_of
from branchtune._sweep.paper import figure_number

SWEEPS = ["E_P", "E_D", "D_P"]
EFFECTS = {
    1: (("E_D", 0.5), ("E_D", 1.0)),
    2: (("E_P", 0.0), ("E_D", 0.5)),
    3: (("E_P", 0.0), ("E_D", 0.5)),
}
"""For each figure, a point at which the published curve is high, and one at which it is low."""
HEAD = (
    *("figure", "order of the variables", "instances", "solves at the limit"),
    *("r", "factor", "the published effect, in nodes", "ours"),
)


def cplex_table(experiments: Sequence[Results]) -> Iterator[str]:
    """The lines of a Markdown table, with a row for each experiment and repeat."""
    yield f"| {' | '.join(HEAD)} |"
    yield "|---" * len(HEAD) + "|"
    for results in experiments:
        number = figure_number(experiment_of(results))
        for repeat, runs in results.runs.groupby("repeat"):
            order = "shuffled" if repeat else "by knapsack"
            yield f"| {number} | {order} | {' | '.join(_cells(number, runs))} |"


def _cells(number: int, runs: pd.DataFrame) -> list[str]:
    nodes = runs.pivot(index="instance", columns=["sweep", "mu_cuts"], values="nodes")
    curves = dict(zip(SWEEPS, published_curves(number), strict=True))
    published = pd.Series(
        {(sweep, mu): curves[sweep].nodes[round(100 * mu)] for sweep, mu in nodes}
    )
    ours, theirs = np.log([nodes.mean(), published])
    high, low = EFFECTS[number]
    fall = nodes[high] - nodes[low]
    interval = stats.ttest_1samp(fall, 0).confidence_interval()
    return [
        f"{len(nodes):,}",
        f"{(runs['status'] != 'optimal').mean():.0%}",
        f"{np.corrcoef(ours, theirs)[0, 1]:.2f}",
        f"{np.exp(np.abs(ours - theirs).mean()):.2f}",
        f"{published[high] - published[low]:,.0f}",
        f"{fall.mean():,.0f} ({interval.low:,.0f} to {interval.high:,.0f})",
    ]
