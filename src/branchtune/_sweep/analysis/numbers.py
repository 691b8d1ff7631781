"""What a sweep's `values` do: the best of them in training, and its gain on held-out instances."""

import numpy as np
import pandas as pd

from branchtune._sweep.analysis.costs import CostMatrix, best_among
from branchtune._sweep.analysis.stopped import lower_bounds
from branchtune._sweep.analysis.summary import (
    between_seeds,
    has_seeds,
    range_at_least,
    saved,
    spans_of,
)
from branchtune._sweep.grid import Sweep
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.verdict import AtValue, NumberEffect


def effect_of(costs: CostMatrix, sweep: Sweep, summary: pd.DataFrame) -> NumberEffect:
    """Summarises a sweep over `values`: its range of costs, its best values in training, and what
    those save on held-out instances."""
    experiment, columns = costs.experiment, costs.columns(sweep)
    rows, summands = summary[summary["sweep"] == sweep.name], costs.summands[:, columns]
    training = summands[~costs.held_out].mean(axis=0)
    best = best_among(training, costs.wrong_in_training[columns])
    _, setting = experiment.grid[columns][best]
    is_near_best, is_curve = rows["solvable_geometric_near_best"], sweep.dimensions == 1
    along = rows[column_of(sweep.axes[0])]
    tested = costs.held_out & costs.averaged
    return {
        "sweep": sweep.name,
        "names": sweep.axes,
        "points": sweep.size,
        "lowest": float(rows["solvable_cost"].min()),
        "highest": float(rows["solvable_cost"].max()),
        "at_least": range_at_least(costs, sweep, rows["solvable_cost"]),
        "by_value": _by_value(costs, sweep, rows) if is_curve else [],
        "points_near_best": int(is_near_best.sum()),
        "near_best": spans_of(is_near_best, along, along) if is_curve else None,
        "values": dict(experiment.grid_values[columns][best]),
        "weights": sweep.weights_in(setting),
        "held_out": saved(costs, summands[:, best], summands.mean(axis=1), tested),
        "seeds": between_seeds(costs, sweep) if is_curve and has_seeds(costs) else None,
    }


def _by_value(costs: CostMatrix, sweep: Sweep, rows: pd.DataFrame) -> list[AtValue]:
    """The average cost at each value of a sweep over one number."""
    bounds, first = lower_bounds(costs), costs.columns(sweep).start
    table = []
    for point, value in enumerate(sweep.values[sweep.axes[0]]):
        row = rows.iloc[point]
        cost = float(row["solvable_cost"])
        at_least = None if bounds is None else min(float(bounds[first + point]), cost)
        is_near_best = bool(row["solvable_geometric_near_best"])
        table.append(AtValue(value=value, cost=cost, at_least=at_least, is_near_best=is_near_best))
    return table


def numbers_without_effect(costs: CostMatrix) -> list[str]:
    """A warning for each swept number whose values all gave the same nodes and LP iterations."""
    measures = [costs.by_repeat(costs.runs[name]) for name in ("nodes", "lp_iterations")]
    lines = []
    for sweep in costs.experiment.sweeps:
        shape = (-1, *map(len, sweep.values.values()), sweep.weight_points)
        grids = [measure[:, :, costs.columns(sweep)].reshape(shape) for measure in measures]
        for axis, name in enumerate(sweep.values, 1):
            if name in sweep.axes and not any(np.ptp(grid, axis=axis).any() for grid in grids):
                lines.append(
                    f"{name} changed the nodes and LP iterations of no solve in {sweep.name}."
                )
    return lines
