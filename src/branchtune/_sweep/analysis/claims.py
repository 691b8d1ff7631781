"""Puts the paper's claims to the test, on the experiments that repeat its figures.

Every setting is chosen on training instances and measured on held-out ones, of those that some
setting finishes. The confidence is shared out over a claim's comparisons, so that trying many of
them earns no "yes".
"""

import math
from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from branchtune._sweep.analysis.costs import CostMatrix, Floats, Saving, best_of, paired_saving
from branchtune._sweep.analysis.generalization import regrets_by_size
from branchtune._sweep.grid import Sweep

YES, NO, TOO_FEW = "yes", "no", "too few samples"

Row = dict[str, Any]


def verdict(yes: bool, no: bool) -> str:
    """The word for a claim that is surely true, surely false, or neither."""
    return YES if yes else NO if no else TOO_FEW


def growth(saving: Saving, threshold: float) -> float:
    """The factor by which the sample has to grow for a saving's confidence interval to exclude
    `threshold`.

    It assumes that the estimate holds, and is infinite where there is no interval.
    """
    if saving.saving is None or saving.low is None:
        return math.inf
    distance = abs(math.log((1 - saving.saving) / (1 - threshold)))
    reach = math.log((1 - saving.low) / (1 - saving.saving))
    return max(reach / max(distance, 1e-9), 1) ** 2


def leaning(leans_to_yes: bool, samples: float) -> Row:
    """Which way an undecided claim leans, and about how many samples would decide it."""
    known = float(f"{samples:.2g}") if math.isfinite(samples) else None
    return {"leans": YES if leans_to_yes else NO, "samples_to_decide": known}


def somewhere(rows: Sequence[Row]) -> Row:
    """Combines the rows' verdicts on a claim that is true if it holds in at least one row."""
    return _together(rows, YES, NO)


def everywhere(rows: Sequence[Row]) -> Row:
    """Combines the rows' verdicts on a claim that is true only if it holds in every row."""
    return _together(rows, NO, YES)


def _together(rows: Sequence[Row], one_is_enough: str, takes_all: str) -> Row:
    """Combines the rows' verdicts: `one_is_enough` if any row has it, `takes_all` if all do.

    Otherwise it is undecided, with a leaning and the samples that would decide it.
    """
    verdicts = {row["verdict"] for row in rows}
    if one_is_enough in verdicts or verdicts == {takes_all}:
        found = one_is_enough if one_is_enough in verdicts else takes_all
        return {"verdict": found, "leans": found, "samples_to_decide": None}
    unsettled = [row for row in rows if row["verdict"] == TOO_FEW]
    decisive = [row for row in unsettled if row["leans"] == one_is_enough]
    needs = [row["samples_to_decide"] or math.inf for row in decisive or unsettled] or [math.inf]
    leans = one_is_enough if decisive else takes_all
    return {"verdict": TOO_FEW, **leaning(leans == YES, min(needs) if decisive else max(needs))}


MUCH = 0.10
"""A saving that counts as much, and a regret that counts as bad."""
CLOSE = 0.05
PREFERS = 0.01
"""A distribution prefers one weight to another if it surely saves more than this."""
FEW = 50
MIN_SAMPLES = 40


