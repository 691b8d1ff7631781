"""The numbers that the figures plot, and whether a weight's effect survives another seed."""

from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from branchtune._experiment.verdict import Saved
from branchtune._sweep.analysis.costs import (
    Average,
    CostMatrix,
    Floats,
    Mask,
    best_of,
    paired_saving,
    stopped,
)
from branchtune._sweep.analysis.curves import Curves, ExactCurves, curve_columns
from branchtune._sweep.analysis.stopped import lower_bounds
from branchtune._sweep.grid import Sweep
from branchtune._sweep.values.columns import column_of
from branchtune._sweep.verdict import CurveShape, Seeds, Spans

FLAT = 0.02
"""A curve that varies by less than this share between its ends is called flat."""


def summarise(costs: CostMatrix) -> pd.DataFrame:
    """Builds summary.parquet: the average costs at each grid point, or on each constant interval of
    an exact sweep."""
    weights = dict.fromkeys(costs.experiment.weight_columns, float)
    values = _value_types(costs)
    grid = pd.DataFrame(costs.experiment.grid_rows, columns=["sweep", "point", *weights, *values])
    grid = grid.astype(weights).assign(
        mean_nodes=costs.per_instance(costs.runs["nodes"]).mean(axis=0),
        mean_lp_iterations=costs.per_instance(costs.runs["lp_iterations"]).mean(axis=0),
        capped=costs.per_instance(stopped(costs.runs)).mean(axis=0),
    )
    parts = [
        _exact(costs, sweep) if sweep.step == "exact" else _on_grid(costs, sweep, grid)
        for sweep in costs.experiment.sweeps_or_fixed
    ]
    summary = pd.concat(parts, ignore_index=True)
    summary = summary.reindex(columns=list(dict.fromkeys([*grid, *summary])))
    flags = {name: "boolean" for name in ("includes_low", "includes_high") if name in summary}
    return summary.astype({"point": "Int64", **values, **flags})


def _value_types(costs: CostMatrix) -> dict[str, str]:
    """The pandas type of each column that holds a swept number."""
    columns = costs.experiment.value_columns
    return {column: "Int64" if kind is int else "float64" for column, kind in columns.items()}


def _on_grid(costs: CostMatrix, sweep: Sweep, grid: pd.DataFrame) -> pd.DataFrame:
    """The summary's rows for a sweep on a grid."""
    columns = costs.columns(sweep)

    def curves(average: Average) -> Curves:
        summands = costs.summands_of(average)[:, columns]
        return lambda among: iter(summands[among])

    widths = np.full(sweep.size, 1 / sweep.size if sweep.dimensions else 0)
    seeds = seed_columns(costs, sweep) if has_seeds(costs) else {}
    return grid.iloc[columns].assign(**curve_columns(costs, curves, widths), **seeds)


def has_seeds(costs: CostMatrix) -> bool:
    """Whether there are repeats, and instances on which to compare them."""
    return costs.experiment.repeats > 1 and bool(costs.averaged.any())


def _exact(costs: CostMatrix, sweep: Sweep) -> pd.DataFrame:
    """The summary's rows for an exact sweep."""
    [(decision, (first, second))] = sweep.mixes.items()
    cells = ExactCurves(costs, sweep).summary()
    mu = (cells["low"] + cells["high"]) / 2
    weights = {f"mu_{decision}": mu, f"weight_{first}": mu, f"weight_{second}": 1 - mu}
    fixed = {column_of(name): number for name, [number] in sweep.values.items()}
    return cells.assign(sweep=sweep.name, **weights, **fixed)


def describe(costs: CostMatrix, sweep: Sweep, summary: pd.DataFrame) -> CurveShape:
    """Summarises a curve of cost against one weight: its range, ends, flatness and best weights."""
    [(decision, scores)] = sweep.mixes.items()
    rows = summary[summary["sweep"] == sweep.name]
    cost, mu = rows["solvable_cost"], rows[f"mu_{decision}"]
    inner = cost[(mu > 0) & (mu < 1)]
    low, high = (rows[end] if sweep.step == "exact" else mu for end in ("low", "high"))
    typical = rows["solvable_geometric"]
    # Right next to an end, the other score may still take over.
    middle = typical[mu.between(0.05, 0.95)]

    spans = partial(spans_of, low=low, high=high)
    return {
        "sweep": sweep.name,
        "decision": decision,
        "scores": scores,
        "lowest": float(cost.min()),
        "highest": float(cost.max()),
        "ends": [float(cost.iloc[0]), float(cost.iloc[-1])],
        "flat_at": float(inner.mean())
        if len(inner) > 1 and inner.max() < (1 + FLAT) * inner.min()
        else None,
        "at_least": range_at_least(costs, sweep, cost),
        "near_best": spans(rows["solvable_near_best"]),
        "seeds": between_seeds(costs, sweep) if has_seeds(costs) else None,
        "geometric": {
            "lowest": float(typical.min()),
            "highest": float(typical.max()),
            "is_flat": len(middle) > 1 and bool(middle.max() < (1 + FLAT) * middle.min()),
            "middle": float((middle if len(middle) else typical).mean()),
            "ends": [float(typical.iloc[0]), float(typical.iloc[-1])],
            "near_best": spans(rows["solvable_geometric_near_best"]),
            "near_lowest": spans(typical <= (1 + FLAT) * typical.min()),
        },
    }


