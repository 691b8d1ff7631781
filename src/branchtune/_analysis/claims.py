"""Puts the paper's three claims to the test, on the knapsack experiments that sweep one weight.

Every setting is chosen on training instances and measured on held-out ones. The confidence is
shared out over a claim's comparisons, so that trying many of them earns no "yes".
"""

from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Any

from branchtune._analysis.costs import Costs
from branchtune._analysis.statistics import Floats, Saving, best_of, paired_saving
from branchtune._config import Sweep

MUCH = 0.10
"""A saving that counts as much, and a regret that counts as bad."""
FEW = 50
CLOSE = 0.05
MIN_SAMPLES = 40

YES, NO, TOO_FEW = "yes", "no", "too few samples"


def judge_claims(experiments: Sequence[Costs]) -> dict[str, Any]:
    relevant = [
        costs
        for costs in experiments
        if costs.experiment.has_knapsacks
        and {sweep.dimensions for sweep in costs.experiment.sweeps} == {1}
    ]
    if not relevant:
        return {}
    return {
        "tuning_saves_much": _saves_much(relevant),
        "best_differs_by_distribution": _regrets(relevant),
        "few_samples_are_enough": _few_are_enough(relevant),
    }


def _training(costs: Costs, columns: slice = slice(None)) -> Floats:
    means: Floats = costs.terms[~costs.held_out, columns].mean(axis=0)
    return means


def _saving(costs: Costs, terms: Floats, reference: Floats, comparisons: int) -> Saving:
    confidence = 1 - (1 - costs.experiment.confidence) / comparisons
    return paired_saving(
        terms[costs.held_out], reference[costs.held_out], costs.average, confidence
    )


def _verdict(yes: bool, no: bool) -> str:
    return YES if yes else NO if no else TOO_FEW


def _somewhere(rows: Iterable[dict[str, Any]]) -> str:
    verdicts = {row["verdict"] for row in rows}
    return _verdict(YES in verdicts, verdicts == {NO})


def _saves_much(experiments: list[Costs]) -> dict[str, Any]:
    """The tuned setting against one drawn at random from the grid."""
    rows = []
    for costs in experiments:
        training = _training(costs)
        tuned, worst = costs.terms[:, best_of(training)], costs.terms[:, training.argmax()]
        saving = _saving(costs, tuned, costs.terms.mean(axis=1), len(experiments))
        rows.append(
            {
                "experiment": costs.experiment.name,
                **saving._asdict(),
                "saving_against_worst": _saving(costs, tuned, worst, 1).saving,
                "verdict": _verdict(saving.above(MUCH), saving.below(MUCH)),
            }
        )
    return {"verdict": _somewhere(rows), "threshold": MUCH, "rows": rows}


def _regrets(experiments: list[Costs]) -> dict[str, Any]:
    """How much more one distribution costs with another's best weight than with its own."""
    pairs: list[tuple[Costs, Costs, Sweep]] = [
        (source, target, sweep)
        for source, target in permutations(experiments, 2)
        for sweep in source.experiment.sweeps
        if sweep in target.experiment.sweeps
        and source.experiment.instances != target.experiment.instances
    ]
    rows = []
    for source, target, sweep in pairs:
        borrowed, own = (best_of(_training(c, c.columns(sweep))) for c in (source, target))
        terms = target.terms[:, target.columns(sweep)]
        saving = _saving(target, terms[:, borrowed], terms[:, own], len(pairs))
        regret, low, high = (
            None if value is None else 0 - value
            for value in (saving.saving, saving.high, saving.low)
        )
        rows.append(
            {
                "sweep": sweep.name,
                "tuned_on": source.experiment.name,
                "used_on": target.experiment.name,
                "mu": borrowed / sweep.divisions,
                "regret": regret,
                "low": low,
                "high": high,
                "verdict": _verdict(saving.below(-MUCH), saving.above(-MUCH)),
            }
        )
    return {"verdict": _somewhere(rows), "threshold": MUCH, "rows": rows}


def _few_are_enough(experiments: list[Costs]) -> dict[str, Any]:
    """From how many training instances on the choice is nearly always close to the best."""
    rows = []
    for costs in experiments:
        curve, samples = costs.results.generalization, len(costs.terms)
        close = curve["samples"][curve["regret"][::-1].cummax() <= CLOSE]
        enough = int(close.min()) if len(close) and samples >= MIN_SAMPLES else None
        # Where no size is enough, the held-out best is itself mostly noise, and nothing follows.
        verdict = TOO_FEW if enough is None else YES if enough <= FEW else NO
        rows.append({"experiment": costs.experiment.name, "enough": enough, "verdict": verdict})
    verdicts = {row["verdict"] for row in rows}
    verdict = _verdict(verdicts == {YES}, NO in verdicts)
    return {"verdict": verdict, "threshold": CLOSE, "few": FEW, "rows": rows}
