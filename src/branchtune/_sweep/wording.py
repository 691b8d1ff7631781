"""A sweep's answer on the terminal: a headline, a table and its warnings."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from branchtune._common.numbers import amount, at_most, count
from branchtune._experiment.verdict import Saved
from branchtune._sweep.shapes import shape, shape_over_values
from branchtune._sweep.values.numbers import in_words
from branchtune._sweep.verdict import (
    BestInterval,
    CurveShape,
    Disagreement,
    NumberEffect,
    SweepVerdict,
)

UNITS = {
    "nodes": "nodes",
    "lp_iterations": "LP iterations",
    "gap": "percent of gap",
    "root_gap": "percent of root gap",
}
AVERAGES = {"mean": "mean", "shifted_geometric_mean": "shifted geometric mean"}


_KEEP = "Keep SCIP's defaults:"
_NOTHING_MEASURED = {
    "all_stopped": [
        "No answer: every solve hit a limit, so nothing was measured.",
        "Raise --node-limit or --time-limit, or tune the gap with `tune --time-limit` alone.",
    ],
    "no_integers": [
        "No answer: no model has an integer variable, so there are no cuts or trees to tune.",
        "Check that the files mark their integer variables. Plain `tune` tunes the LP solver too.",
    ],
    "all_at_root": [
        "No answer: every solve ended at the root, so nodes cannot tell the settings apart.",
        "Use plain `tune` to tune seconds, or --cost lp_iterations, or harder models.",
    ],
}
_REASONS = {
    "mostly_stopped": "too many solves hit a limit for a verdict. Raise the limits.",
    "never_asked": "the rule made no decision in any solve, so the gain is not its doing.",
    "wrong": "the best setting gave a wrong answer.",
    "slower": "the best setting builds smaller trees, but takes longer.",
}


def numbers_in(tuned: Mapping[str, Any]) -> list[NumberEffect]:
    """The findings on swept values. A tuned.json from before `values` has no such key."""
    return list(tuned.get("numbers", []))


def is_about_curves(tuned: SweepVerdict) -> bool:
    """Whether the question is what a sweep shows, and not whether to leave SCIP's defaults."""
    is_compared = tuned["training"]["baseline"] or tuned["held_out"]["baseline"]
    return bool((tuned["curves"] or numbers_in(tuned)) and (tuned["knapsacks"] or not is_compared))


def curves_answer(tuned: SweepVerdict) -> list[str]:
    """What each weight and each number does to the cost."""
    instances = count(tuned["instances"]["averaged"], "instance")
    cost = cost_name(tuned)
    headline = f"{cost[0].upper()}{cost[1:]} over {instances}, on {tuned['solver']}."
    best_intervals = {best["sweep"]: interval(best) for best in tuned["exact"]}
    rows = [["sweep", "lowest", "highest", "shape"]]
    shapes: list[tuple[CurveShape | NumberEffect, str]] = [
        *((curve, shape(curve)) for curve in tuned["curves"]),
        *((effect, shape_over_values(effect)) for effect in numbers_in(tuned)),
    ]
    for curve, words in shapes:
        if curve["sweep"] in best_intervals:
            words += f"; exactly best on {best_intervals[curve['sweep']]}"
        if curve.get("seeds"):
            words += f"; the effect {_over_seeds(curve, tuned)}"
        rows.append([curve["sweep"], f"{curve['lowest']:,.1f}", f"{curve['highest']:,.1f}", words])
    left_out = tuned["instances"]["all"] - tuned["instances"]["averaged"]
    return [headline, *_aligned(rows), *best_values(tuned), *_warnings(tuned, left_out)]


def best_values(tuned: SweepVerdict) -> list[str]:
    """A sentence for each sweep of values, on its best in training and how that held up."""
    lines = []
    for effect in numbers_in(tuned):
        if effect["lowest"] == effect["highest"]:
            continue
        line = f"{effect['sweep']}: best in training is {_choice(effect)}."
        if held_out := effect["held_out"]:
            line += f" {_against_the_average(held_out, tuned['confidence'])}"
        lines.append(line)
    return lines


def _against_the_average(held_out: Saved, confidence: float) -> str:
    instances = count(held_out["instances"], "held-out instance")
    start = f"On {instances}, its ratio to the sweep's average cost"
    if held_out["low"] is None:
        return f"{start} is {1 - held_out['saving']:,.2f}, which may be chance."
    return f"{start}, with a {100 * confidence:g}% interval, is {ratio(held_out)}."


def sweep_answer(tuned: SweepVerdict) -> list[str]:
    """Whether to leave SCIP's defaults for the best setting."""
    if tuned["reason"] in _NOTHING_MEASURED:
        return [*_NOTHING_MEASURED[tuned["reason"]], *_warnings(tuned, left_out=0)]
    curves: list[CurveShape | NumberEffect] = [*tuned["curves"], *numbers_in(tuned)]
    doubts = [
        f"Warning: the effect of {curve['sweep']} {_over_seeds(curve, tuned)}."
        for curve in curves
        if curve.get("seeds") and not _holds_in_every_seed(curve, tuned)
    ]
    return [
        _recommendation(tuned),
        *_aligned(comparisons(tuned)),
        *best_values(tuned),
        *doubts,
        *_warnings(tuned, tuned["instances"]["never_finished"]),
    ]


