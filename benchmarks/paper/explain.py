"""Under the text's reading: what `give_up_after: 3` would have lost, why mu does little beside
directed cutoff, and why the order of the variables matters in Figure 1."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.measure import paper_config
from branchtune import load_results
from branchtune._rules.solve import Limits, solve
from branchtune._sharing import Chooser
from branchtune._sharing.grid import _Grid
from branchtune._study.config import parse_config
from branchtune._sweep.analysis.costs import CostMatrix
from branchtune._sweep.config import SweepExperiment

SCORES = ("directed_cutoff", "efficacy", "parallelism")
SAMPLES, NODES = 30, 300


class Watcher(Chooser):
    """Follows half directed cutoff and half parallelism, and keeps all three scores."""

    def __init__(self, fixed: dict, seen: list[np.ndarray]) -> None:
        super().__init__({**fixed, "cuts": dict(zip(SCORES, (1, 0, 1), strict=True))})
        self._seen = seen

    def needed(self, decision: str) -> list[str]:
        return list(self.names[decision])

    def choose(self, decision: str, scores: dict, count: int = 1) -> list[int]:
        if len(scores[SCORES[0]]) > count:
            self._seen.append(np.array([scores[name] for name in SCORES]).round(9))
        return super().choose(decision, scores, count)


def watch(experiment: SweepExperiment, index: int, seen: list[np.ndarray], seed: int = 0) -> None:
    """Adds the scores of each decision that has more violated covers than it takes."""
    family, watcher = experiment.instances, Watcher(experiment.setup.setting(), seen)
    problem = family.problem(index, family.record(experiment.seed, index))
    solve(problem, experiment.setup, seed, Limits(NODES), chooser=watcher)


def order_of_variables() -> None:
    experiment = parse_config(paper_config(SAMPLES, reading="text")).experiments[0]
    for seed in range(4):
        decisions: list[list[np.ndarray]] = [[] for _ in range(100)]
        for index, seen in enumerate(decisions):
            watch(experiment, index, seen, seed)
        with_choice = sum(map(bool, decisions))
        print(f"seed {seed}: {with_choice} of 100 instances ever have over two violated covers")


def moves(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the two best covers differ between mu = 0.1 and 0.9."""
    totals = ((mu * first + (1 - mu) * second).round(9) for mu in (0.1, 0.9))
    return len({frozenset(np.argsort(-total, kind="stable")[:2]) for total in totals}) > 1


def flat_panels() -> None:
    print("| | decisions | top D is tied | spread of D, E, P | mu moves E, P | E, D | D, P |")
    print("|---" * 7 + "|")
    for experiment in parse_config(paper_config(SAMPLES, reading="text")).experiments:
        seen: list[np.ndarray] = []
        for index in range(SAMPLES):
            watch(experiment, index, seen)
        ties = np.mean([(d > d.max() - 1e-7).sum() > 1 for d, _, _ in seen])
        spreads = ", ".join(
            f"{s:.2g}" for s in np.median([np.ptp(t, axis=1) for t in seen], axis=0)
        )
        pairs = [np.mean([moves(t[a], t[b]) for t in seen]) for a, b in ((1, 2), (1, 0), (0, 2))]
        print(
            f"| {experiment.name} | {len(seen):,} | {ties:.0%} | {spreads} |",
            *(f"{p:.0%} |" for p in pairs),
        )


def gives_up(grid: _Grid, trees: np.ndarray, capped: np.ndarray, after: int) -> bool:
    followed, unanswered = [], np.arange(len(trees))
    while len(followed) < after and unanswered.size:
        point = grid.farthest_first(unanswered, followed)[0] if followed else 0
        if not capped[point]:
            return False
        followed.append(point)
        unanswered = unanswered[trees[unanswered] != trees[point]]
    return bool(unanswered.size)


def giving_up(folder: Path, after: int) -> None:
    """Grid points with equal nodes, iterations and objective are taken to share a tree."""
    print(
        "| | given up | misjudged | largest move of a curve | of its shape |\n" + "|---" * 5 + "|"
    )
    for name, results in load_results(folder).items():
        costs = CostMatrix(results)
        grid = _Grid([setting for _, setting in costs.experiment.grid])
        trees = costs.runs.groupby(["nodes", "lp_iterations", "objective"]).ngroup()
        tables = (
            costs.per_instance(trees),
            costs.per_instance(costs.runs["status"] == "node_limit"),
        )
        lost = np.array([gives_up(grid, *row, after) for row in zip(*tables, strict=True)])
        exact, quick = (
            costs.plain[m].mean(axis=0) for m in (costs.solvable, costs.solvable & ~lost)
        )
        level, shape = abs(quick / exact - 1), abs(quick / quick.mean() / exact * exact.mean() - 1)
        misjudged = (lost & costs.solvable).sum()
        print(f"| {name} | {lost.sum()} | {misjudged} | {level.max():.1%} | {shape.max():.1%} |")


def main(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("results", type=Path, nargs="?", default=Path("docs/results/text"))
    giving_up(parser.parse_args().results, after=3)
    flat_panels()
    order_of_variables()
