"""What the weight does in the paper's experiments, and what became of its claims."""

from typing import Any

from branchtune._common.numbers import count
from branchtune._sweep.verdict import SweepVerdict
from branchtune._sweep.wording.tuning import disagreements, exact_line, seed_lines
from branchtune._sweep.wording.units import AVERAGES, UNITS

_VISIBLE = 1.15
"""A curve that moves by this factor looks as if it mattered, even where the tests cannot tell."""
WHY_FLAT = "Most covers tie on directed cutoff, so the other score decides at almost any μ."


def is_about_curves(tuned: SweepVerdict) -> bool:
    """Whether the question is what the weight does, and not whether to leave SCIP's defaults."""
    is_compared = tuned["training"]["baseline"] or tuned["held_out"]["baseline"]
    return bool(tuned["curves"] and (tuned["knapsacks"] or not is_compared))


def curves_answer(tuned: SweepVerdict) -> list[str]:
    every, solvable = tuned["instances"]["all"], tuned["instances"]["solvable"]
    which = f"the {solvable:,} of {every:,} instances that some setting finishes"
    lines = [
        f"{AVERAGES[tuned['average']].capitalize()} {UNITS[tuned['cost']]} over "
        f"{which if solvable < every else count(every, 'instance')}."
    ]
    lines += [f"{curve['sweep']}: {_shape(curve)}" for curve in tuned["curves"]]
    return [*lines, *seed_lines(tuned), *map(exact_line, tuned["exact"]), *disagreements(tuned)]


def symbol(curve: dict[str, Any]) -> str:
    return "λ" if curve["decision"] == "nodes" else "μ"


def spoken(score: str) -> str:
    """Without underscores, or the file of a user's own."""
    return score.rpartition(":")[2].replace("_", " ")


def _shape(curve: dict[str, Any]) -> str:
    if curve["flat_at"] is not None:
        return f"about {curve['flat_at']:,.1f}; {shape(curve)}."
    return f"{curve['lowest']:,.1f} to {curve['highest']:,.1f}; {shape(curve)}."


def shape(curve: dict[str, Any]) -> str:
    """By the geometric mean, which a few very large trees cannot blur."""
    mu, geometric = symbol(curve), curve["geometric"]
    runs = geometric["near_best"]
    if geometric["is_flat"]:
        end = 0 if runs[-1][1] < 0.05 else 1 if runs[0][0] > 0.95 else None
        return "flat between the ends" if end is None else f"flat, but smallest at {mu} = {end}"
    if _width(runs) < 0.9:
        return f"smallest {_where(runs, mu)}"
    if (
        geometric["highest"] > _VISIBLE * geometric["lowest"]
        and _width(geometric["near_lowest"]) < 0.9
    ):
        return f"perhaps smallest {_where(geometric['near_lowest'], mu)}"
    return f"no {mu} is clearly best" if runs == [[0, 1]] else f"few {mu} are clearly worse"


def _width(runs: list[list[float]]) -> float:
    return sum(end - start for start, end in runs)


def _where(runs: list[list[float]], mu: str) -> str:
    (low, _), (_, high) = runs[0], runs[-1]
    if low == high:
        return f"at {mu} = {low:.3g}"
    if (low, high) == (0, 1):
        return f"at scattered {mu}"
    above = f"{low:.3g} ≤ " if low > 0 else ""
    span = f"{above}{mu} ≤ {high:.3g}" if high < 1 else f"{mu} ≥ {low:.3g}"
    return f"for some {span}" if _width(runs) < 0.8 * (high - low) else f"for {span}"


def finding(curves: list[dict[str, Any]], unit: str) -> str:
    """One sentence for a whole figure, about the panel in which the weight matters most."""

    def saving(curve: dict[str, Any]) -> float:
        return float(1 - curve["geometric"]["lowest"] / curve["geometric"]["highest"])

    clear = [curve for curve in curves if curve["geometric"]["near_best"] != [[0, 1]]]
    if not (moving := [curve for curve in clear if not curve["geometric"]["is_flat"]]):
        ends = ", except right at an end of its range" if clear else ""
        return f"The weight makes no clear difference to the number of {unit}{ends}."
    most = max(moving, key=saving)
    first, second = map(spoken, most["scores"])
    return (
        f"Between {first} and {second}, the best {symbol(most)} takes {saving(most):.0%} fewer "
        f"{unit} than the worst, by the geometric mean."
    )