class _Split:
    """An experiment's costs, split into training means and a matrix of held-out instances."""

    def __init__(self, costs: CostMatrix) -> None:
        self.costs, self.experiment, self.name = costs, costs.experiment, costs.experiment.name
        self.samples = len(costs.held_out)
        self.training: Floats = costs.summands[costs.averaged & ~costs.held_out].mean(axis=0)
        self.held_out: Floats = costs.summands[costs.averaged & costs.held_out]

    def best(self, sweep: Sweep) -> int:
        """The index, within a sweep, of the grid point with the lowest training cost."""
        return best_of(self.training[self.costs.columns(sweep)])

    def of(self, sweep: Sweep) -> Floats:
        """One sweep's held-out costs on the averaging scale, by instance and grid point."""
        return self.held_out[:, self.costs.columns(sweep)]

    def level(self, comparisons: int) -> float:
        """The confidence level of one among `comparisons` intervals, by Bonferroni's correction."""
        return 1 - (1 - self.experiment.confidence) / comparisons

    def saving(self, summands: Floats, reference: Floats, comparisons: int) -> Saving:
        """The share of a reference's cost that a setting saves, with an interval that is corrected
        for the number of `comparisons`."""
        return paired_saving(summands, reference, self.costs.average, self.level(comparisons))

    def row(self, summands: Floats, reference: Floats, comparisons: int) -> dict[str, Any]:
        """A row of claims.json on whether a setting saves more than `MUCH` against a reference."""
        saving = self.saving(summands, reference, comparisons)
        return {
            "experiment": self.name,
            **saving._asdict(),
            "confidence": self.level(comparisons),
            "verdict": verdict(saving.above(MUCH), saving.below(MUCH)),
            **leaning((saving.saving or 0) > MUCH, self.samples * growth(saving, MUCH)),
        }


def judge_claims(experiments: Sequence[CostMatrix]) -> dict[str, Any]:
    """The verdict on each of the paper's claims, from its experiments."""
    splits = [
        _Split(costs)
        for costs in experiments
        if costs.experiment.has_knapsacks
        and {sweep.dimensions for sweep in costs.experiment.sweeps} == {1}
        and not costs.experiment.value_columns
        and (costs.averaged & ~costs.held_out).any()
    ]
    if not splits:
        return {}
    return {
        "tuning_saves_much": _saves_much(splits),
        "best_differs_by_distribution": _regrets(splits),
        "few_samples_are_enough": _few_are_enough(splits),
        "one_setting_suits_all": _one_suits_all(splits),
    }


def _as_regret(saving: Saving) -> dict[str, float | None]:
    """A saving and its interval with the sign reversed, as the share of extra cost."""
    ends = {"regret": saving.saving, "low": saving.high, "high": saving.low}
    return {key: None if value is None else 0 - value for key, value in ends.items()}


def _saves_much(splits: list[_Split]) -> dict[str, Any]:
    """Tests the claim that tuning the weight mu saves much against a random weight.

    It also measures what choosing the pair of scores saves, alone and together with mu.
    """
    both, within, pairs = [], [], []
    comparisons = sum(len(split.experiment.sweeps) for split in splits)
    for split in splits:
        sweeps, summands = split.experiment.sweeps, split.held_out
        tuned, at_random = summands[:, best_of(split.training)], summands.mean(axis=1)
        against_worst = split.saving(tuned, summands[:, split.training.argmax()], 1).saving
        both.append(
            split.row(tuned, at_random, len(splits)) | {"saving_against_worst": against_worst}
        )
        for sweep in sweeps:
            own, point = split.of(sweep), split.best(sweep)
            row = split.row(own[:, point], own.mean(axis=1), comparisons)
            within.append(row | {"sweep": sweep.name, "mu": point / sweep.divisions})
        if len(sweeps) > 1:
            pair = min(sweeps, key=lambda sweep: split.training[split.costs.columns(sweep)].mean())
            row = split.row(split.of(pair).mean(axis=1), at_random, len(splits))
            pairs.append(row | {"sweep": pair.name})
    return {
        **somewhere(within),
        "threshold": MUCH,
        "rows": both,
        "tuning_mu": within,
        "choosing_the_pair": pairs,
    }


