"""How far training costs are from held-out ones: as measured, and as the theory bounds it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from branchtune._models import Chvatal
from branchtune._models.paper import Jeroslow
from branchtune._rules.branching import GAIN_SCORES
from branchtune._rules.lp import MAX_TABLEAU_ROWS
from branchtune._rules.scorer import own_scores
from branchtune._rules.splits import MAX_SUMS, SPLITS
from branchtune._sweep.analysis import bounds
from branchtune._sweep.analysis.costs import CostMatrix, Floats, best_of
from branchtune._sweep.config import SweepExperiment
from branchtune._sweep.grid import Sweep

SPLITS_DRAWN = 200
SIZES = [base * 10**power for power in range(6) for base in (1, 2, 5)]
COLUMNS = ("gap", "largest_gap", "regret", "rademacher_bound", "massart_bound", "paper_bound")


def _splits(total: int, seed: int) -> Iterator[tuple[int, Floats, Floats]]:
    """Yields random splits of `total` instances into a training and a test set, by training size.

    Each item is the size and two matrices with a row for each split. Multiplying a cost matrix by
    them gives its means over the training sets and over the test sets.
    """
    random = np.random.default_rng(seed)
    for size in sorted({size for size in (*SIZES, total // 2) if 0 < size <= total // 2}):
        chosen = random.permuted(np.tile(np.arange(total) < size, (SPLITS_DRAWN, 1)), axis=1)
        yield size, chosen / size, ~chosen / (total - size)


def _picks(training: Floats, summands: Floats) -> tuple[Any, list[int]]:
    """The grid point with the lowest training cost in each split, as a NumPy index into a matrix by
    split and grid point."""
    return np.arange(SPLITS_DRAWN), [best_of(means) for means in training @ summands]


def _regret(costs: CostMatrix, held_out: Floats, picks: tuple[Any, list[int]]) -> float:
    """The share by which the grid point picked in training costs more on the test set than the best
    one there, as the `confidence` quantile over the splits."""
    later = costs.average.cost(held_out)
    return float(np.quantile(later[picks] / later.min(axis=1) - 1, costs.experiment.confidence))


def regrets_by_size(costs: CostMatrix, summands: Floats) -> dict[int, float]:
    """For each training size, the share by which the setting picked in training costs more on the
    test set than the best one there, as a high quantile over random splits."""
    return {
        size: _regret(costs, held_out @ summands, _picks(training, summands))
        for size, training, held_out in _splits(len(summands), costs.experiment.seed)
    }


def learning_curve(costs: CostMatrix) -> pd.DataFrame:
    """A table of the measured generalization gaps and their bounds, by number of training
    instances."""
    experiment, random = costs.experiment, np.random.default_rng(costs.experiment.seed)
    delta, dimension = 1 - experiment.confidence, dimensions(costs)["paper"]
    sizes, rows = [], []
    for size, training, held_out in _splits(len(costs.summands), experiment.seed):
        picks, gaps = _picks(training, costs.summands), (held_out - training) @ costs.plain
        sample = costs.plain[training[0] > 0]
        sizes.append(size)
        rows.append(
            (
                # The grid's average gap is 0 in expectation, so taking it off removes only noise.
                gaps[picks].mean() - gaps.mean(),
                np.quantile(gaps.max(axis=1), experiment.confidence),
                _regret(costs, held_out @ costs.summands, picks),
                bounds.data_gap(bounds.rademacher(sample, random), size, costs.cap, delta),
                bounds.data_gap(bounds.massart(sample), size, costs.cap, delta),
                math.nan
                if dimension is None
                else bounds.dimension_gap(dimension, size, costs.cap, delta),
            )
        )
    table = pd.DataFrame(rows, columns=COLUMNS, dtype=float)
    table.insert(0, "samples", np.array(sizes, int))
    return table


def guarantees(costs: CostMatrix) -> dict[str, Any]:
    """The generalization bounds for a sweep's training set, as stored in tuned.json."""
    experiment, training = costs.experiment, costs.plain[~costs.held_out]
    samples, cap, delta = len(training), costs.cap, 1 - experiment.confidence
    complexities = {
        "rademacher": bounds.rademacher(training, np.random.default_rng(experiment.seed)),
        "massart": bounds.massart(training),
    }
    found: dict[str, Any] = {
        name: {"complexity": value, **_gap(bounds.data_gap(value, samples, cap, delta), cap)}
        for name, value in complexities.items()
    }
    for name, dimension in dimensions(costs).items():
        found[name] = None
        if dimension is not None:
            found[name] = {
                "pseudo_dimension": dimension,
                **_gap(bounds.dimension_gap(dimension, samples, cap, delta), cap),
                "samples_for_a_tenth_of_the_cap": bounds.samples_needed(dimension, 0.1, 1, delta),
            }
    return {
        "cap": cap,
        "cap_is_largest_cost": experiment.cap is None,
        "samples": samples,
        **found,
        "not_path_wise": _not_path_wise(experiment),
    }


