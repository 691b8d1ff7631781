"""What the weight does in the paper's experiments, and what became of its claims."""

from typing import Any

from branchtune._common.numbers import count
from branchtune._sweep.wording.tuning import disagreements, exact_line
from branchtune._sweep.wording.units import AVERAGES, UNITS

CLAIMS = {
    "tuning_saves_much": "Tuning μ saves much",
    "best_differs_by_distribution": "The best μ for one distribution is bad for another",
    "few_samples_are_enough": "Few samples are enough",
    "one_setting_suits_all": "One setting is near the best on all",
}
FLAT_WITH_DIRECTED_CUTOFF = (
    "Directed cutoff is the same for all covers that are tight at the incumbent, and far lower "
    "for the others. So it narrows the field at almost any weight, the other score picks "
    "within it, and μ matters little between 0 and 1."
)


def is_about_curves(tuned: dict[str, Any]) -> bool:
    """The paper's experiments ask what the weight does, not whether to leave SCIP's defaults."""
    return bool(tuned["knapsacks"] and tuned.get("curves"))


def curves_answer(tuned: dict[str, Any]) -> list[str]:
    every, solvable = tuned["instances"]["all"], tuned["instances"]["solvable"]
    which = f"the {solvable:,} of {every:,} instances that some setting finishes"
    lines = [
        f"{AVERAGES[tuned['average']].capitalize()} {UNITS[tuned['cost']]} over "
        f"{which if solvable < every else count(every, 'instance')}."
    ]
    lines += [f"{curve['sweep']}: {_shape(curve)}" for curve in tuned["curves"]]
    return [*lines, *map(exact_line, tuned["exact"]), *disagreements(tuned)]


def symbol(curve: dict[str, Any]) -> str:
    return "λ" if curve["decision"] == "nodes" else "μ"


def _shape(curve: dict[str, Any]) -> str:
    mu, (at_zero, at_one) = symbol(curve), curve["ends"]
    ends = f"{at_zero:,.1f} at {mu} = 0 and {at_one:,.1f} at {mu} = 1"
    if curve["flat_at"] is not None:
        return f"flat at {curve['flat_at']:,.1f} between the ends; {ends}."
    return f"from {curve['lowest']:,.1f} to {curve['highest']:,.1f}; {ends}; {near_best(curve)}."


def near_best(curve: dict[str, Any]) -> str:
    mu, runs = symbol(curve), curve["near_best"]
    if runs == [[0, 1]]:
        return f"no {mu} is clearly best"
    spans = [f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}" for low, high in runs]
    share = sum(high - low for low, high in runs)
    if len(runs) > 1 and share > (0.6 if len(runs) > 2 else 0.9):
        return f"few {mu} are clearly worse than the best"
    if len(runs) > 2:
        return f"best {mu}: parts of {runs[0][0]:.3g} to {runs[-1][1]:.3g}"
    return f"best {mu}: {', '.join(spans)}"


def verdict_word(verdict: str) -> str:
    return verdict if verdict in ("yes", "no") else "undecided"


def claim_lines(claims: dict[str, Any]) -> list[str]:
    judged = [key for key in CLAIMS if claims.get(key, {}).get("rows")]
    return [f"{CLAIMS[key]}: {verdict_word(claims[key]['verdict'])}." for key in judged]
