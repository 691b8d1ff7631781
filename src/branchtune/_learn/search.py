"""Draws short rules at random around a good start, and races the best. It knows nothing of SCIP.

Every step is a function of exact costs, so all workers take the same ones, and a larger budget
follows the same path for longer.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Score = tuple[str, str]
"""A decision, and the name of one of its scores."""
Rule = tuple[tuple[Score, float], ...]

CAP_FACTOR = 2.0
"""A solve is stopped, and counts, at this many times the best cost of its batch."""
UNFINISHED = 1e15
"""The cost of a solve that did not reach its goal."""
BATCHES, BATCH_SIZE = 2, 12
"""A round has so many batches, each with so many new rules on an instance of its own."""
STEPS = (0.2, 0.2, 0.6)
"""The deviations of the drawn effects, of which the start's largest is 1. A score's effect is its
weight times its spread among the candidates, so a step means as much for one as for another."""
SMALLEST_SPREAD = 0.3
"""The least that a spread counts for, as a share of the median one."""
LENGTH_PENALTY = 0.01
"""What each score has to earn, in the logarithm of the cost."""
SHORTEST, LONGEST, FINALISTS = 3, 6, 8
SHARES = {"search": 0.65, "final": 0.9, "curve": 1.0}
"""The share of the search's budget by which each phase has ended."""


class Batch(NamedTuple):
    """Some rules on one case, which is an instance and a seed. The first rule is a safe one."""

    rules: tuple[Rule, ...]
    case: int
    is_held_out: bool = False


class Cost(NamedTuple):
    """What one solve of the search has measured."""

    cost: float
    seconds: float
    spreads: Mapping[str, float]
    """How far each score set the candidates apart, on average."""