def range_at_least(costs: CostMatrix, sweep: Sweep, averages: pd.Series) -> list[float] | None:
    """Lower bounds on a sweep's lowest and highest average, where limits may hide an effect."""
    bounds = lower_bounds(costs)
    if bounds is None:
        return None
    own = bounds[costs.columns(sweep)]
    return [float(min(own.min(), averages.min())), float(min(own.max(), averages.max()))]


def spans_of(chosen: pd.Series, low: pd.Series, high: pd.Series) -> Spans:
    """The intervals that runs of consecutive `chosen` rows cover, each from the `low` of its first
    row to the `high` of its last."""
    edges = np.diff(chosen.to_numpy(bool), prepend=False, append=False)
    runs = np.flatnonzero(edges).reshape(-1, 2)
    return [[float(low.iloc[first]), float(high.iloc[end - 1])] for first, end in runs]


def best_for_each(costs: CostMatrix) -> tuple[pd.DataFrame, Saved | None]:
    """A table of each instance's best grid point, and what choosing per instance saves against one
    grid point for all.

    Each repeat is measured at the points that the other repeats choose, so that luck is no gain.
    """
    experiment, average = costs.experiment, costs.average
    summands = costs.by_repeat(average.summand(costs.charged(costs.runs)))
    table = pd.DataFrame([experiment.grid_rows[best_of(row)] for row in costs.summands])
    values = _value_types(costs)
    table = table.reindex(columns=list(dict.fromkeys([*table, *values]))).astype(values)
    table.insert(0, "instance", costs.names)
    own, common = np.full((2, *summands.shape[:2]), np.nan)
    for repeat in range(experiment.repeats) if experiment.repeats > 1 else ():
        others = np.delete(summands, repeat, axis=1).mean(axis=1)
        own[:, repeat] = summands[range(len(summands)), repeat, [*map(best_of, others)]]
        common[:, repeat] = summands[:, repeat, best_of(others.mean(axis=0))]
    own, common, scips = (
        own.mean(axis=1),
        common.mean(axis=1),
        costs.summands_in(costs.results.scips_rule),
    )
    table["cost"], table["common_cost"], table["scips_cost"] = map(
        average.cost, (own, common, scips)
    )
    table["gain"] = 1 - table["cost"] / table["common_cost"]
    table["gain_over_scip"] = 1 - table["cost"] / table["scips_cost"]
    is_measured = costs.averaged & ~np.isnan(own) & bool(experiment.sweeps)
    return table, saved(costs, own, common, is_measured)


def saved(costs: CostMatrix, summands: Floats, reference: Floats, among: Mask) -> Saved | None:
    """What a setting saves against a reference on some instances, or None if there are none."""
    if not among.any():
        return None
    average, sides = costs.average, (summands[among], reference[among])
    saving = paired_saving(*sides, average, costs.experiment.confidence)._asdict()
    tuned, baseline = (float(average.cost(side.mean())) for side in sides)
    return cast(Saved, {**saving, "tuned": tuned, "baseline": baseline})


def seed_columns(costs: CostMatrix, sweep: Sweep) -> dict[str, Floats]:
    """The lowest and the highest of the repeats' average costs, at each grid point."""
    averages = costs.average.cost(_summands(costs, sweep).mean(axis=0))
    return {"seed_low": averages.min(axis=0), "seed_high": averages.max(axis=0)}


def between_seeds(costs: CostMatrix, sweep: Sweep) -> Seeds:
    """Tests in each repeat whether the best weight beats the worst, and measures how much the
    random seeds differ.

    The other repeats choose those two weights, so that a repeat's own luck is no effect.
    """
    summands, average = _summands(costs, sweep), costs.average
    curves, repeats = summands.mean(axis=0), []
    weights = [point / sweep.divisions for point in range(sweep.size)]
    along = sweep.values[sweep.axes[0]] if sweep.axes else weights
    for repeat in range(costs.experiment.repeats):
        others, own = np.delete(curves, repeat, axis=0).mean(axis=0), summands[:, repeat]
        best, worst = best_of(others), best_of(-others)
        saving = paired_saving(own[:, best], own[:, worst], average, costs.experiment.confidence)
        repeats.append(
            {
                "cost": float(average.cost(curves[repeat].mean())),
                "best": along[best],
                "worst": along[worst],
                **saving._asdict(),
                "holds": saving.above(0),
            }
        )
    pooled, levels = average.cost(curves.mean(axis=0)), [each["cost"] for each in repeats]
    return {
        "effect": float(1 - pooled.min() / pooled.max()),
        "spread": 1 - min(levels) / max(levels),
        "repeats": repeats,
        "copies": int((np.ptp(summands, axis=1) == 0).all(axis=1).sum()),
    }


def _summands(costs: CostMatrix, sweep: Sweep) -> Floats:
    """One sweep's costs on the averaging scale, by averaged instance, repeat and grid point."""
    summands = costs.by_repeat(costs.average.summand(costs.charged(costs.runs)))
    return summands[costs.averaged][:, :, costs.columns(sweep)]
