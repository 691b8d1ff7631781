"""Why mu does so little between directed cutoff and another score: a look at the cut decisions."""

import numpy as np
from measure import paper_config

from branchtune._study.load import parse_config
from branchtune._sweep.rules.tree import Limits, solve
from branchtune._sweep.search import Chooser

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


def moves(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the two best covers differ between mu = 0.1 and 0.9."""
    totals = ((mu * first + (1 - mu) * second).round(9) for mu in (0.1, 0.9))
    return len({frozenset(np.argsort(-total, kind="stable")[:2]) for total in totals}) > 1


if __name__ == "__main__":
    print("| | decisions | top D is tied | spread of D, E, P | mu moves E, P | E, D | D, P |")
    print("|---" * 7 + "|")
    for experiment in parse_config(paper_config(SAMPLES)).experiments:
        seen: list[np.ndarray] = []
        for name, identity in experiment.instances.identities(experiment.seed, SAMPLES).items():
            problem = experiment.instances.load(experiment.seed, name, identity)
            solve(
                problem, experiment.setup, Watcher(experiment.setup.setting(), seen), Limits(NODES)
            )
        ties = np.mean([(d > d.max() - 1e-7).sum() > 1 for d, _, _ in seen])
        spreads = ", ".join(
            f"{s:.2g}" for s in np.median([np.ptp(t, axis=1) for t in seen], axis=0)
        )
        pairs = [np.mean([moves(t[a], t[b]) for t in seen]) for a, b in ((1, 2), (1, 0), (0, 2))]
        print(
            f"| {experiment.name} | {len(seen):,} | {ties:.0%} | {spreads} |",
            *(f"{p:.0%} |" for p in pairs),
        )