class WeightSearch:
    """The search for the weights of a short rule."""

    def __init__(
        self,
        scores: Mapping[Score, bool],
        solve: Callable[[list[Batch]], list[list[Cost]]],
        seconds: float,
        solves: float,
    ) -> None:
        """Sets up a search with a budget of `seconds` and `solves`.

        `scores` says of each score whether its weight may be negative, and `solve` returns the
        costs of batches of rules.
        """
        self._scores, self._solve, self._limits = scores, solve, np.array([seconds, solves])
        self.used, self.cases, self._spreads = np.zeros(2), 0, dict[str, float]()
        self._scales = np.ones(len(scores))

    def run(self, starts: Sequence[Mapping[Score, float]], seed: int) -> dict[str, Any]:
        """Searches for the best rule of few scores around the best of `starts`, and returns it with
        the search's progress and its learning curve on held-out instances."""
        point, start = self.best_start(starts)
        rng, progress = np.random.default_rng(seed), []
        tried, leaders = dict[Rule, float](), {self.cases: start}
        while self.affords("search", BATCHES * (BATCH_SIZE + 1)):
            batches = [[start, *self._draw(point, rng)] for _ in range(BATCHES)]
            for rules, logs in zip(batches, self.log_costs(batches), strict=True):
                # Each batch has another instance, so a rule is measured against its own batch.
                tried |= dict(zip(rules[1:], logs[1:] - logs.mean(), strict=True))
                gain = float(np.exp(logs[0] - logs[1:].min()))
                progress.append({"solves": int(self.used[1]), "gain": gain})
            if self.cases.bit_count() == 1:  # after 4, 8, 16 cases and so on
                leaders[self.cases] = min(tried, key=tried.__getitem__)
        best = self.race([start, *sorted(tried, key=tried.__getitem__)[:FINALISTS]])
        return {
            "rule": best,
            "cases": self.cases,
            "progress": progress,
            "curve": self._curve(leaders | {self.cases: best}),
        }

    def _draw(self, point: Any, rng: np.random.Generator) -> list[Rule]:
        """Draws `BATCH_SIZE` random rules around `point`, with varying step sizes and numbers of
        scores."""
        lengths = range(min(SHORTEST, len(point) // 2), min(LONGEST, len(point)) + 1)
        shapes = itertools.islice(itertools.cycle(itertools.product(lengths, STEPS)), BATCH_SIZE)
        return [self.rule(rng.normal(point, step), length) for length, step in shapes]

    def best_start(self, starts: Sequence[Mapping[Score, float]]) -> tuple[Any, Rule]:
        """Solves with each starting weight vector, and returns the best as a point of the search
        space and as a rule.

        The solves also measure each score's spread, by which points scale the weights.
        """
        known = [np.array([start.get(score, 0) for score in self._scores]) for start in starts]
        weights = {self.rule(x): x / np.abs(x).max() for x in known if x.any()}
        first = next(iter(weights.values()))
        with_every_score = self.rule(np.where(first, first, 0.01))
        logs = self.log_costs([[with_every_score, *weights]] * BATCHES)[:, 1:]
        spreads = np.array([self._spreads.get(name, 0) for _, name in self._scores])
        typical = np.median(spreads[spreads > 0]) if spreads.any() else 1
        self._scales = np.where(spreads, spreads, typical).clip(SMALLEST_SPREAD * typical)
        effects = weights[start := [*weights][logs.mean(axis=0).argmin()]] * self._scales
        return effects / np.abs(effects).max(), start

    def rule(self, point: Any, length: int | None = None) -> Rule:
        """Converts a point of the search space to a rule, whose largest weight in each decision has
        size 1, keeping only the `length` scores that matter most if that is given."""
        weights = {
            s: x if signed else abs(x)
            for (s, signed), x in zip(self._scores.items(), point / self._scales, strict=True)
        }
        rule: list[tuple[Score, float]] = []
        for _, scores in itertools.groupby(weights, key=lambda score: score[0]):
            effects = {
                s: abs(weights[s]) * (self._spreads.get(s[1], 1) if length else 1) for s in scores
            }
            first, *others = sorted(effects, key=lambda score: -effects[score])[:length]
            kept = [first, *(score for score in others if effects[score] > 1e-6)]
            largest = max(abs(weights[score]) for score in kept)
            rule += [(s, round(float(weights[s] / largest), 2) if largest else 1.0) for s in kept]
        return tuple(sorted((score, weight) for score, weight in rule if weight))

    def race(self, rules: Iterable[Rule]) -> Rule:
        """Races some rules on new instances, and returns the best.

        Every second round drops the worst third, down to two.
        """
        totals = dict.fromkeys(rules, 0.0)
        for number in itertools.count(1):
            if len(totals) == 1 or not self.affords("final", BATCHES * len(totals)):
                break
            logs = self.log_costs([[*totals]] * BATCHES).mean(axis=0)
            for rule, log in zip([*totals], logs, strict=True):
                totals[rule] += log + LENGTH_PENALTY * len(rule)
            kept = len(totals) if number % 2 else max(2 * len(totals) // 3, 2)
            totals = dict(sorted(totals.items(), key=lambda pair: pair[1])[:kept])
        return next(iter(totals))

    def _curve(self, rules: Mapping[int, Rule]) -> list[dict[str, Any]]:
        """The learning curve: the held-out cost of the rule that led after each number of training
        cases (an instance and a seed).

        It never shapes the answer.
        """
        self.cases, logs = 0, []
        while self.affords("curve", BATCHES * len(rules)):
            rows = self.log_costs([[*rules.values()]] * BATCHES, is_held_out=True)
            logs += [row for row in rows if row.min() < np.log(UNFINISHED)]  # else it has no cost
        costs = np.exp(np.mean(logs, axis=0)).tolist() if logs else []
        return [
            {"cases": n, "cost": c, "held_out": len(logs)}
            for n, c in zip(rules, costs, strict=False)
        ]

    def affords(self, phase: str, solves: int) -> bool:
        """Whether so many more solves fit into a phase's share of the budget."""
        expected = self.used * (1 + solves / max(self.used[1], 1))
        return bool((expected <= SHARES[phase] * self._limits).all())

    def log_costs(self, batches: Iterable[Sequence[Rule]], is_held_out: bool = False) -> Any:
        """Solves each batch of rules on a new instance and seed, and returns the logarithms of the
        capped costs, with a row for each batch."""
        numbered = enumerate(batches, self.cases)
        found = self._solve([Batch(tuple(rules), case, is_held_out) for case, rules in numbered])
        self.cases += len(found)
        for costs in found:
            self.used += sum(cost.seconds for cost in costs), len(costs)
            self._spreads |= costs[0].spreads
        table = np.array([[cost.cost for cost in costs] for costs in found])
        return np.log(np.minimum(table, CAP_FACTOR * table.min(axis=1, keepdims=True)))
