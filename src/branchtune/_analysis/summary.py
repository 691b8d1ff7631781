"""The numbers that the figures plot."""

import numpy as np
import pandas as pd

from branchtune._analysis.costs import Costs, stopped
from branchtune._analysis.exact import ExactCurves
from branchtune._analysis.statistics import half_width, lowest
from branchtune._config import Sweep
from branchtune._tables.sweep import grid_table


def summarise(costs: Costs) -> pd.DataFrame:
    """A row for each grid point, or for each constant stretch of an exact sweep."""
    grid = grid_table(costs.experiment).to_pandas()
    grid = grid.assign(
        mean_nodes=costs.per_instance(costs.runs["nodes"]).mean(axis=0),
        mean_lp_iterations=costs.per_instance(costs.runs["lp_iterations"]).mean(axis=0),
        capped=costs.per_instance(stopped(costs.runs)).mean(axis=0),
    )
    parts = []
    for sweep in costs.experiment.sweeps_or_fixed:
        part = _exact(costs, sweep) if sweep.step == "exact" else _on_grid(costs, sweep, grid)
        term, half = part.pop("term"), part.pop("half_width")
        parts.append(
            part.assign(
                cost=costs.average.cost(term),
                cost_low=costs.average.cost(term - half),
                cost_high=costs.average.cost(term + half),
                best=lowest(term.to_numpy()),
                samples=len(costs.terms),
            )
        )
    summary = pd.concat(parts, ignore_index=True)
    summary = summary.reindex(columns=list(dict.fromkeys([*grid, *summary])))
    flags = {name: "boolean" for name in ("includes_low", "includes_high") if name in summary}
    return summary.astype({"point": "Int64", **flags})


def _on_grid(costs: Costs, sweep: Sweep, grid: pd.DataFrame) -> pd.DataFrame:
    terms = costs.terms[:, costs.columns(sweep)]
    # Instances differ far more than settings do, so each is measured against its own average.
    paired = terms - terms.mean(axis=1, keepdims=True) if sweep.mixes else terms
    deviation = paired.std(axis=0, ddof=1) if len(terms) > 1 else np.nan
    return grid.iloc[costs.columns(sweep)].assign(
        term=terms.mean(axis=0),
        half_width=half_width(deviation, len(terms), costs.experiment.confidence),
    )


def _exact(costs: Costs, sweep: Sweep) -> pd.DataFrame:
    [(decision, (first, second))] = sweep.mixes.items()
    cells = ExactCurves(costs, sweep).summary()
    mu = (cells["low"] + cells["high"]) / 2
    weights = {f"mu_{decision}": mu, f"weight_{first}": mu, f"weight_{second}": 1 - mu}
    return cells.assign(sweep=sweep.name, **weights)