def _regrets(splits: list[_Split]) -> dict[str, Any]:
    """Tests the claim that the best weight for one distribution of instances is bad for another.

    That counts only if the first clearly prefers its weight, as the minimum of a flat curve lies
    anywhere.
    """
    pairs = [
        (source, target, sweep)
        for source, target in permutations(splits, 2)
        for sweep in source.experiment.sweeps
        if sweep in target.experiment.sweeps
        and source.experiment.instances != target.experiment.instances
    ]
    rows = []
    for source, target, sweep in pairs:
        borrowed, own = source.best(sweep), target.best(sweep)
        there, at_home = (
            split.saving(split.of(sweep)[:, borrowed], split.of(sweep)[:, own], len(pairs))
            for split in (target, source)
        )
        prefers = at_home.above(PREFERS)
        harmless = there.above(-MUCH) or (not prefers and at_home.below(CLOSE))
        hurts, helps = (there.saving or 0) < -MUCH, (at_home.saving or 0) > PREFERS
        there_needs = target.samples * growth(there, -MUCH)
        home_needs = source.samples * growth(at_home, PREFERS if helps else CLOSE)
        needs = there_needs if not hurts else max(there_needs, home_needs) if helps else home_needs
        rows.append(
            {
                "sweep": sweep.name,
                "tuned_on": source.name,
                "used_on": target.name,
                "mu": borrowed / sweep.divisions,
                **_as_regret(there),
                "confidence": target.level(len(pairs)),
                "saving_at_home": at_home.saving,
                "preferred": prefers,
                "verdict": verdict(prefers and there.below(-MUCH), harmless),
                **leaning(hurts and helps, needs),
            }
        )
    return {**somewhere(rows), "threshold": MUCH, "rows": rows}


def _few_are_enough(splits: list[_Split]) -> dict[str, Any]:
    """Tests the claim that `FEW` training instances nearly always give a near-best setting."""
    rows = []
    for split in splits:
        summands = split.costs.summands[split.costs.averaged]
        regrets = regrets_by_size(split.costs, summands)
        close = [n for n in regrets if all(regrets[more] <= CLOSE for more in regrets if more >= n)]
        enough = min(close) if close and len(summands) >= MIN_SAMPLES else None
        # Where no size is enough, the held-out best is itself mostly noise, and nothing follows.
        found = TOO_FEW if enough is None else YES if enough <= FEW else NO
        # The regret falls with the square root of the training size, which is half the samples.
        largest = max(regrets, default=0)
        size = min(close, default=largest * (regrets.get(largest, 0) / CLOSE) ** 2)
        needs = max(2 * size, MIN_SAMPLES) * split.samples / len(summands)
        row = {"experiment": split.name, "enough": enough, "verdict": found}
        rows.append(row | leaning(size <= FEW, needs))
    return {**everywhere(rows), "threshold": CLOSE, "few": FEW, "rows": rows}


def _one_suits_all(splits: list[_Split]) -> dict[str, Any]:
    """Tests the claim that one setting is close to the best on every distribution of instances.

    It tries the setting whose worst regret in training is least.
    """
    shared = [
        s for s in splits[0].experiment.sweeps if all(s in o.experiment.sweeps for o in splits)
    ]
    if len({split.experiment.instances for split in splits}) < 2 or not shared:
        return {**everywhere([]), "threshold": CLOSE, "rows": []}

    def worst(sweep: Sweep) -> Floats:
        """Each grid point's largest ratio, over the distributions, to the best training cost."""
        costs = [(s, s.costs.average.cost(s.training)) for s in splits]
        regrets = [cost[s.costs.columns(sweep)] / cost.min() for s, cost in costs]
        return np.asarray(np.max(regrets, axis=0))

    sweep = min(shared, key=lambda sweep: worst(sweep).min())
    point, rows = best_of(worst(sweep)), []
    for split in splits:
        own = split.held_out[:, best_of(split.training)]
        saving = split.saving(split.of(sweep)[:, point], own, len(splits))
        row: dict[str, Any] = {
            "experiment": split.name,
            **_as_regret(saving),
            "confidence": split.level(len(splits)),
        }
        row["verdict"] = verdict(saving.above(-CLOSE), saving.below(-CLOSE))
        rows.append(
            row | leaning((saving.saving or 0) > -CLOSE, split.samples * growth(saving, -CLOSE))
        )
    found = {"sweep": sweep.name, "mu": point / sweep.divisions, "rows": rows}
    return {**everywhere(rows), "threshold": CLOSE, **found}
