"""What `give_up_after` would have done to an exact run, worked out from its tables.

Grid points with the same nodes, iterations and objective are taken to share a tree.
"""

import argparse
from pathlib import Path

import numpy as np

from branchtune import load_results
from branchtune._sweep.analysis.costs import Costs
from branchtune._sweep.search.grid import _Grid


def gives_up(grid: _Grid, trees: np.ndarray, capped: np.ndarray, after: int) -> bool:
    followed, unanswered = [], np.arange(len(trees))
    while len(followed) < after and unanswered.size:
        point = grid.farthest_first(unanswered, followed)[0] if followed else 0
        if not capped[point]:
            return False
        followed.append(point)
        unanswered = unanswered[trees[unanswered] != trees[point]]
    return bool(unanswered.size)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?", default=Path("docs/results"))
    parser.add_argument("--after", type=int, default=3)
    options = parser.parse_args()
    print(
        "| | given up | misjudged | largest move of a curve | of its shape |\n" + "|---" * 5 + "|"
    )
    for name, results in load_results(options.results).items():
        costs = Costs(results)
        grid = _Grid([setting for _, setting in costs.experiment.grid])
        trees = costs.runs.groupby(["nodes", "lp_iterations", "objective"]).ngroup()
        tables = (
            costs.per_instance(trees),
            costs.per_instance(costs.runs["status"] == "node_limit"),
        )
        lost = np.array([gives_up(grid, *row, options.after) for row in zip(*tables, strict=True)])
        exact, quick = (
            costs.plain[m].mean(axis=0) for m in (costs.solvable, costs.solvable & ~lost)
        )
        level, shape = abs(quick / exact - 1), abs(quick / quick.mean() / exact * exact.mean() - 1)
        misjudged = (lost & costs.solvable).sum()
        print(f"| {name} | {lost.sum()} | {misjudged} | {level.max():.1%} | {shape.max():.1%} |")