def _gap(gap: float, cap: int) -> dict[str, Any]:
    """A bound on the generalization gap as JSON, with whether it is vacuous: at least the cap."""
    return {"gap": gap if math.isfinite(gap) else None, "vacuous": gap >= cap}


def dimensions(costs: CostMatrix) -> dict[str, int | None]:
    """The paper's and the earlier bound on the pseudo-dimension, each as the largest over the
    sweeps, or None where the theory does not apply.

    It covers weights only, two for a decision, and not those of SCIP's own cut selector.
    """
    experiment = costs.experiment
    if (
        experiment.value_columns
        or not experiment.sweeps
        or any(
            sweep.dimensions > len(sweep.mixes)
            or (sweep.cuts and experiment.cuts.candidates == "scip")
            for sweep in experiment.sweeps
        )
    ):
        return {"paper": None, "node_cap": None}
    variables = int(costs.results.instances["integers"].max())
    # Only branching on binary variables ends by itself, and only these families have no others.
    fixes_binaries = (
        isinstance(experiment.instances, Chvatal | Jeroslow)
        and not SPLITS[experiment.branching.candidates].adds_constraints
    )
    binaries = variables if fixes_binaries else None
    node_cap = experiment.node_limit or costs.largest("nodes")
    depth = bounds.levels(experiment.depth_limit, node_cap, binaries)
    tuned = [(_log_actions(experiment, s, variables), bool(s.nodes)) for s in experiment.sweeps]
    return {
        "paper": max(bounds.path_wise_dimension(*sweep, depth) for sweep in tuned),
        "node_cap": max(bounds.node_cap_dimension(*sweep, node_cap) for sweep in tuned),
    }


def _log_actions(experiment: SweepExperiment, sweep: Sweep, variables: int) -> list[float]:
    """For swept cuts and swept branching, the logarithm of the number of choices at a node.

    A node's cuts together are one choice.
    """
    log_candidates = math.log(max(variables, MAX_TABLEAU_ROWS, MAX_SUMS))
    picks = {"cuts": experiment.cuts.per_node * experiment.cuts.waves, "branching": 1}
    return [picks[decision] * log_candidates for decision in sweep.mixes if decision in picks]


def _not_path_wise(experiment: SweepExperiment) -> list[str]:
    """The reasons why an experiment breaks the paper's assumption that a score depends only on the
    path from the root to the node."""
    used = {name for _, setting in experiment.grid for mix in setting.values() for name in mix}
    reasons = {
        "directed cutoff depends on the incumbent": "directed_cutoff" in used,
        "global cuts reach other subtrees": experiment.cuts.candidates != "none"
        and experiment.cuts.scope == "global",
        "pseudo-costs are learnt across the tree": bool({"best_estimate", "pseudo_cost"} & used)
        or bool({"scip", "lightest_item"} & set(experiment.branching.score)),
        "strong branching prunes against the incumbent": not used.isdisjoint(GAIN_SCORES),
        "your own score may look beyond the path": bool(own_scores(used)),
    }
    return [reason for reason, applies in reasons.items() if applies]