def _recommendation(tuned: SweepVerdict) -> str:
    held_out = tuned["held_out"]
    if tuned["verdict"] == "gain":
        return "Use the tuned setting."
    if tuned["reason"] in _REASONS:
        return f"{_KEEP} {_REASONS[tuned['reason']]}"
    if tuned["verdict"] == "too_few_samples":
        return f"{_KEEP} there are too few instances for a verdict, which takes 10."
    if held_out["low"] == held_out["high"] == 0:
        return f"{_KEEP} the best setting costs exactly the same on each held-out instance."
    if held_out["high"] < 0:
        return f"{_KEEP} on the held-out instances they beat the best setting."
    if held_out["saving"] > 0:
        return f"{_KEEP} the best setting is ahead, but that may be chance."
    return f"{_KEEP} the held-out instances show no gain from tuning."


def comparisons(tuned: SweepVerdict) -> list[list[str]]:
    """A table of the best setting against each reference, on the held-out instances."""
    held_out, scips_rule = tuned["held_out"], tuned["scips_rule"]
    instances = count(held_out["instances"], "held-out instance")
    level = f"{100 * tuned['confidence']:g}% interval"
    head = [f"{instances}, on {tuned['solver']}", cost_name(tuned), f"tuned / this ({level})"]
    if not held_out["instances"]:
        return [head, [_best_weights(tuned), "n/a", ""]]
    rows = [
        head,
        [_best_weights(tuned), f"{held_out['tuned']:,.1f}", ""],
        ["SCIP's defaults", f"{held_out['baseline']:,.1f}", ratio(held_out)],
    ]
    if scips_rule and scips_rule["baseline"] != held_out["baseline"]:
        name = "SCIP's own rule in the same set-up"
        rows.append([name, f"{scips_rule['baseline']:,.1f}", ratio(scips_rule)])
    if seconds := held_out["seconds"]:
        column = ["CPU seconds", amount(seconds["tuned"]), amount(seconds["baseline"]), ""]
        for row, cell in zip(rows, column, strict=False):
            row.insert(1, cell)
    return rows


def cost_name(tuned: SweepVerdict) -> str:
    return f"{AVERAGES[tuned['average']]} {UNITS[tuned['cost']]}"


def _best_weights(tuned: SweepVerdict) -> str:
    choice = _choice(tuned["best_on_training"])
    return f"tuned ({choice})" if choice else "your set-up"


def _choice(best: Mapping[str, Any]) -> str:
    """The swept values and weights of a grid point."""
    parts = [in_words(best["values"])] if best.get("values") else []
    for decision, weights in best["weights"].items():
        terms = [f"{weight:.10g} {name}" for name, weight in weights.items() if weight]
        parts.append(f"{decision}: {' + '.join(terms)}")
    return "; ".join(parts)


def ratio(saved: Saved) -> str:
    """The ratio of the two costs, with its interval if there is one."""
    if saved["low"] is None:
        return "too few instances"
    lowest, highest = 1 - saved["high"], 1 - saved["low"]
    if highest > 100 * lowest:
        return "unknown, as a few instances make up most of the cost"
    return f"{1 - saved['saving']:,.2f} ({lowest:,.2f} to {highest:,.2f})"


def interval(ends: BestInterval) -> str:
    """An interval such as `(0.25, 0.5]`, with enough digits to tell the ends apart."""
    width = ends["high"] - ends["low"]
    digits = max(3, 1 - math.floor(math.log10(width))) if width else 6
    low, high = (f"{round(end, digits):.{digits}g}" for end in (ends["low"], ends["high"]))
    opening = "[" if ends["includes_low"] else "("
    return f"{opening}{low}, {high}" + ("]" if ends["includes_high"] else ")")


def _are_repeats_copies(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> bool:
    seeds = curve["seeds"]
    return seeds is not None and 2 * seeds["copies"] > tuned["instances"]["averaged"]


def _holds_in_every_seed(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> bool:
    repeats = curve["seeds"]["repeats"] if curve["seeds"] else []
    return all(repeat["holds"] for repeat in repeats) and not _are_repeats_copies(curve, tuned)


def _over_seeds(curve: CurveShape | NumberEffect, tuned: SweepVerdict) -> str:
    """Whether the best weight or value beats the worst under each seed."""
    seeds = curve["seeds"]
    assert seeds
    repeats = seeds["repeats"]
    if _are_repeats_copies(curve, tuned):
        return f"is untested, as the repeats were copies on {count(seeds['copies'], 'instance')}"
    if _holds_in_every_seed(curve, tuned):
        return f"holds in each of the {len(repeats)} seeds"
    if any(repeat["low"] is None for repeat in repeats):
        return "needs 5 instances to be tested in each seed"
    holding = sum(repeat["holds"] for repeat in repeats)
    return f"holds in {holding} of {len(repeats)} seeds, so it may be luck"


def _warnings(tuned: SweepVerdict, left_out: int) -> list[str]:
    lines = list(tuned["warnings"])
    if left_out:
        lines.insert(0, f"left out {count(left_out, 'instance')} that no setting finished.")
    solver = tuned["solver"].partition(" ")[0]
    wrong = [_wrong_answer(solver, disagreement) for disagreement in tuned["disagreements"]]
    return [
        *at_most(9, [f"Warning: {line}" for line in lines]),
        *at_most(5, [f"Warning: {line}" for line in wrong], "tuned.json names {} more."),
    ]


def _wrong_answer(solver: str, disagreement: Disagreement) -> str:
    answers = [f"{value:.10g}" for value in disagreement["others"]]
    if disagreement["called_infeasible"]:
        answers.append("infeasible")
    return (
        f"{solver} found a solution of {disagreement['best']:.10g} for {disagreement['instance']}, "
        f"yet gave {' or '.join(answers)} as the answer in "
        f"{count(disagreement['solves'], 'solve')}. Those cost the cap."
    )


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The rows as lines, with words in the first and the last column and numbers between."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for name, *numbers, words in rows:
        cells = [name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), words]
        lines.append("  ".join(cells).rstrip())
    return lines
