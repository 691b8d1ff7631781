"""Chooses a setting on the training instances and judges it on the held-out ones."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from branchtune._analysis.costs import Costs
from branchtune._analysis.exact import ExactCurves, against_the_grid, simple_point
from branchtune._analysis.generalization import guarantees
from branchtune._analysis.statistics import Average, Floats, Saving, best_of, paired_saving
from branchtune._config import Sweep
from branchtune._store.format import FORMAT_VERSION
from branchtune._sweep import Setting, Weights
from branchtune._sweep.chooser import as_integers


class Choice(NamedTuple):
    sweep: Sweep
    setting: Setting
    terms: Floats


def tune(costs: Costs) -> dict[str, Any]:
    """The content of tuned.json."""
    experiment, average, training = costs.experiment, costs.average, ~costs.held_out
    choice = _choose(costs, training)
    tested = costs.held_out & ~np.isnan(costs.baseline)
    verdict, saving = judge(
        choice.terms[tested], costs.baseline[tested], average, experiment.confidence
    )
    setting = experiment.setup.model_dump(mode="json")
    for decision in choice.sweep.mixes:
        setting[decision]["score"] = _lossless(choice.setting[decision])

    def cost(terms: Floats) -> float | None:
        return (
            float(average.cost(terms.mean())) if len(terms) and not any(np.isnan(terms)) else None
        )

    return {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.name,
        "fingerprint": costs.results.manifest["fingerprint"],
        "verdict": verdict,
        "recommendation": "tuned" if verdict == "gain" else "default",
        "setting": setting if verdict == "gain" else None,
        "best_on_training": {
            "sweep": choice.sweep.name,
            "weights": {
                decision: {name: float(weight) for name, weight in choice.setting[decision].items()}
                for decision in choice.sweep.mixes
            },
            "setting": setting,
        },
        "knapsacks": experiment.has_knapsacks,
        **{key: getattr(experiment, key) for key in ("cost", "average", "shift", "confidence")},
        "training": {
            "instances": int(training.sum()),
            "tuned": cost(choice.terms[training]),
            "baseline": cost(costs.baseline[training]),
        },
        "held_out": {
            **saving._asdict(),
            "tuned": cost(choice.terms[tested]),
            "baseline": cost(costs.baseline[tested]),
        },
        "exact": [against_the_grid(costs, s) for s in experiment.sweeps if s.step == "exact"],
        "bounds": guarantees(costs),
    }


def judge(
    terms: Floats, baseline: Floats, average: Average, confidence: float
) -> tuple[str, Saving]:
    saving = paired_saving(terms, baseline, average, confidence)
    if saving.low is None:
        return "too_few_samples", saving
    return "gain" if saving.above(1e-9) else "no_gain", saving


def _choose(costs: Costs, training: NDArray[np.bool_]) -> Choice:
    column = best_of(costs.terms[training].mean(axis=0))
    choices = [Choice(*costs.experiment.grid[column], costs.terms[:, column])]
    for sweep in costs.experiment.sweeps:
        if sweep.step == "exact":
            [(decision, (first, second))] = sweep.mixes.items()
            curves = ExactCurves(costs, sweep)
            mu = simple_point(curves.best(training))
            setting = {**costs.experiment.setup.setting(), decision: {first: mu, second: 1 - mu}}
            choices.append(Choice(sweep, setting, curves.terms_at(mu)))
    return min(choices, key=lambda choice: float(choice.terms[training].mean()))


def _lossless(weights: Weights) -> dict[str, float]:
    """Decimals where they are exact, else whole numbers in the same proportions, as 1/3 and
    0.3333333333333333 can break a tie differently."""
    if all(Fraction(repr(float(weight))) == weight for weight in weights.values()):
        return {name: float(weight) for name, weight in weights.items()}
    return dict(zip(weights, as_integers(weights, list(weights)), strict=True))
